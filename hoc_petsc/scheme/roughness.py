"""Measures the error that the grid makes anyway, at a front that it does not resolve."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Loop
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.kernels.expressions import ONE, Expression, known, maximum, minimum, of, product

# The fourth difference of a resolved field is below this part of the first differences that make
# it, which a wave of eight cells reaches. Ripples on a slope show against the second differences.
_SMOOTH, _UNRIPPLED = 0.1, 0.4
_REACH, _FALL_PER_NODE = 12, 0.8
_ERROR_AT_A_FRONT = 0.3


def _five_nodes(values: Expression, axis: int) -> list[Expression]:
    return [values.shifted(axis, offset) for offset in range(-2, 3)]


def _front_height(values: Expression, is_fluid: Expression, axis: int) -> Expression:
    """The fourth difference, beyond that of a resolved field."""
    difference = is_fluid * is_fluid.shifted(axis) * (values.shifted(axis) - values)
    a, b, c, d = _five_nodes(difference, axis)[:4]
    first_differences = abs(a) + 3 * (abs(b) + abs(c)) + abs(d)
    second_differences = abs(b - a) + 2 * abs(c - b) + abs(d - c)
    resolved = minimum(_SMOOTH * first_differences, _UNRIPPLED * second_differences)
    return abs(d - a + 3 * (b - c)) - resolved


class Roughness:
    """A field counts as flat across a coast. The two nodes nearest to a side have no height."""

    def __init__(self, engine: Engine, fluid: Array | None):
        self._engine, self._field = engine, Field(engine.piece)
        piece, values, work = engine.piece, of(self._field.data), of(engine.work)
        axes = range(len(piece.axes))
        self._courant_numbers = np.zeros((len(axes), 1, 1, 1))
        is_fluid = ONE if fluid is None else self._with_ghosts(fluid)
        heights = [
            of(self._courant_numbers[axis])
            * product(_five_nodes(self._in_the_box(axis), axis))
            * _front_height(values, is_fluid, axis)
            for axis in axes
        ]
        engine.halo.track(self._field.data)
        plan = engine.plan()
        plan.loop([(work, _ERROR_AT_A_FRONT * maximum(0, *heights))])
        for axis in axes:
            a, b, c, d, e = _five_nodes(values, axis)
            near = maximum(b, d, _FALL_PER_NODE * maximum(a, e))
            spread = maximum(c, _FALL_PER_NODE * near)
            for loop in [Loop(piece, [(values, work)]), Loop(piece, [(work, spread)])] * (
                _REACH // 2
            ):
                plan.loops([loop])
        self._measure = plan.finish()

    def _with_ghosts(self, fluid: Array) -> Expression:
        field = Field(self._engine.piece)
        field.owned[...] = fluid
        self._engine.halo.fill(field.data, range(len(self._engine.piece.axes)))
        return known(field.data)

    def _in_the_box(self, axis: int) -> Expression:
        piece = self._engine.piece
        ghosts = [[piece.neighbour(axis, side) is not None] * GHOSTS for side in (0, 1)]
        line = np.concatenate([ghosts[0], np.ones(piece.sizes[axis]), ghosts[1]])
        return known(line.reshape([-1 if 2 - n == axis else 1 for n in range(3)]))

    def grid_error(self, values: Array, courant_numbers: Array) -> Array:
        """In a step, at and near each front. It is left in the engine's work array."""
        self._field.owned[...] = values
        self._courant_numbers[:, 0, 0, 0] = courant_numbers
        self._measure()
        return self._engine.work
