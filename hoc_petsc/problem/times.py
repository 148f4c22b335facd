"""Reads a problem's times, which may be numbers, formulas, durations or dates."""

import math
import re
from typing import Any

from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.dates import Epoch
from hoc_petsc.errors import InputError, at
from hoc_petsc.problem.tables import Table, choice, is_word, required
from hoc_petsc.problem.values import Scope, is_list

MOST_FRAMES = 1_000_000
MOST_STEPS = 1e12


def unit_of(tables: Table) -> dates.TimeUnit:
    time = tables.get("time", {})
    with at("time.unit"):
        return dates.time_unit(time["unit"]) if "unit" in time else dates.UNSTATED


class Times:
    """The run's interval. `calendar` is its data's, and holds unless the table names another.

    `warnings` gathers the likely slips among the times that are read.
    """

    def __init__(self, scope: Scope, table: Table, calendar: str = "standard"):
        self._scope, self.unit = scope, scope.unit
        self.epoch: Epoch | None = None
        self.warnings: list[str] = []
        self._end_is_bare = False
        with at("time.calendar"):
            self._calendar = dates.CALENDARS[
                choice(table.get("calendar", calendar), dates.CALENDARS)
            ]
        with at("time.direction"):
            direction = choice(table.get("direction", "forward"), ("forward", "backward"))
            self.backward = direction == "backward"
        with at("time.start"):
            stated = table.get("start", 0)
            if date := dates.date_of(stated):
                self.epoch = dates.epoch_at(date, self._calendar)._replace(unit=self.unit)
                self.start = 0.0
            elif dates.duration_of(stated) is not None:
                raise InputError("must be a number or a date: durations count from the start")
            else:
                self.start = self._number(stated)
        with at("time.end"):
            stated = required(table, "end")
            self.steady = is_word(stated, "steady") and not scope.has_parameter(stated.strip())
            self.end = self.start if self.steady else self.instant(stated)
            if self.end < self.start:
                raise InputError(
                    f"the end, {self.shown(self.end)}, is before the start, "
                    f"{self.shown(self.start)}"
                )
        self._end_is_bare = not (self.unit.name or scope.has_time_units(table["end"]))

    @property
    def first(self) -> float:
        """The time that the run goes from."""
        return self.end if self.backward else self.start

    def shown(self, time: float) -> str:
        return dates.time_label(self.epoch, time) if self.epoch else f"{time:g}"

    def instant(self, value: Any) -> float:
        """A value of t. A duration counts from the start."""
        if date := dates.date_of(value):
            if self.epoch is None:
                raise InputError(f"'{value}' is a date, so time.start must be one too")
            return dates.time_at(self.epoch, date)
        length = self.unit.duration_of(value, self._calendar)
        if length is None:
            return self._number(value)
        self._compare_with_the_run(value, length)
        return self.start + length

    def instants(self, value: Any) -> list[float]:
        return [self.instant(item) for item in (value if is_list(value) else [value])]

    def span(self, value: Any, spacing: float | None = None) -> float:
        """A length of time. With a `spacing`, formulas may call that h."""
        if dates.date_of(value):
            raise InputError('must be a number or a duration such as "3 h", not a date')
        length = self.unit.duration_of(value, self._calendar)
        if length is None:
            return self._scope.number(value, h=spacing)
        in_h = spacing and re.fullmatch(r"\s*([\d.eE+-]+)\s*h\s*", str(value))
        if in_h and self.epoch is None and length > self.end - self.start:
            raise InputError(
                f"'{value}' is in hours, and longer than the run: "
                f"for a multiple of the spacing, write '{in_h[1]}*h'"
            )
        self._compare_with_the_run(value, length)
        return length

    def _compare_with_the_run(self, duration: Any, length: float) -> None:
        if self._end_is_bare and 0 < self.end - self.start < length:
            self._end_is_bare = False
            self.warnings.append(
                f"time.end: has no unit, so the run lasts {self.end - self.start:g} seconds, which "
                f"is less than the '{duration}' given elsewhere: write its unit, as in "
                f'"{self.end - self.start:g} h" or "{self.end - self.start:g} s"'
            )

    def step(self, value: Any, spacing: float) -> float | None:
        if is_word(value, "auto"):
            return None
        step = self.span(value, spacing)
        if step <= 0:
            raise InputError(f"must be positive, but is {step:g}")
        if self.end - self.start > MOST_STEPS * step:
            raise InputError(f"{step:g} would take more than {MOST_STEPS:g} steps")
        return step

    def frames(self, output: Table) -> tuple[float, ...]:
        if "times" in output and "every" in output:
            raise InputError("output: give 'times' or 'every', not both")
        start, end = self.start, self.end
        times = [start, end]
        round_off = 1e-12 * (end - start)
        if "every" in output:
            with at("output.every"):
                every = self.span(output["every"])
                if every <= 0 or end - start > MOST_FRAMES * every:
                    raise InputError(f"must be positive and give at most {MOST_FRAMES} frames")
            # Fifteen digits make 3 * 0.1 the 0.3 that the user means.
            count = math.ceil((end - start - round_off) / every)
            every *= -1 if self.backward else 1
            times += [float(f"{self.first + frame * every:.15g}") for frame in range(1, count)]
        elif "times" in output:
            with at("output.times"):
                times = self.instants(output["times"])
                if not times or min(times) < start:
                    raise InputError(
                        f"must be one or more times from the start, {self.shown(start)}, on"
                    )
            # A run that is cut short of the listed times still keeps where it ended.
            times = [end if time > end - round_off else time for time in times]
        return tuple(sorted(set(times)))

    def _number(self, value: Any) -> float:
        if dates.is_unclear_date(value):
            raise InputError(
                f"write the date '{value}' as YYYY-MM-DD, or YYYY-MM-DD hh:mm; "
                "if it is a formula, put spaces around its signs"
            )
        return self._scope.number(value)
