"""u div c, which turns div(c u) into the advective form, c . grad u."""

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.ledger import DIVERGENCE
from hoc_petsc.scheme.terms.term import NodeTerm, StageState


class Divergence(NodeTerm):
    entry = DIVERGENCE
    drains = False

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.advective and equation.has_flow

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        context = self.context
        assert context.flow
        flows = context.flow.at(stage.part).faces
        return -context.values(stage.state) * context.geometry.convergence(flows)
