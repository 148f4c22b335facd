"""The high-order step where the stiff part is nonlinear, changes, or joins the fields.

It is the implicit-explicit method ARS(4,4,3) (Ascher, Ruuth and Spiteri, Appl. Numer. Math. 25,
1997). The implicit part G is of low order, and the explicit part is the whole operator less G.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.engines.loops import Assignment
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of
from hoc_petsc.scheme.coefficient import value_at
from hoc_petsc.scheme.fct.estimate import EmbeddedEstimate
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.implicit.linearised import Linearisation
from hoc_petsc.scheme.implicit.newton import NewtonSolve
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import NodeTerm

_TIMES, _DIAGONAL = (0, 1 / 2, 2 / 3, 1 / 2, 1), 1 / 2
# For the rate of each stage, its weights in the later stages and, last, in the error. The last
# stage is the result. The error is a third of its distance from the midpoint rule on stages 1 and
# 3, which makes it as large as the other methods' estimates are.
_EXPLICIT = (
    (1 / 2, 11 / 18, 5 / 6, 1 / 4, 1 / 12),
    (1 / 18, -5 / 6, 7 / 4, 5 / 12),
    (1 / 2, 3 / 4, 1 / 4),
    (-7 / 4, -3 / 4),
)
_IMPLICIT = (
    (1 / 2, 1 / 6, -1 / 2, 3 / 2, 1 / 3),
    (1 / 2, 1 / 2, -3 / 2, -1 / 2),
    (1 / 2, 1 / 2, 0),
    (1 / 2, 1 / 6),
)
# The method is stable while G has 0.54 of the true diffusion (Wang, Zhang, Wang and Shu, Sci. China
# Math. 63, 2020). For a wave two cells long, the compact flux is up to 2.2 times the low-order one.
_STRENGTH = 1.3


class ImexStep:
    """`groups` are the fields that reactions join. `values` ends as the high-order result."""

    def __init__(
        self,
        operator: TransportOperator,
        groups: Sequence[Sequence[SteppedField]],
        spare: State,
    ):
        self._operator, self._groups, self._spare = operator, groups, spare
        self._fields = [field for group in groups for field in group]
        self.values = operator.new_state()
        self._amounts = operator.beside(self.values)
        shape = operator.engine.piece.shape
        self._right_sides = {f: [*map(of, np.zeros((4, *shape)))] for f in self._fields}
        terms = [term for field in self._fields for term in field.operator.flux_terms]
        self._strength = _STRENGTH * max((term.strength for term in terms), default=1)
        self._anchor = operator.new_state()
        self._linearisations = [
            Linearisation([field.implicit for field in group], self._anchor) for group in groups
        ]
        self._solves = self._new_solves(_DIAGONAL, self._strength)
        self._closing = list(self._solves)

    def _new_solves(self, fraction: float, strength: float) -> list[NewtonSolve]:
        return [
            NewtonSolve(self._operator, each, self.values, self._amounts, fraction, strength)
            for each in self._linearisations
        ]

    def _members(self) -> Iterator[tuple[SteppedField, NewtonSolve, int]]:
        for group, solve in zip(self._groups, self._solves, strict=True):
            yield from ((field, solve, number) for number, field in enumerate(group))

    def add_stages(self, plan: Plan, estimate: EmbeddedEstimate) -> None:
        """Leave the mean fluxes and rates in the fields' antidiffusive ones."""
        operator = self._operator
        sums = {f: [*own, estimate.error_of(f)] for f, own in self._right_sides.items()}
        for field in self._fields:
            geometry, start = field.geometry, field.values(operator.amounts)
            whole = start * (1 + geometry.free * geometry.filling.above_end(0))
            plan.loop([*((each, whole) for each in sums[field][:-1]), (sums[field][-1], ZERO)])
            plan.loop([(field.values(self.values), field.values(operator.state))])
            plan.loop([(field.values(self._amounts), start)])
            zeros = [(each, ZERO) for each in field.antidiffusive_fluxes]
            plan.loop([*zeros, *((each, ZERO) for each in field.antidiffusive_rates.values())])
            field.operator.on_lower_faces(plan, zeros)
        for number, part in enumerate(_TIMES[1:]):
            self._add_explicit(plan, number, sums)
            for field in self._fields:
                for state in dict.fromkeys((self.values, self._amounts)):
                    field.operator.dirichlet.impose(plan, field.values(state), value_at(part))
            for group, solve in zip(self._groups, self._solves, strict=True):
                solve.add(plan, [sums[field][number] for field in group], part)
                if number == 0 and operator.model.step is None:
                    solve.add_growth_check(plan)
            self._add_implicit(plan, number, sums)
        with estimate.branch(plan) as branch:
            for group, solve in zip(self._groups, self._solves, strict=True):
                solve.add_filter(branch, [sums[field][-1] for field in group])

    def _add_explicit(
        self, plan: Plan, number: int, sums: dict[SteppedField, list[Expression]]
    ) -> None:
        stage = self._operator.stage(plan, _TIMES[number], self.values)
        for field in self._fields:
            operator, stiff = field.operator, field.implicit
            operator.add_fluxes(plan, stage)
            for axis, flux in stiff.fluxes.items():
                flux.subtract(
                    plan, operator.fluxes[axis], field.values(self.values), self._strength
                )
            rates = {term: operator.node_rate(plan, term, stage) for term in field.explicit_terms}
            for term in (each for each in stiff.terms if each.follows_flow):
                mean = operator.node_rate(plan, term, stage._replace(part=None))
                rates[term] = operator.node_rate(plan, term, stage) - mean
            change = field.step * operator.rate(operator.fluxes, rates.values())
            later = zip(sums[field][number:], _EXPLICIT[number], strict=True)
            moves = [(each, each + weight * change) for each, weight in later]
            self._add_to_means(plan, field, _EXPLICIT[number][-2], operator.fluxes, rates, moves)

    def _add_implicit(
        self, plan: Plan, number: int, sums: dict[SteppedField, list[Expression]]
    ) -> None:
        for field, solve, place in self._members():
            geometry, weights = field.geometry, _IMPLICIT[number]
            volume = 1 + geometry.filling.above_end(_TIMES[number + 1])
            # From the solve, since evaluating it would multiply the residual by the stiffness.
            change = (
                geometry.free * (volume * solve.amounts[place] - sums[field][number]) / _DIAGONAL
            )
            later = zip(sums[field][number + 1 :], weights[1:], strict=True)
            moves = [(each, each + weight * change) for each, weight in later]
            fluxes = field.implicit.whole_fluxes(solve.values[place], self._strength)
            rates = solve.linearisation.rates(place, solve.values)
            self._add_to_means(plan, field, weights[-2], fluxes, rates, moves)

    def _add_to_means(
        self,
        plan: Plan,
        field: SteppedField,
        weight: float,
        fluxes: Sequence[Expression],
        rates: dict[NodeTerm, Expression],
        others: Sequence[Assignment],
    ) -> None:
        pairs = zip(field.antidiffusive_fluxes, fluxes, strict=True)
        means = [(mean, mean + weight * flux) for mean, flux in pairs]
        summed = [(field.antidiffusive_rates[t], r) for t, r in rates.items() if field.is_summed(t)]
        plan.loop([*others, *means, *((mean, mean + weight * rate) for mean, rate in summed)])
        field.operator.on_lower_faces(plan, means)

    def subtract_backward_euler(self, plan: Plan) -> None:
        """Take off the means those of a backward Euler step that would end at the result."""
        for linearisation in self._linearisations:
            linearisation.add(plan, self.values, 1)
        for field, solve, place in self._members():
            field.implicit.subtract_ending_at(plan, field.antidiffusive_fluxes, solve.values[place])
            rates = solve.linearisation.rates(place, solve.values)
            means = field.antidiffusive_rates
            plan.loop((means[term], means[term] - rate) for term, rate in rates.items())

    def add_backward_euler(self, plan: Plan) -> None:
        """On the operator's amounts, in place. It keeps the bounds."""
        solves = self._new_solves(1.0, 1.0)
        self._closing += solves
        for group, solve in zip(self._groups, solves, strict=True):
            if all(field.implicit.is_empty for field in group):
                continue
            amounts = [field.values(self._operator.amounts) for field in group]
            solve.add(plan, amounts, 1)
            corrections = solve.add_last_correction(plan, self._spare)
            for field, out, values, last in zip(
                group, amounts, solve.values, corrections, strict=True
            ):
                change = ZERO
                for fluxes in field.implicit.whole_fluxes(values), last.fluxes:
                    moved = [field.step * flux for flux in fluxes]
                    field.gauge.add_side_gains(plan, field.gains, moved)
                    change += field.step * field.geometry.convergence(fluxes)
                gains = [field.gain(term, field.step * rate) for term, rate in last.rates.items()]
                change += field.step * sum(last.rates.values(), ZERO)
                plan.loop([*gains, *field.clamp(out, out + change)])

    def close(self) -> None:
        for solve in self._closing:
            solve.close()
