"""S(fields, x, t)."""

import functools

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.continuity import is_sharp, with_ramps
from hoc_petsc.formulas.tracing import vanishes_with
from hoc_petsc.kernels.expressions import Expression, of
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import make_coefficient
from hoc_petsc.scheme.slopes import Slopes, ranges_of, reactions_are_continuous
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import FieldContext, NodeTerm, Rates, StageState


class Source(NodeTerm):
    keeps_range = is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, source = context.geometry, context.equation.source
        with geometry.engine.team.together():
            self.can_be_implicit = not source.variables.isdisjoint(context.sizes)
            self.can_be_implicit &= reactions_are_continuous(context.model, context.sizes)
            if self.can_be_implicit:
                source = with_ramps(source, context.sizes)
                # Taken explicitly beside implicit diffusion, it would need very short steps.
                self.needs_newton = is_sharp(source, context.sizes, ranges_of(context.model))
            self._source = source
            self._values = make_coefficient(
                source, geometry.points, geometry.wet, context.step, context.state
            )
        self.follows_fields = self._values.follows_fields
        # Bounds that were not stated have been checked against a source that is given outright.
        self.drains = self.follows_fields or context.equation.bounds is not None
        self.partners = source.variables & frozenset(context.model.field_names)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return not equation.source.is_zero

    def feeds(self) -> Expression:
        absent = [name for name, value in self.context.backgrounds.items() if not value]
        return of(not vanishes_with(self.context.equation.source, absent))

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        return self._values.at(plan, stage.part, stage.clipped)

    @functools.cached_property
    def _slopes(self) -> Slopes:
        context = self.context
        return Slopes(self._source, context.geometry, context.step, context.sizes)

    def slope(self, plan: Plan, stage: StageState, name: str) -> Expression:
        return self._slopes.at(plan, stage.part, stage.clipped, name)

    def measure(self, time: float, state: State, slopes: Array) -> list[float]:
        return [slopes[self.context.number, -1]]

    def rates(self, measured: Array) -> Rates:
        return Rates(reacting=measured[0], stiff_reacting=measured[0] * self.can_be_implicit)
