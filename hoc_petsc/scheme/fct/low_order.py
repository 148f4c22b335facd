"""The explicit part of the low-order step: upwind Euler steps, which keep the range."""

import math
from collections.abc import Sequence

from hoc_petsc.engines.loops import Assignment
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, maximum, minimum, total, where
from hoc_petsc.scheme.coefficient import value_at
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.stability import Method
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import StageState


class LowOrderStep:
    """`groups` are the fields that reactions join. A half cell may need several Euler steps.

    What it applies, it takes off the antidiffusive fluxes and rates.
    """

    def __init__(
        self, operator: TransportOperator, groups: Sequence[Sequence[SteppedField]], method: Method
    ):
        self._operator, self._groups = operator, groups
        self._is_stiff, self._count = bool(method.stiff), method.euler_steps

    def add(self, plan: Plan, result: State, spare: State) -> None:
        operator = self._operator
        amounts, stage = operator.amounts, StageState(None, operator.state, operator.state)
        for number in range(self._count):
            out = spare if (self._count - number) % 2 == 0 else result
            if number:
                values = operator.values_of(plan, amounts, number / self._count)
                stage = operator.stage(plan, None, values)
            for group in self._groups:
                self._add_euler(plan, group, stage, amounts, out, number)
            amounts = out
        for field in (field for group in self._groups for field in group):
            field.operator.dirichlet.impose(plan, field.values(result), value_at(1))

    def _add_euler(
        self,
        plan: Plan,
        group: Sequence[SteppedField],
        stage: StageState,
        amounts: State,
        out: State,
        number: int,
    ) -> None:
        assignments: list[Assignment] = []
        undrained, allowed, count = [], [], self._count
        # The implicit step that follows takes over a side's flux from the step's starting values.
        for_sides = stage._replace(clipped=self._operator.state if self._is_stiff else stage.state)
        for field in group:
            operator, step = field.operator, field.step / count
            fluxes = operator.low_order_fluxes(plan, for_sides, field.implicit.axes)
            field.gauge.add_side_gains(plan, field.gains, [step * flux for flux in fluxes])
            pairs = zip(field.antidiffusive_fluxes, fluxes, strict=True)
            differences = [(high, high - low / count) for high, low in pairs]
            operator.on_lower_faces(plan, differences)
            assignments += differences
            rates = {
                term: field.geometry.free * operator.node_rate(plan, term, stage)
                for term in field.explicit_terms
            }
            sure = [rate for term, rate in rates.items() if not term.drains]
            # The volumes go evenly from the step's start to its end. These are relative to the end.
            shrinking = field.geometry.free * field.geometry.filling.above_end(0) / count
            volume, values = 1 + shrinking * (count - 1 - number), field.values(amounts)
            change = step * operator.rate(fluxes, sure) + shrinking * values
            undrained.append((field, step, change, rates, volume))
            needed = -step * total(rate for term, rate in rates.items() if term.drains)
            if math.isfinite(field.gauge.bounds.lower) and needed is not ZERO:
                there = maximum((values - field.ends[0]) * volume + change, 0)
                allowed.append(where(needed > there, there / needed, 1))
        # One factor for the group, so that what a sink feeds gets what the sink took.
        factor = minimum(*allowed) if allowed else 1.0
        for field, step, change, rates, volume in undrained:
            for term, rate in rates.items():
                applied = factor * rate if term.drains else rate
                change += step * applied if term.drains else ZERO
                mean = field.antidiffusive_rates[term]
                high = mean if number or field.is_summed(term) else rate
                assignments += [(mean, high - applied / count), field.gain(term, step * applied)]
            assignments.append((field.values(out), field.values(amounts) + change / volume))
        plan.loop(assignments)
