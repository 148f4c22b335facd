"""Looks for fronts that the grid does not resolve."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.strips import Strip, cut, layers_holding
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.split.step_limits import cell_peclet
from hoc_petsc.scheme.state import State

_NODES_AT_ONCE = 2**15
_RESOLVED_PECLET = 2
# Second differences, relative to the field's range: 1 at a jump, 0.3 for a Gaussian of 1.8 cells.
_RESOLVED_KINK = 0.3
_HARMLESS_WIGGLE = 0.01


def _neighbourhoods(engine: Engine, field: Field, axis: int) -> Iterator[tuple[Strip, list[Array]]]:
    """Strip by strip, the values from two nodes before each node to two after it."""
    piece = engine.piece
    engine.halo.fill(field.data, (axis,))
    for strip in cut(piece, layers_holding(piece, _NODES_AT_ONCE)):
        data = strip.of(field.data)
        size = data.shape[2 - axis] - 2 * GHOSTS
        parts = (slice(GHOSTS + offset, GHOSTS + offset + size) for offset in range(-2, 3))
        yield strip, [data[along(axis, part, piece.owned)] for part in parts]


def _kink_and_wiggle(engine: Engine, field: Field) -> tuple[float, float]:
    """This rank's largest second difference, and its largest turn and return in five nodes."""
    kink = wiggle = 0.0
    for axis in range(len(engine.piece.axes)):
        for _, values in _neighbourhoods(engine, field, axis):
            steps = np.diff(values, axis=0)
            turns = (steps[:-1] * np.sign(steps[1:]) < 0).sum(0)
            return_trip = (np.abs(steps).sum(0) - np.abs(steps.sum(0))) / 2
            kink = max(kink, np.abs(steps[2] - steps[1]).max())
            wiggle = max(wiggle, return_trip.max(where=turns > 1, initial=0.0))
    return float(kink), float(wiggle)


def front_warnings(
    model: Model, spaces: Sequence[Space], state: State, time: float, rates: Array
) -> Warnings:
    """Warn of wiggles, and of a front that will shed them, if diffusion is too weak to help."""
    for equation, space, field, own_rates in zip(
        model.equations, spaces, state.fields, rates, strict=True
    ):
        peclet = cell_peclet(model, equation, own_rates)
        if peclet <= _RESOLVED_PECLET:
            continue
        low, high, _ = space.measure(field.data)
        own = [*_kink_and_wiggle(space.engine, field), -low, high]
        kink, wiggle, below, above = space.engine.team.maximum(own)
        spread = above + below
        if spread <= 1e-9 * max(below, above):
            continue
        if time > model.start and wiggle > _HARMLESS_WIGGLE * spread:
            effect = f"it has wiggles of {wiggle / spread:.0%} of its range"
        elif model.tvb is None and kink > _RESOLVED_KINK * spread:
            effect = "expect wiggles near it"
        else:
            continue
        remedy = 'scheme = "unsplit"' if model.tvb is None else 'scheme = "unsplit" in place of tvb'
        yield "resolution", (
            f"the grid does not resolve a front of {equation.name} at t = {time:.4g}: the cell "
            f"Peclet number is {peclet:.3g}, above {_RESOLVED_PECLET}, and {effect}. Use {remedy}, "
            "which keeps fronts monotone, or more cells or diffusivity"
        )  # fmt: skip
