"""Evaluates a problem's data at the nodes, and refuses what is not finite."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import Strip, cut, layers_holding
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Formula, Quantity

Points = Mapping[str, Array]
_NODES_AT_ONCE = 2**14


def refuse_where(wrong: Array, values: Array, points: Points, label: str, complaint: str) -> None:
    if np.any(wrong):
        shape = np.broadcast_shapes(wrong.shape, *(line.shape for line in points.values()))
        node = np.unravel_index(np.broadcast_to(wrong, shape).argmax(), shape)
        place = [f"{name} = {np.broadcast_to(at, shape)[node]:g}" for name, at in points.items()]
        value = np.broadcast_to(values, shape)[node]
        raise InputError(f"{label}: {complaint} ({value:g}) at {', '.join(place)}")


def sample(quantity: Quantity, points: Points, needed: Array, **others: Array | float) -> Array:
    """Its values, which must be finite where they are needed, and are 0 where they are not."""
    values = np.array(quantity.evaluate(**points, **others), ndmin=3)
    refuse_where(~np.isfinite(values) & needed, values, points, quantity.label, "is not finite")
    return np.nan_to_num(values, copy=False, posinf=0, neginf=0)


def in_strips(
    piece: Piece, quantity: Quantity, inputs: Mapping[str, Array | float]
) -> Iterator[tuple[Strip, Array]]:
    """Its values on each strip, in an array that the next may reuse. It must hold no data."""
    last = 3 - len(piece.axes)
    arrays = {name: np.asarray(each, float) for name, each in inputs.items()}
    long = {name: e for name, e in arrays.items() if e.ndim == 3 and e.shape[last] > 1}
    fixed = {name: each for name, each in arrays.items() if name not in long}
    strips = cut(piece, layers_holding(piece, _NODES_AT_ONCE))
    for _, alike in itertools.groupby(strips, lambda strip: strip.stop - strip.start):
        run = None
        for strip in alike:
            with np.errstate(all="ignore"):
                if run is None:
                    parts = {name: strip.of(each).copy() for name, each in long.items()}
                    run = quantity.bind(fixed, parts)
                for name in quantity.variables.intersection(parts):
                    parts[name][...] = strip.of(long[name])
                values = run()
            yield strip, values


def values_at_nodes(
    engine: Engine,
    quantity: Quantity,
    time: float,
    out: Array | None = None,
    fluid: Array | None = None,
    /,
    **fields: Array,
) -> Array:
    """An array that broadcasts against this rank's piece. It fails on all ranks or none.

    A formula fills `out` a strip at a time: its temporaries would else set the peak memory.
    Given `fluid`, the values elsewhere need not be finite, and are zero in `out`.
    """
    piece = engine.piece
    points = piece.coordinates()
    with engine.team.together():
        if out is None:
            out = quantity.evaluate(**points, t=time, **fields)
        elif quantity.has_data or not isinstance(quantity, Formula):
            out[...] = quantity.evaluate(**points, t=time, **fields)
        else:
            for strip, values in in_strips(piece, quantity, points | fields | {"t": time}):
                strip.of(out)[...] = values
        if fluid is not None:
            np.copyto(out, 0.0, where=~fluid)
        check_finite(piece, quantity.label, out, time)
    return out


def check_finite(piece: Piece, label: str, values: Array, time: float) -> None:
    if np.isfinite(values).all():
        return
    points = piece.coordinates() | {"t": np.array(time)}
    refuse_where(~np.isfinite(values), values, points, label, "is not finite")
