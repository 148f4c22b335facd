"""The low-order step, which keeps the range: upwind Euler steps, then backward Euler."""

import math
from collections.abc import Sequence

from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Assignment, Into, Plan, add_loop
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, minimum, total, where
from hoc_petsc.scheme.coefficient import value_at
from hoc_petsc.scheme.operator.bounded import Bounded
from hoc_petsc.scheme.operator.field import FieldTerms, exchange_nodes
from hoc_petsc.scheme.state import State


class LowOrder:
    """`groups` are the fields that reactions join. What it applies, it takes off each `excess`."""

    def __init__(
        self,
        groups: Sequence[Sequence[FieldTerms]],
        stiff: Sequence[int],
        start: State,
        spare: State,
        bounded: Bounded,
    ):
        self._groups, self._stiff, self._bounded = groups, stiff, bounded
        self._fields = [field for group in groups for field in group]
        self._start, self._spare = start, spare
        self._piece = self._fields[0].cells.piece

    def add_allowance(self, plan: Plan, target: State) -> None:
        """Take off what backward Euler would do if it ended at the high-order result, `target`.

        So the limiter acts on what goes into the solve, and if it does nothing that ends there.
        """
        for field in self._fields:
            values, axes = field.values(target), field.stiff_axes(self._stiff)
            wanted = dict.fromkeys(axes, [values])
            add_exchange(plan, field.cells.engine.team, self._piece, wanted, (0, 1))
            pairs = [(field.excess[axis], field.stiff_fluxes[axis]) for axis in axes]
            assignments = [(excess, excess - flux.inside(values)) for excess, flux in pairs]
            if len(axes) > 1:
                assignments.append((field.unfactored(axes).guess, values))
            add_loop(plan, self._piece, assignments)
            for excess, flux in pairs:
                flux.subtract_on_sides(plan, excess, values)

    def add_explicit(self, plan: Plan, safe: State, count: int) -> None:
        """`count` Euler steps, into `safe`. A half cell on a side empties twice as fast."""
        state = self._start
        for number in range(count):
            out = self._spare if (count - number) % 2 == 0 else safe
            if number:
                exchange_nodes(plan, self._fields, [[f.values(state)] for f in self._fields], 1)
            for group in self._groups:
                self._add_euler(plan, group, state, out, count, is_first=not number)
            state = out
        for field in self._fields:
            field.sides.impose(plan, field.values(safe), value_at(1))

    def _add_fluxes(self, plan: Plan, field: FieldTerms, state: State) -> list[Expression]:
        cells, stiff = field.cells, field.stiff_axes(self._stiff)
        fluxes = list(field.transport.upwind(plan, state))
        held = self._start if self._stiff else state
        field.sides.add_fluxes(plan, field.fluxes, field.transport, None, state, held)
        for axis in cells.axes:
            if axis in stiff:
                field.stiff_fluxes[axis].subtract_on_sides(
                    plan, field.fluxes[axis], field.values(held)
                )
            else:
                fluxes[axis] += field.conductions[axis].flux(field.values(state))
            fluxes[axis] = where(cells.open[axis], fluxes[axis], 0)
            if any(edge.axis == axis for edge in field.sides.crossed_edges):
                fluxes[axis] = where(cells.inside[axis], fluxes[axis], field.fluxes[axis])
        return fluxes

    def _add_euler(
        self,
        plan: Plan,
        group: Sequence[FieldTerms],
        state: State,
        out: State,
        count: int,
        *,
        is_first: bool,
    ) -> None:
        assignments: list[Assignment] = []
        parts, allowed = [], []
        seen = state if is_first else self._bounded.view(plan, state)
        for field in group:
            cells, step = field.cells, field.step / count
            fluxes = self._add_fluxes(plan, field, state)
            field.sides.add_gains(plan, field.gains, [step * flux for flux in fluxes])
            field.sides.on_lower_faces(
                plan, [(e, e - f / count) for e, f in zip(field.excess, field.fluxes, strict=True)]
            )
            assignments += [(e, e - f / count) for e, f in zip(field.excess, fluxes, strict=True)]
            rates = {
                term: cells.free * term.during(plan, None, seen if term.drains else state)
                for term in field.local_terms
            }
            sure = total(rate for term, rate in rates.items() if not term.drains)
            carried = field.values(state) + step * (cells.net(fluxes) + sure)
            parts.append((field, step, carried, rates))
            needed = -step * total(rate for term, rate in rates.items() if term.drains)
            if math.isfinite(lower := field.gauge.bounds.lower) and needed is not ZERO:
                there = maximum(carried - known(lower), 0)
                allowed.append(where(needed > there, there / needed, 1))
        # One share for the group, so that what a sink feeds gets what the sink took.
        share = minimum(*allowed) if allowed else 1.0
        for field, step, value, rates in parts:
            for term, rate in rates.items():
                applied = share * rate if term.drains else rate
                value += step * applied if term.drains else ZERO
                high = rate if is_first and not term.follows_state else term.excess
                assignments.append((term.excess, high - applied / count))
                assignments.append(
                    (Into(field.gains, term.gain), step * field.cells.volume * applied)
                )
            assignments.append((field.values(out), value))
        add_loop(plan, self._piece, assignments)

    def add_implicit(self, plan: Plan, state: State) -> None:
        """Backward Euler on the stiff axes, in place."""
        for field in self._fields:
            cells, values, axes = field.cells, field.values(state), field.stiff_axes(self._stiff)
            if len(axes) > 1:
                field.unfactored(axes).add(plan, values, field.gains)
                add_loop(plan, self._piece, field.gauge.clamp(values, values))
            elif axes:
                field.low_solves[axes[0]].add(plan, field.fluxes[axes[0]], ZERO, 1.0, values)
                moved = [field.step * flux * (a in axes) for a, flux in enumerate(field.fluxes)]
                field.sides.add_gains(plan, field.gains, moved)
                add_loop(plan, self._piece, field.gauge.clamp(values, values + cells.net(moved)))
