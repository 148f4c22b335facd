"""Adds as much of the high-order step's excess as keeps each node in its range.

The method is Zalesak's (J. Comput. Phys. 31, 1979). It needs only a node's neighbours.
"""

import math
from collections.abc import Sequence

from hoc_petsc.engines.loops import Assignment, Into, Plan, add_loop
from hoc_petsc.kernels.expressions import (
    ONE,
    ZERO,
    Expression,
    Operand,
    known,
    maximum,
    minimum,
    of,
    total,
    where,
)
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.fct.ranges import crest_room
from hoc_petsc.scheme.fct.reactions import reactions_of
from hoc_petsc.scheme.fct.smoothness import Smoothness
from hoc_petsc.scheme.operator.field import FieldTerms, exchange_nodes
from hoc_petsc.scheme.state import State


def _as_operands(bounds: Bounds) -> list[Operand]:
    return [known(each) if math.isfinite(each) else each for each in bounds]


class FieldLimiter:
    """A node's range is the bounds, and with `monotone` that of the values around it too.

    With `nonlinear`, faces at a jump keep the low-order flux, which picks the entropy solution.
    """

    def __init__(self, field: FieldTerms, data: Bounds, *, monotone: bool, nonlinear: bool):
        self.field, self._monotone = field, monotone and bool(field.axes)
        span = data.upper - data.lower
        self.smoothness = Smoothness(field, span) if self._monotone or nonlinear else None
        # A filament drawn from a plateau looks like a ridge, so a crest stays within the data.
        # They say nothing of a field that starts even, or that releases feed.
        self._crests_within = data if span and not field.equation.releases else Bounds()
        self._keeps_crests = not nonlinear
        self.may_gain, self.may_lose = field.scratch[:2]
        self.extras = list(field.excess)
        for axis in field.axes if nonlinear and self.smoothness else ():
            assert self.smoothness
            lesser = minimum(self.smoothness.smooth, self.smoothness.smooth.shifted(axis))
            self.extras[axis] *= where(field.cells.open[axis], lesser, 1)

    def shared_arrays(self, safe: State) -> list[Expression]:
        """What a node needs of its neighbours."""
        arrays = [self.smoothness.smooth] if self.smoothness else []
        if self._monotone and self.smoothness:
            arrays += [self.smoothness.bend, self.field.values(safe)]
        return arrays

    def _around(self, values: Expression) -> list[Expression]:
        found = [values]
        for axis in self.field.axes:
            for nodes, face in (1, 0), (-1, -1):
                is_open = self.field.cells.open[axis].shifted(axis, face)
                found.append(where(is_open, values.shifted(axis, nodes), values))
        return found

    def _range(
        self, start: Expression, safe: Expression, stiff: Sequence[int]
    ) -> tuple[Operand, Operand]:
        field, cells = self.field, self.field.cells
        lower, upper = _as_operands(field.gauge.bounds)
        if not (self._monotone and self.smoothness):
            return lower, upper
        # On a stiff axis the excess is large by nature, and the solve that follows takes it back.
        sizes = [
            (abs(each) + abs(each.shifted(axis, -1))) * field.is_diffusing(axis, stiff)
            for axis, each in enumerate(field.excess)
        ]
        undone = field.step * cells.summed(sizes)
        room = maximum(*self._around(self.smoothness.bend)) + undone
        room *= minimum(*self._around(self.smoothness.smooth))
        on_sides = [ZERO for _ in cells.axes]
        for edge in field.sides.crossed_edges:
            on_sides[edge.axis] += edge.face(
                (1 - cells.inside[edge.axis]) * abs(field.excess[edge.axis])
            )
        local = total(abs(term.excess) for term in field.local_terms)
        room += field.step * (cells.summed(on_sides) + local)
        nearby = self._around(start) + self._around(safe)
        least, greatest = minimum(*nearby) - room, maximum(*nearby) + room
        if self._keeps_crests:
            speeds = {axis: field.transport.speed(axis) for axis in field.axes}
            numbers = {axis: field.step * cells.pull(axis) * each for axis, each in speeds.items()}
            floor, ceiling = _as_operands(self._crests_within)
            least = minimum(least, maximum(least - crest_room(cells, -start, numbers), floor))
            greatest = maximum(
                greatest, minimum(greatest + crest_room(cells, start, numbers), ceiling)
            )
        return maximum(least, lower), minimum(greatest, upper)

    def ratios(self, start: State, safe: State, stiff: Sequence[int]) -> list[Assignment]:
        """The parts of all that would raise a node, and lower it, for which it has room."""
        field, values = self.field, self.field.values(safe)
        lower, upper = self._range(field.values(start), values, stiff)
        ratios: list[Assignment] = []
        for out, sign, end in (self.may_gain, 1, upper), (self.may_lose, -1, lower):
            pick = maximum if sign > 0 else minimum
            other = minimum if sign > 0 else maximum
            by_faces = [pick(e.shifted(a, -1), 0) - other(e, 0) for a, e in enumerate(self.extras)]
            local = field.cells.free * total(pick(term.excess, 0) for term in field.local_terms)
            wanted = (sign * field.step) * (field.cells.summed(by_faces) + local)
            room = maximum(end - values if sign > 0 else values - end, 0)
            is_free = wanted is ZERO or math.isinf(of(end).number)
            ratios.append((out, ONE if is_free else where(wanted > room, room / wanted, 1)))
        return ratios

    def share_of(self, excess: Expression) -> Expression:
        return where(excess > 0, self.may_gain, where(excess < 0, self.may_lose, 1))

    def fluxes(self) -> list[Expression]:
        """Each face's extra, cut to what both of its nodes allow."""
        limited = []
        for axis, extra in enumerate(self.extras):
            within = self.field.cells.within[axis]
            gain, lose = (where(within, each, 1) for each in (self.may_gain, self.may_lose))
            upward, downward = minimum(lose, gain.shifted(axis)), minimum(gain, lose.shifted(axis))
            limited.append(extra * where(extra, upward, downward))
        return limited


def add_limiting(
    plan: Plan,
    groups: Sequence[Sequence[FieldLimiter]],
    stiff: Sequence[int],
    state: State,
    safe: State,
) -> None:
    """Replace the step's starting `state` by the low-order one, `safe`, plus the limited excess.

    Where fields react, `safe` and the reactions' `excess` are left as add_amendment() needs them.
    """
    limiters = [limiter for group in groups for limiter in group]
    fields = [limiter.field for limiter in limiters]
    piece = fields[0].cells.piece
    shared = [limiter.shared_arrays(safe) for limiter in limiters]
    exchange_nodes(plan, fields, shared, 1, with_excess=True)
    for limiter in limiters:
        add_loop(plan, piece, limiter.ratios(state, safe, stiff))
    exchange_nodes(plan, fields, [[each.may_gain, each.may_lose] for each in limiters], 1)
    for group in groups:
        _add_limited_excess(plan, group, stiff, state, safe)


def _add_limited_excess(
    plan: Plan, group: Sequence[FieldLimiter], stiff: Sequence[int], state: State, safe: State
) -> None:
    # One share for the group's reactions, so that they keep their totals.
    joint = [e.share_of(t.excess) for e in group for t in e.field.local_terms if t.drains]
    reactions = dict(reactions_of([limiter.field for limiter in group]))
    assignments: list[Assignment] = []
    for limiter in group:
        field, cells, fluxes = limiter.field, limiter.field.cells, limiter.fluxes()
        field.sides.add_gains(plan, field.gains, [field.step * flux for flux in fluxes])
        change = cells.net(fluxes)
        for term in field.local_terms:
            share = minimum(*joint) if term.drains else limiter.share_of(term.excess)
            change += (applied := cells.free * term.excess * share)
            assignments.append((Into(field.gains, term.gain), field.step * cells.volume * applied))
            if reactions.get(field) is term:
                assignments.append((term.excess, term.excess - applied))
        values = field.values(safe) + field.step * change
        assignments += field.keep(field.values(state), values, stiff)
        if reactions:
            # A stiff axis's excess is no ripple: the solve that follows takes most of it back.
            cut = [
                ZERO if axis in stiff else field.excess[axis] - fluxes[axis] for axis in cells.axes
            ]
            assignments.append((field.values(safe), values + field.step * cells.net(cut)))
    add_loop(plan, group[0].field.cells.piece, assignments)
