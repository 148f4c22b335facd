"""Evaluates a problem's data at the nodes, and refuses what is not finite."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import cut
from hoc_petsc.errors import InputError
from hoc_petsc.problem.quantities import Quantity
from hoc_petsc.problem.samples import Samples


def values_at_nodes(engine: Engine, quantity: Quantity, time: float, **fields: Array) -> Array:
    """An array that broadcasts against this rank's piece. It fails on all ranks or none."""
    with engine.team.together():
        if isinstance(quantity, Samples):
            values = quantity.read(engine.piece.index)
        else:
            values = quantity.evaluate(**engine.piece.coordinates(), t=time, **fields)
        check_finite(engine.piece, quantity.label, values, time)
    return values


def write_exact(engine: Engine, exact: Quantity, time: float) -> None:
    """Into the work array, a strip at a time: its temporaries would else set the peak memory."""
    piece, name = engine.piece, engine.piece.axes[-1].name
    coordinates = piece.coordinates()
    with engine.team.together():
        for strip in cut(piece, 1 + piece.sizes[-1] // 16):
            points = coordinates | {name: strip.of(coordinates[name])}
            strip.of(engine.work)[...] = exact.evaluate(**points, t=time)
        check_finite(piece, exact.label, engine.work, time)


def check_finite(piece: Piece, label: str, values: Array, time: float) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        node = np.unravel_index(np.broadcast_to(finite, piece.shape).argmin(), piece.shape)
        place = [
            f"{name} = {np.broadcast_to(line, piece.shape)[node]:g}"
            for name, line in piece.coordinates().items()
        ]
        value = np.broadcast_to(values, piece.shape)[node]
        raise InputError(f"{label}: is not finite ({value}) at {', '.join(place)}, t = {time:g}")
