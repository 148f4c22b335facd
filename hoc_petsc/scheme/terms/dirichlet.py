"""The values that Dirichlet sides give their nodes. They are no term: those nodes have no rate."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import Expression, known, where
from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.coefficient import OfTime, make_given
from hoc_petsc.scheme.terms.term import FieldContext

_ROUND_OFF = 1e-12


class DirichletValues:
    def __init__(self, context: FieldContext):
        self._step, self._bounds = context.step, context.gauge.bounds
        with context.geometry.engine.team.together():
            self._parts = [
                (edge, side.label, nodes, make_given(side.value, edge.points, nodes, context.step))
                for edge in context.geometry.edges
                for side, nodes in edge.of_kind(Kind.DIRICHLET)
                if side.value
            ]
        if self._bounds.any_finite and any(part[-1].follows_time for part in self._parts):
            context.step.followers.append(self._check)

    def impose(
        self, plan: Plan, out: Expression, weights: Sequence[float], *, steady_too: bool = False
    ) -> None:
        """Give the nodes a weighted sum of their snapshots."""
        for edge, _, nodes, value in self._parts:
            if steady_too or value.follows_time:
                plan.on_side([(out, where(known(nodes), value.mixed(weights), out))], edge.region)

    def _check(self) -> None:
        """Bounds are found from samples of the values, so each step checks its own against them."""
        lower, upper = self._bounds
        slack = _ROUND_OFF * max(abs(bound) for bound in self._bounds if np.isfinite(bound))
        for _, label, nodes, value in self._parts:
            if not isinstance(value, OfTime):
                continue
            values = value.slots[-1]
            if (wrong := nodes & ((values < lower - slack) | (values > upper + slack))).any():
                message = (
                    f"{label}: at t = {self._step.end:g} it is "
                    f"{np.broadcast_to(values, wrong.shape)[wrong][0]:.10g}, which is "
                    f"outside the bounds {self._bounds}: state bounds that include it"
                )
                self._step.faults.record(InputError(message))
