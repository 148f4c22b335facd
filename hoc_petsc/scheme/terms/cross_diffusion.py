"""The part of -D grad u that comes of the entries off a matrix's diagonal.

It has no low-order flux. So it is all antidiffusive, and the limiter keeps it from making a
negative value.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import Expression, maximum, product, total
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import make_coefficient
from hoc_petsc.scheme.data import refuse_where
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.state import Sampler, State
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, StageState

_ROUND_OFF = 1e-9


def strength_with_cross_terms(geometry: Geometry) -> float:
    """A wave along a diagonal decays up to 2.35 times as fast as at low order, and in 3D 3.2."""
    return 1 + 0.25 * (len(geometry.axes) - 1)


def _difference(geometry: Geometry, axis: int, values: Expression) -> Expression:
    """The slope at the nodes, for each cell. It is of fourth order, but beside a shut face."""
    is_open = [geometry.open[axis].shifted(axis, face) for face in (-2, -1, 0, 1)]
    rise = geometry.open[axis] * (values.shifted(axis) - values)
    outer, below, above, beyond = (rise.shifted(axis, face) for face in (-2, -1, 0, 1))
    is_whole = product(is_open) * geometry.is_compact(axis)
    centred = (below + above) / maximum(is_open[1] + is_open[2], 1)
    return centred - is_whole * ((beyond - above) - (below - outer)) / 12


def cross_flux(
    geometry: Geometry,
    axis: int,
    entries: Mapping[int, Expression],
    values: Expression,
    part: float | None,
) -> Expression:
    """Along an axis, at the nodes. `entries` are the rest of its row of the matrix, by column."""
    return -geometry.node_areas(axis, part) * total(
        entry * _difference(geometry, other, values) / geometry.node_distances(other, part)
        for other, entry in entries.items()
    )


class CrossDiffusion(FluxTerm):
    needs_newton = is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, matrix = context.geometry, context.equation.diffusivity_matrix
        self.axes = self.nodal_axes = geometry.axes
        self.strength = strength_with_cross_terms(geometry)
        faults, self._out = context.step.faults, geometry.new_array()
        self._samplers = [
            [Sampler(each, geometry.points, faults) for each in row] for row in matrix
        ]
        self.has_constant_rates = all(each.steady for row in self._samplers for each in row)
        with geometry.engine.team.together():
            self._entries = {
                (row, column): make_coefficient(
                    matrix[row][column], geometry.points, geometry.wet, context.step, context.state
                )
                for row, column in itertools.permutations(geometry.axes, 2)
            }
            self._check(context.step.start, context.state)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return bool(equation.diffusivity_matrix)

    def _check(self, time: float, state: State) -> None:
        geometry, count = self.context.geometry, len(self.axes)
        values = [np.array(each(time, state), ndmin=3) for row in self._samplers for each in row]
        stacked = np.stack(np.broadcast_arrays(*values), axis=-1)
        matrices = np.nan_to_num(stacked).reshape(*stacked.shape[:-1], count, count)
        slack = _ROUND_OFF * np.abs(matrices).max(axis=(-2, -1))
        label = self.context.equation.diffusivity[0].label.rsplit("[", 2)[0]
        gaps = np.abs(matrices - matrices.swapaxes(-2, -1)).max(axis=(-2, -1))
        complaint = "must be symmetric, but two of its entries differ"
        refuse_where((gaps > slack) & geometry.wet, gaps, geometry.points, label, complaint)
        least = np.linalg.eigvalsh(matrices)[..., 0]
        complaint = "is not a positive matrix, so it would unmix the field: it has an eigenvalue"
        refuse_where((least < -slack) & geometry.wet, least, geometry.points, label, complaint)

    def measure(self, time: float, state: State, slopes: Array) -> list[float]:
        try:
            if not self.has_constant_rates:
                self._check(time, state)
        except InputError as error:
            self.context.step.faults.record(InputError(f"{error}, t = {time:g}"))
        return []

    def nodal_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        entries = {
            column: entry.at(plan, stage.part, stage.clipped)
            for (row, column), entry in self._entries.items()
            if row == axis
        }
        values = self.context.values(stage.state)
        plan.loop(
            [(self._out, cross_flux(self.context.geometry, axis, entries, values, stage.part))]
        )
        return self._out
