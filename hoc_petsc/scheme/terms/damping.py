"""Damps the sawtooth that a coast or a side reflects, where the compact flux loses its symmetry.

Without it that wave grows, by some per cent a step at a coast. Sides lose no order by it, and
Dirichlet sides do not need it.
"""

from collections.abc import Sequence

from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, known, product
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, StageState

# Times the speed: of the second difference at the second node from a shut face, and of the
# first difference across the face next to a coast, where 1/2 would make the flux upwind.
# tests/scheme/fct/test_stability.py shows that they suffice.
_SECOND, _FIRST = 0.2, 0.4


class Damping(FluxTerm):
    """Without land it touches only a side's two nearest faces."""

    is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        assert context.flow
        self._flow = context.flow
        geometry = context.geometry
        self.axes = [
            a for a in self._flow.axes if geometry.has_shut_faces(a) and geometry.is_compact(a)
        ]
        self._nodes = {axis: self._second_from_shut_faces(axis) for axis in self.axes}

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.has_velocity and not (equation.carried or equation.wells)

    def _second_from_shut_faces(self, axis: int) -> Expression:
        geometry = self.context.geometry
        is_open, given = geometry.open[axis], 1 - product(geometry.not_given)
        goes_on = [
            is_open.shifted(axis, face)
            + (1 - is_open.shifted(axis, face)) * given.shifted(axis, node)
            for face, node in ((-2, -1), (1, 1))
        ]
        nodes = is_open * is_open.shifted(axis, -1) * (1 - product(goes_on))
        return known(geometry.with_ghosts(*arrays_of(geometry.piece, [nodes])))

    def _flux(self, axis: int, stage: StageState) -> Expression:
        fluid, values = self.context.geometry.fluid, self.context.values(stage.state)
        speed, rise = abs(self._flow.at(stage.part).nodes[axis]), values.shifted(axis) - values
        second = self._nodes[axis] * speed * (rise - rise.shifted(axis, -1))
        is_at_a_coast = 1 - fluid.shifted(axis, -1) * fluid.shifted(axis, 2)
        first = is_at_a_coast * ((speed + speed.shifted(axis)) / 2) * rise
        flux = _SECOND * (second.shifted(axis) - second) - _FIRST * first * (
            not self.context.geometry.cuts
        )
        return flux * self.context.geometry.cut_part(axis)

    def face_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        return self._flux(axis, stage) if self.context.geometry.has_solid else ZERO

    def amend(self, plan: Plan, fluxes: Sequence[Expression], stage: StageState) -> None:
        geometry = self.context.geometry
        for edge in geometry.edges:
            if edge.axis in self.axes and not geometry.has_solid:
                flux, first = fluxes[edge.axis], edge.side * (geometry.piece.sizes[edge.axis] - 3)
                damped = flux + self._flux(edge.axis, stage)
                plan.on_side([(flux, damped)], {edge.axis: range(first, first + 2)})
