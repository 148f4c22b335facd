"""The part of a field's operator that a step takes implicitly."""

from collections.abc import Callable, Sequence

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, total, where
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.terms.term import NodeTerm

# Twice the diffusion number. With the limit on the step, the cell Peclet number is then below 2.
_DIFFUSING_FROM = 0.75


class StiffPart:
    """The stiff `fluxes` on those of some axes that have one, and some node `terms`, or nothing."""

    def __init__(self, field: FieldOperator, axes: Sequence[int], terms: Sequence[NodeTerm] = ()):
        self.field, self.terms = field, list(terms)
        self.fluxes = {a: field.stiff_fluxes[a] for a in axes if a in field.stiff_fluxes}
        self.axes = list(self.fluxes)
        self.is_empty = not (self.axes or self.terms)

    def is_diffusing(self, axis: int) -> Expression:
        """1 at the nodes where implicit diffusion along an axis erases a ripple in one step."""
        if axis not in self.fluxes:
            return ZERO
        above, context = self.fluxes[axis].conductance, self.field.context
        rate = context.geometry.inverse_volume(axis) * (above + above.shifted(axis, -1))
        least = _DIFFUSING_FROM * context.storage.least_slope
        return where(context.step.length * rate > least, 1, 0)

    def whole_fluxes(self, values: Expression, strength: float = 1.0) -> list[Expression]:
        """For each axis, on the sides' own faces too. `strength` multiplies the diffusion."""
        return [
            self.fluxes[axis].whole(values, strength) if axis in self.fluxes else ZERO
            for axis in self.field.geometry.axes
        ]

    def gathering(self) -> Expression:
        """The rate at which it raises an even field of 1, which the explicit part makes up for."""
        by_faces = self.field.geometry.convergence(self.whole_fluxes(ONE))
        return by_faces + total(term.gathering() for term in self.terms)

    def subtract_ending_at(
        self, plan: Plan, fluxes: Sequence[Expression], target: Expression
    ) -> None:
        """Take off some fluxes those of a backward Euler step that would end at `target`."""
        for axis, stiff in self.fluxes.items():
            stiff.subtract(plan, fluxes[axis], target)

    def add_stage(self, plan: Plan, right_side: Callable[[], Expression]) -> None:
        """For a W-method. Newton's method has no use for this or the next three."""

    def add_backward_euler(self, plan: Plan, values: Expression, gains: Array) -> None:
        return

    def set_step(self, step: float) -> None:
        return

    def close(self) -> None:
        return
