"""Adds as much of each antidiffusive flux as keeps both of its nodes in their ranges.

The method is Zalesak's (J. Comput. Phys. 31, 1979). It needs only a node's neighbours.
"""

import math
from collections.abc import Iterator, Sequence

from hoc_petsc.engines.loops import Assignment
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, maximum, minimum, total, where
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.ranges import LocalRange
from hoc_petsc.scheme.fct.reactions import reactions_of
from hoc_petsc.scheme.fct.smoothness import Smoothness
from hoc_petsc.scheme.fct.together import keep_sums
from hoc_petsc.scheme.geometry.gauge import as_expressions
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import NodeTerm


class FluxLimiter:
    """A node's range is the bounds, and with `monotone` a local range too.

    With `nonlinear`, faces at a jump keep the low-order flux, which picks the entropy solution.
    `gain_ratio` and `loss_ratio` are Zalesak's R+ and R-.
    """

    def __init__(self, field: SteppedField, data: Bounds, *, monotone: bool, nonlinear: bool):
        self.field, operator, span = field, field.operator, data.upper - data.lower
        monotone = monotone and bool(operator.axes)
        self.smoothness = Smoothness(field, span) if monotone or nonlinear else None
        self.gain_ratio, self.loss_ratio = operator.scratch[:2]
        self._wanted, self._local = list(field.antidiffusive_fluxes), None
        if self.smoothness and nonlinear:
            for axis in operator.axes:
                lesser = minimum(self.smoothness.smooth, self.smoothness.smooth.shifted(axis))
                self._wanted[axis] *= where(field.geometry.open[axis], lesser, 1)
        if self.smoothness and monotone:
            # A filament drawn from a plateau looks like a ridge, so a crest stays within the data.
            # They say nothing of a field that starts even, or that releases feed.
            within = data if span and not operator.context.equation.releases else Bounds()
            self._local = LocalRange(field, self.smoothness, None if nonlinear else within)

    def add_ratios(self, plan: Plan, start: State, low_order: State, amounts: State) -> None:
        """The parts of all that would raise a node, and lower it, for which it has room.

        `amounts` are those of the `low_order` values, before the implicit part acts.
        """
        field, values = self.field, self.field.values(amounts)
        ends, is_tight = field.ends, ONE
        if self._local:
            around = field.values(start), field.values(low_order)
            ends = self._as_ends(plan, self._local.of(*around))
            if field.storage.is_plain:
                # Most nodes need no room, and there the loop skips working it out.
                narrow = self._as_ends(plan, self._local.without_room(*around))
                is_tight = maximum(*(wanted - room for wanted, room in self._needs(values, narrow)))
        ratios = [
            where(is_tight, where(wanted > room, room / wanted, 1), 1) if wanted is not ZERO else 1
            for wanted, room in self._needs(values, ends)
        ]
        plan.loop(zip((self.gain_ratio, self.loss_ratio), ratios, strict=True))

    def _as_ends(self, plan: Plan, local: tuple[Expression, Expression]) -> list[Expression]:
        field, (floor, ceiling) = self.field, as_expressions(self.field.gauge.bounds)
        return [
            field.storage.amounts(plan, end, 1) - field.gathered(end)
            for end in (maximum(local[0], floor), minimum(local[1], ceiling))
        ]

    def _needs(
        self, values: Expression, ends: Sequence[Expression]
    ) -> Iterator[tuple[Expression, Expression]]:
        """All that would raise a node, and its room for that. Then the same for lowering it."""
        field, geometry = self.field, self.field.geometry
        for sign, end in (1, ends[1]), (-1, ends[0]):
            pick, other = (maximum, minimum)[::sign]
            by_faces = [pick(f.shifted(a, -1), 0) - other(f, 0) for a, f in enumerate(self._wanted)]
            by_terms = total(pick(rate, 0) for rate in field.antidiffusive_rates.values())
            wanted = (sign * field.step) * (
                geometry.per_volume(by_faces) + geometry.free * by_terms
            )
            room = maximum(end - values if sign > 0 else values - end, 0)
            yield ZERO if math.isinf(end.number) else wanted, room

    def factor_of(self, rate: Expression) -> Expression:
        return where(rate > 0, self.gain_ratio, where(rate < 0, self.loss_ratio, 1))

    def rates(self, joint: Expression) -> dict[NodeTerm, Expression]:
        """Each antidiffusive rate, cut to what its node allows. Those that drain take `joint`."""
        return {
            term: self.field.geometry.free * rate * (joint if term.drains else self.factor_of(rate))
            for term, rate in self.field.antidiffusive_rates.items()
        }

    def fluxes(self) -> list[Expression]:
        """Each antidiffusive flux, cut to what both of its nodes allow."""
        limited = []
        for axis, flux in enumerate(self._wanted):
            within = self.field.geometry.within[axis]
            gain, loss = (where(within, each, 1) for each in (self.gain_ratio, self.loss_ratio))
            upward, downward = minimum(loss, gain.shifted(axis)), minimum(gain, loss.shifted(axis))
            limited.append(flux * where(flux, upward, downward))
        return limited


def add_correction(
    plan: Plan, group: Sequence[FluxLimiter], state: State, low_order: State
) -> None:
    """Replace `state`'s amounts by the low-order ones plus what the ratios allow, for a group.

    Where fields react, it leaves `low_order` and the rates as add_amendment() needs them.
    """
    # One factor for the group's reactions, so that they keep their totals.
    joint = [
        limiter.factor_of(rate)
        for limiter in group
        for term, rate in limiter.field.antidiffusive_rates.items()
        if term.drains
    ]
    reactions = [term for _, term in reactions_of([limiter.field for limiter in group])]
    all_fluxes = {limiter.field: limiter.fluxes() for limiter in group}
    all_rates = {limiter.field: limiter.rates(minimum(*joint)) for limiter in group}
    keep_sums(all_fluxes, all_rates)
    assignments: list[Assignment] = []
    for field, fluxes in all_fluxes.items():
        geometry = field.geometry
        field.gauge.add_side_gains(plan, field.gains, [field.step * flux for flux in fluxes])
        change = geometry.convergence(fluxes)
        for term, rate in field.antidiffusive_rates.items():
            change += (applied := all_rates[field][term])
            assignments.append(field.gain(term, field.step * applied))
            if term in reactions:
                assignments.append((rate, rate - applied))
        values = field.values(low_order) + field.step * change
        assignments += field.keep(field.values(state), values)
        if reactions:
            # What is cut on a stiff axis is no ripple: the solve that follows takes it back.
            cut = [
                ZERO if axis in field.implicit.axes else whole - fluxes[axis]
                for axis, whole in enumerate(field.antidiffusive_fluxes)
            ]
            unlimited = values + field.step * geometry.convergence(cut)
            assignments.append((field.values(low_order), unlimited))
    plan.loop(assignments)
