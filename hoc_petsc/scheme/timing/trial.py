"""One step on trial: its error, and how long that error lasts."""

import math
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.scheme.roughness import front_heights
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.state import State

# The grid's own error at a front, in a step, as a part of its height times the Courant number.
_ERROR_AT_A_FRONT = 0.3
# A kink that changes by one part in so many within a step does not count as lasting.
_LASTING = 4
_ROUND_OFF = 1e-12


class Survey(NamedTuple):
    """A number for each field, over all ranks. The least and greatest include the step's start."""

    least: Array
    greatest: Array
    change: Array
    # How far the step took the field beyond its range.
    growth: Array
    # The largest magnitude after the step. Where that has fallen a lot, a part of that before it.
    magnitude: Array


def _largest_gap(first: Array, second: Array, work: Array) -> float:
    gap = float(np.abs(np.subtract(first, second, out=work), out=work).max())
    return gap if gap < math.inf else math.inf


def largest_changes(engine: Engine, before: State, after: State) -> Array:
    """Of each field, over all ranks. It is infinite for values that are not finite."""
    pairs = zip(before.fields, after.fields, strict=True)
    return engine.team.maximum([_largest_gap(a.owned, b.owned, engine.work) for a, b in pairs])


class Trial:
    """Made in the state `before`, which it leaves as it was, for the caller to take the step.

    Errors are the largest over all nodes and fields, each relative to its field's size.
    """

    def __init__(
        self,
        engine: Engine,
        scheme: Scheme,
        before: State,
        times: tuple[float, float],
        step: float,
        rates: Array,
    ):
        self.step = step
        self._engine = engine
        self._scheme = scheme
        self._before = before
        self._times = times
        self._rates = rates
        self._first_ranges = self._ranges()
        self._multiple = scheme.advance_for_comparison(*times, step, rates)
        self._other = State(engine.piece, list(before.values))
        self._other.copy_from(scheme.state)
        scheme.state.copy_from(before)
        scheme.set_step(step, rates)
        self._excused: list[Array | None] = [None] * len(before.fields)
        self._gaps = self._noise = self._peaks = np.empty(0)

    def _ranges(self) -> list[tuple[float, float]]:
        """Of each field on this rank: minus its least value, and its greatest."""
        pairs = zip(self._scheme.gauges, self._scheme.state.fields, strict=True)
        measures = (gauge.measure(field.data) for gauge, field in pairs)
        return [(-low, high) for low, high, _ in measures]

    def survey(self) -> Survey:
        """Call it first, once the step has been taken."""
        rows, work = [], self._engine.work
        states = self._scheme.state.fields, self._before.fields, self._other.fields
        ranges = self._ranges(), self._first_ranges
        for after, before, other, last, first in zip(*states, *ranges, strict=True):
            change, gap = (_largest_gap(after.owned, each.owned, work) for each in (before, other))
            rows.append([*last, *first, change, gap])
        found = self._engine.team.maximum(rows).T
        (below, above), (change, self._gaps) = np.maximum(found[:2], found[2:4]), found[4:]
        self._noise, self._peaks = _ROUND_OFF * np.maximum(below, above), found[:2].max(0)
        growth = (found[:2] - found[2:4]).max(0).clip(0)
        return Survey(-below, above, change, growth, np.maximum(found[:2], found[2:4] / 4).max(0))

    @property
    def is_lost(self) -> bool:
        """Whether either result has values that are not finite."""
        return not np.isfinite(self._gaps).all()

    def _relative(self, gaps: Array, sizes: Array) -> float:
        errors = np.where(gaps <= self._noise, 0.0, gaps / sizes)
        return self._multiple * float(errors.max()) if np.isfinite(gaps).all() else math.inf

    def error(self, sizes: Array) -> float:
        return self._relative(self._gaps, sizes)

    def excuse_fronts(self) -> None:
        """Leave out the error that the grid makes anyway at a moving front it does not resolve.

        That only moves mass about, so a wrong gain or loss of it still counts.
        """
        scheme, engine = self._scheme, self._engine
        shape = len(scheme.state.fields), len(engine.piece.axes)
        moving, implicit = (
            _ERROR_AT_A_FRONT * np.broadcast_to(numbers(self.step, self._rates), shape)
            for numbers in (scheme.courant_numbers, scheme.implicit_numbers)
        )
        if not (moving.any() or implicit.any()):
            return
        for number, pair in enumerate(zip(scheme.state.fields, self._before.fields, strict=True)):
            self._excused[number] = excused = front_heights(engine, pair[0], moving[number]).owned
            if implicit[number].any():
                # Only a kink that lasts, as between layers: too long a step makes one of its own.
                after, before = (front_heights(engine, f, implicit[number]).owned for f in pair)
                np.maximum(excused, after - _LASTING * np.abs(after - before), out=excused)
        self._gaps = np.clip(self._gaps_in_mass(), self._measure_gaps(), self._gaps)

    def _gaps_in_mass(self) -> Array:
        """How far each field's peak would move, if the mass that differs were spread as it is."""
        work, sums = self._engine.work, []
        fields = self._scheme.state.fields, self._other.fields
        for gauge, field, other in zip(self._scheme.gauges, *fields, strict=True):
            gap = gauge.measure(np.subtract(field.owned, other.owned, out=work))[2]
            sums.append([gap, gauge.measure(np.abs(field.owned, out=work))[2]])
        gaps, masses = self._engine.team.total(sums).T
        return self._peaks * np.abs(gaps) / np.maximum(masses, 1e-300)

    def _measure_gaps(self) -> Array:
        work, gaps = self._engine.work, []
        fields = self._scheme.state.fields, self._other.fields
        for field, other, excused in zip(*fields, self._excused, strict=True):
            gap = _largest_gap(field.owned, other.owned, work)
            if excused is not None and gap < math.inf:
                gap = float(np.subtract(work, excused, out=work).max())
            gaps.append(gap)
        return self._engine.team.maximum(gaps)

    def mean_error(self, sizes: Array) -> float:
        """Over the nodes. Call it before lasting()."""
        work, sums = self._engine.work, []
        for field, other in zip(self._scheme.state.fields, self._other.fields, strict=True):
            _largest_gap(field.owned, other.owned, work)
            sums.append(work.sum())
        means = self._engine.team.total(sums) / math.prod(self._engine.piece.grid_shape)
        return self._relative(np.minimum(means, self._gaps), sizes)

    def lasting(
        self, sizes: Array, horizon: float, enough: float, most: int
    ) -> tuple[float, float, int]:
        """How the errors of `horizon` such steps add up, found by passing one through the step.

        Returns head and tail, such that the sum is at most error * (head + tail * horizon), and
        the steps that it took: `most`, or fewer once that factor is down to `enough`.
        """
        scheme, first = self._scheme, self.error(sizes)
        fields = list(zip(scheme.state.fields, self._other.fields, strict=True))
        for field, other in fields:  # From here on, `other` has the step's own result.
            field.memory -= other.memory
            other.memory += field.memory
            field.memory *= -1
        best, head, left, taken = (0.0, 1.0), 0.0, 1.0, 0
        while taken < min(most, horizon):
            for (field, _), before, gauge in zip(
                fields, self._before.fields, scheme.gauges, strict=True
            ):
                field.memory += before.memory
                np.clip(field.owned, *gauge.bounds, out=field.owned, where=self._fluid())
            scheme.advance(*self._times)
            taken, head, previous = taken + 1, head + left, left
            left = self._relative(self._measure_gaps(), sizes) / first
            for field, other in fields:
                field.memory -= other.memory
            if head + left * horizon < best[0] + best[1] * horizon:
                best = head, left
            is_hopeless = taken > 2 and min(left / previous, 1.0) ** (most - taken) > 0.7
            if is_hopeless or not max(enough - head, 0.2 * head) < left * horizon < math.inf:
                break
        scheme.state.copy_from(self._before)
        scheme.advance(*self._times)
        return *best, taken

    def _fluid(self) -> Array | bool:
        return True if self._scheme.fluid is None else self._scheme.fluid
