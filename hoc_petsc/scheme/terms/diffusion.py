"""F = -nu grad u, with a diffusivity for each axis."""

import functools
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, known
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.data import Points, refuse_where, sample
from hoc_petsc.scheme.geometry.compact import CompactParts, LinearFlux
from hoc_petsc.scheme.geometry.laplacian import conductances
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, Rates, StageState

# By order, the part of the flux's second difference that needs no solve. At order 6 the flux has
# a fourth difference too. Since the second difference is 5 (B - 1), that moves outside the solve,
# and no stencil is wider than at order 4.
_OUTSIDE = {4: 0.0, 6: 1 / 36}


def diffusivity_at(quantity: Quantity, points: Points, needed: Array) -> Array:
    values = sample(quantity, points, needed)
    refuse_where((values < 0) & needed, values, points, quantity.label, "must not be negative")
    return np.maximum(values, 0)


def _over_the_nodes(conductance: Array, axis: int, nodes: int) -> Expression:
    """A face's conductance over a node's, which is the mean of the two beside that node."""
    if conductance.shape[2 - axis] == 1:
        return ONE
    sums = conductance + np.roll(conductance, -nodes, 2 - axis)
    ratios = np.divide(2 * conductance, sums, out=np.ones(sums.shape), where=sums > 0)
    return known(ratios[along(axis, slice(2, -2))])


def diffusive_flux(
    context: FieldContext,
    axis: int,
    conductance: Expression,
    ratios: Sequence[Expression],
    values: Expression,
) -> CompactParts:
    """`ratios` are a face's conductance over those of the nodes below and above it."""
    flux = conductance * (values - values.shifted(axis))
    # In this form, its second difference stays stable at a jump in the diffusivity.
    below, above = (flux.shifted(axis, nodes) - flux for nodes in (-1, 1))
    second = (ratios[0] * below + ratios[1] * above) * context.geometry.inner[axis]
    outside = _OUTSIDE[context.model.order]
    return CompactParts(flux, -outside * second, (outside - 1 / 12) * second)


class Diffusion(FluxTerm):
    """Where the cells' volumes change in time, it is of second order."""

    is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, stated = context.geometry, context.equation.diffusivity
        self.axes = self.stiff_axes = [axis for axis in geometry.axes if not stated[axis].is_zero]
        self._conductances, self._ratios, rates = {}, {}, [ZERO for _ in geometry.axes]
        for axis in self.axes:
            diffusivity = functools.partial(diffusivity_at, stated[axis])
            with geometry.engine.team.together():
                diffusivity(geometry.points, geometry.wet)
            values = conductances(geometry, axis, diffusivity)
            self._conductances[axis] = known(values)
            self._ratios[axis] = [_over_the_nodes(values, axis, nodes) for nodes in (-1, 1)]
            above = geometry.open[axis] * self.conductance(axis)
            rates[axis] = geometry.inverse_volume(axis) * (above + above.shifted(axis, -1))
        self._meter, self.has_constant_rates = (
            Maxima(geometry.piece, rates),
            not geometry.filling.changes,
        )
        self._rates = self._meter()

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        is_zero = all(each.is_zero for each in equation.diffusivity)
        return not (is_zero or equation.diffusivity_changes)

    def linear_flux(self, axis: int) -> LinearFlux | None:
        held = self._conductances[axis], self._ratios[axis]
        parts = functools.partial(diffusive_flux, self.context, axis, *held)
        return None if self.context.geometry.filling.changes else parts

    def face_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        values = self.context.values(stage.state)
        flux = self.conductance(axis, stage.part) * (values - values.shifted(axis))
        return flux if self.context.geometry.filling.changes else ZERO

    def conductance(self, axis: int, part: float | None = 1) -> Expression:
        geometry = self.context.geometry
        return (
            self._conductances[axis]
            * geometry.cut_part(axis)
            * geometry.filling.of_conductances(axis, part)
        )

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        return self._rates if self.has_constant_rates else self._meter()

    def rates(self, measured: Array) -> Rates:
        return Rates(diffusing=measured)
