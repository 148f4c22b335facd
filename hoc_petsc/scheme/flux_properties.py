"""What a general flux does over the range of a field's data."""

from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, layers
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Bounds, Equation, Kind, Model
from hoc_petsc.scheme.state import State

_LEVELS, _LEVELS_ON_THE_GRID = 257, 17
_ROUND_OFF = 1e-9


class FluxProperties(NamedTuple):
    """`speeds` has the steepest slope on each axis. The lists have labels of sides."""

    speeds: Array
    nonlinear: bool
    enters_by: list[str]
    runs_into: list[str]


def flux_properties(
    model: Model,
    engine: Engine,
    equation: Equation,
    state: State,
    data: Bounds,
    fluid: Array | None = None,
) -> FluxProperties:
    """At the start, with the other fields as they are. It is collective."""
    piece, count = engine.piece, len(model.axes)
    if all(flux.is_zero for flux in equation.flux):
        return FluxProperties(np.zeros(count), False, [], [])
    # Even data say nothing of the flux's shape, so look a little further.
    is_even = not data.upper - data.lower > _ROUND_OFF * max(-data.lower, data.upper)
    reach = (abs(data.upper) or 1.0) if is_even else data.upper - data.lower
    # By axis: the steepest slope, its spread, and on each side the inward slope and the flux.
    found = np.zeros((count, 6))
    with engine.team.together():
        for axis, flux in enumerate(equation.flux):
            on_grid = not flux.variables <= {equation.name, "t"}
            levels = data.lower + reach * np.linspace(
                0, 1, _LEVELS_ON_THE_GRID if on_grid else _LEVELS
            )
            inputs = piece.coordinates() | state.values if on_grid else {}
            # On the grid a level at a time, and else all of them at once along a new axis.
            batches = [levels[n : n + 2] for n in range(len(levels) - 1)] if on_grid else [levels]
            least, most, size = (np.array(each) for each in (np.inf, -np.inf, 0.0))
            for batch in batches:
                states = batch.reshape(-1, 1, 1, 1)
                at = {**inputs, equation.name: states, "t": model.start}
                values = flux.evaluate(**at) + 0 * states
                slopes = np.diff(values, axis=0) / (levels[1] - levels[0])
                least = np.fmin(least, np.fmin.reduce(slopes))
                most = np.fmax(most, np.fmax.reduce(slopes))
                size = np.fmax(size, np.fmax.reduce(np.abs(values)))
            wet = fluid if fluid is not None and on_grid else True
            least, most, size = (np.where(wet & np.isfinite(e), e, 0) for e in (least, most, size))
            found[axis, :2] = np.maximum(most, -least).max(), (most - least).max()
            for side in (0, 1):
                if piece.neighbour(axis, side) is None:
                    layer = layers(axis, side)
                    found[axis, 2 + side] = (-least if side else most)[layer].max()
                    found[axis, 4 + side] = size[layer].max()
    found = engine.team.maximum(found)
    others = set(model.field_names) - {equation.name}
    coupled = any(flux.variables & others for flux in equation.flux)
    parts = list(equation.side_parts())
    return FluxProperties(
        speeds=found[:, 0] * (not is_even),
        nonlinear=coupled or bool((found[:, 1] > 1e-6 * found[:, 0]).any()),
        enters_by=[
            part.label
            for axis, side, part in parts
            if part.kind == Kind.OUTFLOW and found[axis, 2 + side] > 1e-6 * found[axis, 0]
        ],
        runs_into=[
            part.label
            for axis, side, part in parts
            if part.kind == Kind.WALL
            and found[axis, 4 + side] > _ROUND_OFF * reach * found[:, 0].max()
        ],
    )
