"""Makes reactions act on the fields as they were limited.

The high-order step's reactions act on its ripples too, which the limiter then removes. Left so, a
decaying plume would end with some per cent too much mass or too little. What the limiter cut from
the fluxes built up over the step, so half its effect on the reactions is taken back. For a linear
decay that only moves mass from node to node. Where the limiter does nothing, neither does this.
"""

import math
from collections.abc import Sequence

from hoc_petsc.engines.loops import Assignment, Into, Plan, add_loop
from hoc_petsc.kernels.expressions import Expression, known, maximum, minimum, where
from hoc_petsc.scheme.operator.bounded import Bounded
from hoc_petsc.scheme.operator.field import FieldTerms
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.releases import LocalTerm


def reactions_of(group: Sequence[FieldTerms]) -> list[tuple[FieldTerms, LocalTerm]]:
    """Of fields that share a reaction, if any of them has a flux to limit."""
    pairs = [(f, t) for f in group for t in f.local_terms if t.drains and t.follows_state]
    return pairs if any(field.axes for field in group) else []


def _share(field: FieldTerms, values: Expression, change: Expression) -> Expression:
    """A gain is held to the room for a loss too, or ripples on a bound would only ever gain."""
    rooms = [
        maximum(sign * (known(bound) - values), 0)
        for sign, bound in zip((-1, 1), field.gauge.bounds, strict=True)
        if math.isfinite(bound)
    ]
    return minimum(1, *(where(abs(change) > room, room / abs(change), 1) for room in rooms))


def add_amendment(
    plan: Plan,
    groups: Sequence[Sequence[FieldTerms]],
    stiff: Sequence[int],
    state: State,
    uncut: State,
    bounded: Bounded,
) -> None:
    """`uncut` is `state` with no flux limited. Each term's `excess` is what it has still to add."""
    reacting = [pairs for pairs in map(reactions_of, groups) if pairs]
    for sign, each in ((-1, uncut), (1, state)) if reacting else ():
        seen = bounded.view(plan, each)
        for pairs in reacting:
            sums = [(t.excess, t.excess + sign / 2 * t.during(plan, 1, seen)) for _, t in pairs]
            add_loop(plan, pairs[0][0].cells.piece, sums)
    for pairs in reacting:
        changes = {f: f.cells.free * f.step * term.excess for f, term in pairs}
        # One share for the group, so that its reactions keep their totals.
        share = minimum(*(_share(f, f.values(state), change) for f, change in changes.items()))
        assignments: list[Assignment] = []
        for field, term in pairs:
            applied, values = share * changes[field], field.values(state)
            assignments.append((Into(field.gains, term.gain), field.cells.volume * applied))
            assignments += field.keep(values, values + applied, stiff)
        add_loop(plan, pairs[0][0].cells.piece, assignments)
