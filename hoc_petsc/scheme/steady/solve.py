"""Pseudo-time steps to a steady state: first at low order, and from there at high order.

Steps are as long as Newton's method can take. But they stay short beside a reaction that feeds
itself until the fields have nearly settled, or they would end on a state that marching leaves.
"""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.steady.pseudo_step import PseudoStep
from hoc_petsc.scheme.steady.rates import SteadyRates

# Steps times the fastest rate. In a long one, round-off moves a closed box's mass by 1e-6 at most.
# In the longest, two digits of the step's own term are left.
_SHORTEST, _SHORT, _LONG, _LONGEST = 1e-6, 10.0, 1e10, 1e14
# A step's change, over a field's size: at which growth no longer limits it, and at which it ends.
_SETTLED, _STEADY = 1e-3, 1e-5
# A step times the rate of growth, as in a step in time.
_MOST_GROWTH = 0.5
# A field may grow by so much from its first size, and is solved for to this part of its greatest.
_UNBOUNDED, _NEGLIGIBLE = 1e40, 1e-9
_MOST_STEPS = 1000
# Of the tolerance, the ringing that is left alone. What passes a bound by it is clipped.
_SLACK = 1e-3


def find_steady_state(
    operator: TransportOperator, check_signals: Callable[[], None]
) -> tuple[int, Array]:
    """It replaces the operator's state, whose gains become rates. See Scheme.settle()."""
    with closing(_SteadySolve(operator, check_signals)) as solve:
        solve.settle()
        solve.raise_the_order()
        mixing = solve.finish()
        return solve.steps, mixing


class _SteadySolve:
    def __init__(self, operator: TransportOperator, check_signals: Callable[[], None]):
        self._operator, self._team, self._check_signals = (
            operator,
            operator.engine.team,
            check_signals,
        )
        self._values = np.array([field.owned for field in operator.state.fields])
        self._rates = SteadyRates(operator)
        self._step = PseudoStep(operator, self._rates)
        self._roots = operator.engine.root_finder("steady", self._step, self._step.links)
        # Each field's first size that was not 0, and its greatest.
        self._extremes = np.zeros((2, len(self._values)))
        self.steps = 0
        self._measure()

    def _largest(self, values: Array) -> Array:
        found = np.nan_to_num(np.abs(values).max(axis=(1, 2, 3)), nan=math.inf)
        return self._team.maximum(found)

    def _clipped(self) -> Array:
        fields, found = self._operator.fields, np.empty_like(self._values)
        for field, values, out in zip(fields, self._values, found, strict=True):
            out[...] = field.geometry.wet * values.clip(*field.context.gauge.bounds)
        return found

    def _measure(self) -> None:
        """The sizes and the rates, for the next step."""
        operator, largest = self._operator, self._largest(self._values)
        first, greatest = self._extremes
        self._extremes = np.array([np.where(first, first, largest), np.maximum(greatest, largest)])
        self._sizes = np.maximum(largest, _NEGLIGIBLE * self._extremes[1])
        self._units = np.where(self._sizes, self._sizes, 1.0).reshape(-1, 1, 1, 1)
        for field, values in zip(operator.state.fields, self._clipped(), strict=True):
            field.owned[...] = values
        if not self._step.is_high:
            operator.step.length.array[...] = 1
            operator.step.move_to(operator.model.start, operator.model.start)
            operator.prepare(self._team.maximum(operator.measure(operator.model.start)))
        transport, reacting, self._growth = self._step.fastest_rates(self._values, self._units)
        self._team.raise_first(operator.faults.first)
        rates = self._rates.transport(self._values, is_high=False)
        fed = self._largest(rates + self._rates.reactions(self._values)[0])
        # Where a diffusivity is 0 the slopes are too, but not the rates themselves.
        changing = (fed / self._units.ravel())[self._sizes > 0].max(initial=0)
        # A reaction far faster than the transport settles by itself, and hides nothing slow.
        self._rate = max(transport, changing, 1e-3 * reacting) or 1.0
        # A field of zeros is measured by what feeds it.
        self._units.ravel()[:] = np.where(self._sizes, self._sizes, fed / self._rate + (fed == 0))

    def _try(self, length: float, *, is_settled: bool) -> str:
        """Returns why the step failed, if it did. Else `changes` has each field's greatest."""
        self._check_signals()
        old, guess = self._values, self._values / self._units
        self._step.begin(old, self._units, length)
        failure = self._roots.solve(guess)
        self._team.raise_first(self._operator.faults.first)
        new, before = np.where(self._rates.free, guess * self._units, old), self._extremes
        if not (failure or np.isfinite(self._largest(new)).all()):
            failure = "its values are not finite"
        if not failure:
            self._values = new
            self._measure()
            if is_settled or length * self._growth <= 2 * _MOST_GROWTH:
                self._changes = self._largest(new - old)
                self.steps += 1
                return ""
        self._values, self._extremes = old, before
        self._measure()
        return failure or "its reactions grow too fast"

    def settle(self, *, is_near: bool = False) -> None:
        """Step until nothing changes. From values that are near the root, one long step does."""
        length, factor, failure, is_settled = _LONG / self._rate, 10.0, "", is_near
        last = np.full(len(self._values), math.inf)
        for _ in range(_MOST_STEPS):
            growth = 0.0 if is_settled else max(self._growth, 0.0)
            length = min(length, _LONGEST / self._rate, _MOST_GROWTH / growth if growth else length)
            stiffness, short, sizes = length * self._rate, _SHORT / self._rate, self._sizes
            if failed := self._try(length, is_settled=is_settled):
                if stiffness < _SHORTEST:
                    break
                failure, factor, is_near = failed, 2.0, False
                length = length / 4 if np.isfinite(last).all() else min(length / 4, short)
                continue
            is_steady = self._changes <= _STEADY * self._sizes
            is_long, is_longest = stiffness >= _LONG / 2, stiffness >= _LONGEST / 2
            if is_long and (is_near or is_steady.all()):
                return
            grows = self._sizes > (1.5 * sizes if is_longest else _UNBOUNDED * self._extremes[0])
            if grows.any():
                raise InputError(self._without_end(int(grows.argmax())))
            is_falling = (is_steady | (self._changes < last / 10)).all()
            if is_longest and not is_falling:
                break
            if not (is_long and is_falling):
                length, factor = length * factor, min(2 * factor, 100)
            is_settled, last = bool((self._changes <= _SETTLED * self._sizes).all()), self._changes
        raise RunError(
            f"the solve for a steady state stalled after {self.steps} steps"
            f"{f' ({failure})' if failure else ''}. There may be none: run to a time to see. "
            "If there is, start from that run's checkpoint, or change the -steady_ options"
        )

    def _without_end(self, field: int) -> str:
        model = self._operator.model
        name = model.field_names[field]
        return (
            f"{model.origin}{': ' * bool(model.origin)}time.end: there is no steady state: {name} "
            "changes without end, as nothing balances what it gains or loses. Give it a side to "
            "leave by or a sink, or run to a time"
        )

    def raise_the_order(self) -> None:
        model = self._operator.model
        self._rates.set_damping(self._values)
        self._step.is_high = True
        self.settle(is_near=True)
        while model.limiter != "none" and self._rates.cut_shares(self._values, self._slacks()):
            self.settle(is_near=True)
        self.settle(is_near=True)  # What the last step changed is still in its balance.

    def _slacks(self) -> Array:
        return _SLACK * self._operator.model.tolerance * self._sizes

    def finish(self) -> Array:
        operator = self._operator
        excesses = self._largest(self._values - self._clipped())
        for field, excess, slack in zip(operator.fields, excesses, self._slacks(), strict=True):
            if excess > slack:
                equation, bounds = field.context.equation, field.context.gauge.bounds
                raise InputError(
                    f"{equation.label}.bounds: the steady state of {equation.name} passes {bounds} "
                    f"by {excess:.3g}, so its equation does not obey them. Widen them, or let a "
                    f'sink end where the field does, as "where({equation.name} > 0, -1, 0)" does'
                )
        return self._rates.enter_gains(self._values)

    def close(self) -> None:
        self._roots.close()
