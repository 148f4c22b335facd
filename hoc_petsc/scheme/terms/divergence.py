"""u div c, which turns div(c u) into the advective form, c . grad u.

Where volumes change, the divergence is what the flow leaves over after filling them.
"""

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.ledger import DIVERGENCE
from hoc_petsc.scheme.terms.term import NodeTerm, StageState


class Divergence(NodeTerm):
    entry = DIVERGENCE
    keeps_range, is_linear, drains = True, True, False

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        may_fill = equation.capacity_changes or model.grid.is_curved
        return equation.advective and (equation.has_flow or may_fill)

    def feeds(self) -> Expression:
        return ZERO

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        context = self.context
        geometry, filling = context.geometry, context.geometry.filling
        gathering = context.flow.at(stage.part).gathering(geometry) if context.flow else ZERO
        gathering -= geometry.thins * filling.growth(stage.part) / context.step.length
        return -context.values(stage.state) * gathering / (1 + filling.above_end(stage.part))
