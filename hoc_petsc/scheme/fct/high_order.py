"""The high-order step. Nothing in it is limited, and it keeps only the mean of each flux."""

import functools
from collections.abc import Sequence

import numpy as np

from hoc_petsc.engines.loops import Assignment
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, total
from hoc_petsc.scheme.coefficient import slope_at, value_at
from hoc_petsc.scheme.fct.estimate import EmbeddedEstimate
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.tableaux import Tableau
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import StageState


class HighOrderStep:
    """From the operator's amounts, through `stage`. A W-method needs `spare` too."""

    def __init__(
        self,
        operator: TransportOperator,
        fields: Sequence[SteppedField],
        tableau: Tableau,
        stage: State,
        spare: State,
    ):
        self._operator, self._fields, self._tableau = operator, fields, tableau
        self._start, self._stage, self._spare = operator.amounts, stage, spare

    def add_stages(self, plan: Plan, estimate: EmbeddedEstimate) -> None:
        """Leave the mean fluxes and rates in the fields' antidiffusive ones."""
        operator = self._operator
        for number in range(len(self._tableau.b)):
            stage, amounts = StageState(0, operator.state, operator.state), self._start
            if number:
                part, amounts = self._tableau.time(number), self._stage
                stage = operator.stage(plan, part, operator.values_of(plan, amounts, part))
            # Every rate is taken before any field changes.
            for field in self._fields:
                field.operator.add_fluxes(plan, stage, self._fluxes(field))
            node_rates = [field.operator.node_rates(plan, stage) for field in self._fields]
            for field, rates in zip(self._fields, node_rates, strict=True):
                rate = field.operator.rate(self._fluxes(field), rates)
                change = field.operator.change(rate, field.values(amounts), stage.part)
                # The solves take each change as mass in the volumes at the step's end.
                mass = change * (1 + field.geometry.filling.above_end(stage.part))
                field.implicit.add_stage(
                    plan, functools.partial(self._add_right_side, plan, field, number, mass)
                )
                estimate.add_stage(plan, field, self._tableau, number, change)
                self._add_update(plan, field, number, change, rates)

    def _fluxes(self, field: SteppedField) -> Sequence[Expression]:
        """Where a stage's go. If only the last stage's count, that is in the means' place."""
        return field.operator.fluxes if any(self._tableau.b[:-1]) else field.antidiffusive_fluxes

    def _dirichlet_change(self, weights: Sequence[float]) -> np.ndarray:
        """Dirichlet nodes follow their rate of change through the stages, as any node does."""
        slopes = [slope_at(self._tableau.time(stage)) for stage in range(len(weights))]
        return np.dot(weights, slopes)

    def _add_right_side(
        self, plan: Plan, field: SteppedField, number: int, change: Expression
    ) -> Expression:
        """What a stage's solve acts on: its change so far, and a mixture of the earlier ones."""
        out = field.values(self._spare)
        weights = [weight / self._tableau.gamma for weight in self._tableau.g[number]]
        earlier = total(w * each for w, each in zip(weights, field.changes, strict=False))
        plan.loop([(out, change + earlier)])
        field.operator.dirichlet.impose(plan, out, self._dirichlet_change([*weights, 1]).tolist())
        return out

    def _add_update(
        self,
        plan: Plan,
        field: SteppedField,
        number: int,
        change: Expression,
        rates: Sequence[Expression],
    ) -> None:
        """Add a stage to the means, and make the next stage."""
        tableau, operator = self._tableau, field.operator

        def summed(mean: Expression, rate: Expression) -> Assignment:
            if not tableau.b[number]:
                return mean, mean
            return mean, (mean if any(tableau.b[:number]) else ZERO) + tableau.b[number] * rate

        fluxes = [*map(summed, field.antidiffusive_fluxes, self._fluxes(field))]
        assignments = fluxes + [
            summed(mean, rate)
            for (term, mean), rate in zip(field.antidiffusive_rates.items(), rates, strict=True)
            if field.is_summed(term)
        ]
        is_last, stage = number == len(tableau.b) - 1, field.values(self._stage)
        if not is_last:
            *earlier, latest = row = tableau.a[number + 1]
            kept = field.changes if tableau.gamma else []
            before = total(weight * each for weight, each in zip(earlier, kept, strict=False))
            assignments.append((stage, field.values(self._start) + (before + latest * change)))
            assignments += [(each, change) for each in kept[number : number + 1]]
        plan.loop(assignments)
        operator.on_lower_faces(plan, fluxes)
        if not is_last:
            weights = value_at(0) + self._dirichlet_change(row)
            operator.dirichlet.impose(plan, stage, weights.tolist())

    def add_result(self, plan: Plan, out: State, *, counted: bool) -> None:
        """Where the means take the fields. With `counted`, enter that in the budget."""
        for field in self._fields:
            fluxes = field.antidiffusive_fluxes
            rates = {
                term: mean if field.is_summed(term) else term.rate(plan, StageState(None, out, out))
                for term, mean in field.antidiffusive_rates.items()
            }
            change = field.step * field.operator.rate(fluxes, rates.values())
            change += (
                field.geometry.free
                * field.geometry.filling.above_end(0)
                * field.values(self._start)
            )
            assignments: list[Assignment] = [
                (field.values(out), field.values(self._start) + change)
            ]
            if counted:
                assignments += [field.gain(term, field.step * rate) for term, rate in rates.items()]
                field.gauge.add_side_gains(plan, field.gains, [field.step * f for f in fluxes])
            plan.loop(assignments)
            field.operator.dirichlet.impose(plan, field.values(out), value_at(1))
