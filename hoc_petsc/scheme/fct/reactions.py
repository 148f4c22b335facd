"""Makes reactions act on the fields as they were limited.

The high-order step's reactions act on its ripples too, which the limiter then removes. Left so, a
decaying plume would end with some per cent too much mass or too little. What the limiter cut from
the fluxes built up over the step, so half its effect on the reactions is taken back. For a linear
decay that only moves mass from node to node. Where the limiter does nothing, neither does this.
"""

import math
from collections.abc import Sequence

from hoc_petsc.engines.loops import Assignment
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, maximum, minimum, total, where
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import NodeTerm


def reacting_groups(operator: TransportOperator) -> list[list[int]]:
    """The numbers of the fields, in groups that share a reaction or a limiter."""
    groups = [set(operator.model.together)] * bool(operator.model.together)
    for field in operator.fields:
        group = {field.context.equation.name}.union(*(term.partners for term in field.node_terms))
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if other not in touching] + [group.union(*touching)]
    return [sorted(map(operator.model.field_names.index, group)) for group in groups]


def reactions_of(group: Sequence[SteppedField]) -> list[tuple[SteppedField, NodeTerm]]:
    """Of fields that share a reaction, if any of them has a flux to limit."""
    pairs = [(f, t) for f in group for t in f.explicit_terms if t.drains and t.follows_fields]
    return pairs if any(field.operator.axes for field in group) else []


def _factor(field: SteppedField, values: Expression, change: Expression) -> Expression:
    """A gain is held to the room for a loss too, or ripples on a bound would only ever gain."""
    rooms = [
        maximum(sign * (end - values), 0)
        for sign, bound, end in zip((-1, 1), field.gauge.bounds, field.ends, strict=True)
        if math.isfinite(bound)
    ]
    return minimum(1, *(where(abs(change) > room, room / abs(change), 1) for room in rooms))


def add_amendment(
    plan: Plan,
    operator: TransportOperator,
    groups: Sequence[Sequence[SteppedField]],
    unlimited: State,
) -> None:
    """`unlimited` has the amounts with no flux cut. The antidiffusive rates are still to add."""
    state, reacting = operator.amounts, [pairs for pairs in map(reactions_of, groups) if pairs]
    for sign, each in ((-1, unlimited), (1, state)) if reacting else ():
        stage = operator.stage(plan, 1, operator.values_of(plan, each, 1))
        for pairs in reacting:
            rates = [
                (f.antidiffusive_rates[term], f.operator.node_rate(plan, term, stage))
                for f, term in pairs
            ]
            plan.loop((left, left + sign / 2 * rate) for left, rate in rates)
    for pairs in reacting:
        changes: dict[SteppedField, dict[NodeTerm, Expression]] = {field: {} for field, _ in pairs}
        for field, term in pairs:
            changes[field][term] = (
                field.geometry.free * field.step * field.antidiffusive_rates[term]
            )
        sums = {field: total(own.values()) for field, own in changes.items()}
        # One factor for the group, so that its reactions keep their totals.
        factor = minimum(*(_factor(f, f.values(state), change) for f, change in sums.items()))
        assignments: list[Assignment] = []
        for field, own in changes.items():
            assignments += [field.gain(term, factor * change) for term, change in own.items()]
            assignments += field.keep(
                field.values(state), field.values(state) + factor * sums[field]
            )
        plan.loop(assignments)
