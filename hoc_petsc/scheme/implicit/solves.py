"""The implicit parts of a field's high-order and low-order steps."""

from collections.abc import Callable, Sequence

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression
from hoc_petsc.scheme.implicit.one_axis import AxisSolve
from hoc_petsc.scheme.implicit.several_axes import UnfactoredSolve
from hoc_petsc.scheme.implicit.stiff_part import StiffPart
from hoc_petsc.scheme.operator.field import FieldOperator

# The weight of a face's neighbours in the high-order step's solves.
_HIGH_ORDER_MASS = 1 / 8
# By order. The method is stable while the true diffusion is at most 1.5 times that of its matrix.
# For a wave two cells long, the compact flux is 2 and 2.2 times the second-order one.
_STRENGTH = {4: 1.4, 6: 1.6}


class ImplicitSolves(StiffPart):
    """On those of the `stiff` axes where the field has a stiff flux. There may be none.

    `gamma` is the diagonal of the high-order step's W-method.
    """

    def __init__(self, field: FieldOperator, stiff: Sequence[int], gamma: float):
        super().__init__(field, stiff)
        self._gamma, context = gamma, field.context
        several, is_limited = len(self.axes) > 1, context.model.limiter != "none"
        self._high: dict[int, AxisSolve] = {}
        self._low: dict[int, AxisSolve] = {}
        self._unfactored_high = self._unfactored_low = None
        if several and not _axes_commute(field):
            self._strength = _STRENGTH[context.model.order] * gamma
            self._unfactored_high = UnfactoredSolve(context, self.fluxes, self._strength)
        else:
            self._high = {a: AxisSolve(f, gamma, _HIGH_ORDER_MASS) for a, f in self.fluxes.items()}
        if is_limited and several:
            self._unfactored_low = UnfactoredSolve(context, self.fluxes, 1.0)
        elif is_limited:
            self._low = {axis: AxisSolve(flux, 1.0, 0.0) for axis, flux in self.fluxes.items()}

    def set_step(self, step: float) -> None:
        for solve in (*self._high.values(), *self._low.values()):
            solve.set_step(step)

    def gathering(self) -> Expression:
        return ZERO

    def add_stage(self, plan: Plan, right_side: Callable[[], Expression]) -> None:
        """Add to a stage's fluxes what the stiff ones do about its change.

        `right_side` stores that change, from the fluxes as they are then, and returns the array.
        """
        fluxes = self.field.fluxes
        for axis, solve in self._high.items():
            solve.add(plan, fluxes[axis], fluxes[axis], self._gamma, right_side())
        if unfactored := self._unfactored_high:
            given = right_side()
            plan.loop([(unfactored.guess, (1 - self.field.geometry.free) * given)])
            unfactored.add(plan, given, None)
            added = {a: self._strength * f.whole(unfactored.guess) for a, f in self.fluxes.items()}
            sums = [(flux, flux + added.get(axis, ZERO)) for axis, flux in enumerate(fluxes)]
            plan.loop(sums)
            self.field.on_lower_faces(plan, sums)

    def subtract_ending_at(
        self, plan: Plan, fluxes: Sequence[Expression], target: Expression
    ) -> None:
        super().subtract_ending_at(plan, fluxes, target)
        if self._unfactored_low:
            plan.loop([(self._unfactored_low.guess, target)])

    def add_backward_euler(self, plan: Plan, values: Expression, gains: Array) -> None:
        """In place. It keeps the range."""
        field, gauge = self.field, self.field.context.gauge
        if self._unfactored_low:
            self._unfactored_low.add(plan, values, gains)
            plan.loop(gauge.clamp(values, values))
        for axis, solve in self._low.items():
            solve.add(plan, field.fluxes[axis], ZERO, 1.0, values)
            moved = [
                field.context.step.length * f * (a == axis) for a, f in enumerate(field.fluxes)
            ]
            gauge.add_side_gains(plan, gains, moved)
            plan.loop(gauge.clamp(values, values + field.geometry.convergence(moved)))

    def close(self) -> None:
        for solve in (*self._high.values(), *self._low.values()):
            solve.close()
        for unfactored in filter(None, (self._unfactored_high, self._unfactored_low)):
            unfactored.close()


def _axes_commute(field: FieldOperator) -> bool:
    """They do if diffusion along each axis is the same on all of its lines."""
    geometry, equation = field.geometry, field.context.equation
    if (
        geometry.has_solid
        or geometry.filling.changes
        or any(side.parts for pair in equation.sides for side in pair)
    ):
        return False
    pairs = zip(field.context.model.axis_names, equation.diffusivity, strict=True)
    return geometry.metric.is_separable and all(each.variables <= {name} for name, each in pairs)
