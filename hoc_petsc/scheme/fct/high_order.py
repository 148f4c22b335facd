"""The high-order step. Nothing in it is limited, and it keeps only the mean of each flux."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Assignment, Into, Plan, add_loop
from hoc_petsc.kernels.expressions import ZERO, Expression, total
from hoc_petsc.scheme.coefficient import slope_at, value_at
from hoc_petsc.scheme.fct.estimate import EmbeddedEstimate
from hoc_petsc.scheme.fct.tableaux import RK4, ROS34PW2, Tableau
from hoc_petsc.scheme.operator.bounded import Bounded
from hoc_petsc.scheme.operator.field import FieldTerms, exchange_faces, exchange_nodes
from hoc_petsc.scheme.state import State

# By order. The method is stable while the true diffusion is at most 1.5 times that of its matrix.
# For a wave two cells long, the compact flux is 2 and 2.2 times the second-order one.
_STRENGTH = {4: 1.4, 6: 1.6}


class HighOrder:
    """From `start`, whose ghosts are filled, through `stage`. Stiff axes need `spare` too."""

    def __init__(
        self,
        fields: Sequence[FieldTerms],
        stiff: Sequence[int],
        start: State,
        stage: State,
        spare: State,
        bounded: Bounded,
        estimate: EmbeddedEstimate,
    ):
        self._fields, self._stiff, self._bounded = fields, stiff, bounded
        self._start, self._stage, self._spare = start, stage, spare
        self._estimate = estimate
        self._tableau: Tableau = ROS34PW2 if stiff else RK4
        self._piece = fields[0].cells.piece

    def add_stages(self, plan: Plan) -> None:
        fields = self._fields
        for number in range(len(self._tableau.b)):
            state, time = self._stage if number else self._start, self._tableau.time(number)
            if number:
                exchange_nodes(plan, fields, [[field.values(state)] for field in fields], 2)
            # Every rate is taken before any field changes.
            seen = self._bounded.view(plan, state) if number else state
            rates = [self._add_rates(plan, field, time, state, seen) for field in fields]
            # An explicit method needs its last stage's change only for the estimate.
            is_needed = self._stiff or number < len(self._tableau.b) - 1
            exchanging = plan if is_needed else self._estimate.branch(plan)
            exchange_faces(exchanging, fields, [field.fluxes for field in fields])
            for field, local in zip(fields, rates, strict=True):
                change = field.step * (
                    field.cells.net(field.fluxes) + field.cells.free * total(local)
                )
                self._add_solves(plan, field, number, change)
                self._estimate.add_stage(plan, field, self._tableau, number, change)
                self._add_update(plan, field, number, change, local)

    def _add_rates(
        self, plan: Plan, field: FieldTerms, time: float, state: State, seen: State
    ) -> list[Expression]:
        """Write the fluxes, and return the local terms."""
        field.transport.add_compact(plan, field.fluxes, time, state, seen)
        still = [(field.fluxes[a], 0.0) for a in field.axes if a not in field.transport.axes]
        add_loop(plan, self._piece, still)
        field.sides.add_fluxes(plan, field.fluxes, field.transport, time, state, seen)
        return [
            term.during(plan, time, seen if term.drains else state) for term in field.local_terms
        ]

    def _given_change(self, weights: Sequence[float]) -> np.ndarray:
        """Dirichlet nodes follow their rate of change through the stages, as any node does."""
        slopes = [slope_at(self._tableau.time(stage)) for stage in range(len(weights))]
        return np.dot(weights, slopes)

    def _add_given(
        self, plan: Plan, field: FieldTerms, number: int, change: Expression
    ) -> Expression:
        """What a stage's solve acts on: its change so far, and a mixture of the earlier ones."""
        given = field.values(self._spare)
        weights = [weight / self._tableau.gamma for weight in self._tableau.g[number]]
        earlier = total(w * each for w, each in zip(weights, field.changes, strict=False))
        add_loop(plan, self._piece, [(given, change + earlier)])
        field.sides.impose(plan, given, self._given_change([*weights, 1]).tolist())
        return given

    def _add_solves(self, plan: Plan, field: FieldTerms, number: int, change: Expression) -> None:
        """Add to the fluxes what diffusion on the stiff axes does about the stage's change."""
        gamma, axes = self._tableau.gamma, field.stiff_axes(self._stiff)
        if field.may_factor(axes):
            for axis in axes:
                given, flux = self._add_given(plan, field, number, change), field.fluxes[axis]
                field.high_solves[axis].add(plan, flux, flux, gamma, given)
            return
        given, part = self._add_given(plan, field, number, change), _STRENGTH[field.order] * gamma
        solve = field.unfactored(axes, part)
        add_loop(plan, self._piece, [(solve.guess, (1 - field.cells.free) * given)])
        solve.add(plan, given, None)
        wanted = dict.fromkeys(axes, [solve.guess])
        add_exchange(plan, field.cells.engine.team, self._piece, wanted, (1, 1))
        for axis in axes:
            flux, faces = field.fluxes[axis], {axis: range(-1, self._piece.sizes[axis])}
            added = part * field.stiff_fluxes[axis].whole(solve.guess)
            add_loop(plan, self._piece, [(flux, flux + added)], faces)

    def _add_update(
        self,
        plan: Plan,
        field: FieldTerms,
        number: int,
        change: Expression,
        local: list[Expression],
    ) -> None:
        tableau = self._tableau

        def summed(out: Expression, rate: Expression) -> Assignment:
            return out, (out if number else ZERO) + tableau.b[number] * rate

        fluxes = [*map(summed, field.excess, field.fluxes)]
        pairs = zip(field.local_terms, local, strict=True)
        assignments = fluxes + [
            summed(term.excess, rate) for term, rate in pairs if term.follows_state
        ]
        is_last, stage = number == len(tableau.b) - 1, field.values(self._stage)
        if not is_last:
            *earlier, latest = row = tableau.a[number + 1]
            kept = field.changes if self._stiff else []
            before = total(weight * each for weight, each in zip(earlier, kept, strict=False))
            assignments.append((stage, field.values(self._start) + (before + latest * change)))
            assignments += [(each, change) for each in kept[number : number + 1]]
        add_loop(plan, self._piece, assignments)
        field.sides.on_lower_faces(plan, fluxes)
        if not is_last:
            field.sides.impose(plan, stage, (value_at(0) + self._given_change(row)).tolist())

    def add_result(self, plan: Plan, out: State, *, counted: bool) -> None:
        """Where the mean fluxes take the fields. With `counted`, enter that in the budget."""
        exchange_faces(plan, self._fields, [field.excess for field in self._fields])
        for field in self._fields:
            cells, terms = field.cells, field.local_terms
            local = [t.excess if t.follows_state else t.during(plan, None, out) for t in terms]
            change = field.step * (cells.net(field.excess) + cells.free * total(local))
            assignments: list[Assignment] = [
                (field.values(out), field.values(self._start) + change)
            ]
            if counted:
                for term, rate in zip(terms, local, strict=True):
                    assignments.append(
                        (Into(field.gains, term.gain), field.step * cells.volume * rate)
                    )
                field.sides.add_gains(plan, field.gains, [field.step * f for f in field.excess])
            add_loop(plan, self._piece, assignments)
            field.sides.impose(plan, field.values(out), value_at(1))
