"""Times as a reader wants them: dates, in a run that has any."""

import datetime
import math
from contextlib import suppress
from typing import Any

import numpy as np

from hoc_petsc.data.cf.dates import (
    DAY,
    UNSTATED,
    Epoch,
    TimeUnit,
    date_of,
    origin_of,
    rounded_label,
    time_at,
)
from hoc_petsc.errors import InputError, at
from hoc_petsc.output.stored import Stored

_ROUND_SECONDS = [
    count * unit
    for unit, counts in [
        (1, (1, 2, 5, 10, 15, 30)),
        (60, (1, 2, 5, 10, 15, 30)),
        (3600, (1, 2, 3, 6, 12)),
        (DAY, (1, 2, 4, 7, 14)),
    ]
    for count in counts
]
_ROUND_MONTHS = (1, 2, 3, 6, *(12 * count * 10**power for power in range(6) for count in (1, 2, 5)))


def time_from(given: float | str, epoch: Epoch | None, unit: TimeUnit = UNSTATED) -> float:
    """A number, a duration or a date."""
    with at("--time"):
        if date := date_of(given):
            if epoch is None:
                raise InputError("this result has no dates: give a number")
            return time_at(epoch, date)
        if (span := unit.duration_of(given, epoch.calendar if epoch else "standard")) is not None:
            return span
        with suppress(ValueError):
            if math.isfinite(float(given)):
                return float(given)
        raise InputError(f"'{given}' is not a number, a duration or a date")


def nearest_frame(stored: Stored, given: float | str) -> int:
    return int(np.abs(stored.times - time_from(given, stored.epoch, stored.unit)).argmin())


def short_label(
    epoch: Epoch | None, time: float, others: Any = (), unit: TimeUnit = UNSTATED
) -> str:
    """Four digits, or as many more as tell a time from the others."""
    if epoch:
        return rounded_label(epoch, time)
    gap = min((abs(time - other) for other in others if other != time), default=math.inf)
    digits = math.ceil(math.log10(max(abs(time) / gap, 1))) + 1
    whole_digits = len(f"{abs(time):.0f}") if abs(time) < 1e7 else 0
    return f"t = {time:.{max(4, digits, whole_digits)}g} {unit.name}".rstrip()


def _ticks(origin: Any, start: float, end: float, most: int) -> tuple[list[float], str]:
    """Round dates in any calendar, and the form in which to write them."""
    least_gap = (end - start) / most
    first = origin + datetime.timedelta(seconds=start)
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    if gap := next((each for each in _ROUND_SECONDS if each >= least_gap), None):
        form = "%d %b" if gap >= DAY else "%H:%M" if gap >= 60 else "%H:%M:%S"
        base = (midnight - origin).total_seconds()
        return list(np.arange(base + gap * ((start - base) // gap), end + gap, gap)), form
    months = next(each for each in _ROUND_MONTHS if each * 30 * DAY >= least_gap)
    base = (12 * first.year + first.month - 1) // months * months
    dates = [
        midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
        for month in range(base, base + months * (most + 2), months)
        if month >= 12
    ]
    return [(date - origin).total_seconds() for date in dates], "%b %Y" if months < 12 else "%Y"


def label_times(
    axis: Any, epoch: Epoch | None, start: float, end: float, unit: TimeUnit, most: int
) -> str:
    """Put at most about so many round dates on an axis. Without any, returns its caption."""
    start, end = start * unit.seconds, end * unit.seconds
    if epoch is None or end - start < 2:
        undated = f"t ({unit.name})" if unit.name else "t"
        return f"{unit.word} since {epoch.date}" if epoch else undated
    origin = origin_of(epoch)
    ticks, form = _ticks(origin, start, end, most)
    ticks = [tick for tick in ticks if start <= tick <= end]
    labels, shown = [], ""
    # The day under a time of day, and the year under a day, wherever it changes.
    beneath = "%d %b %Y" if "%H" in form else "%Y" if "%d" in form else ""
    for tick in ticks:
        date = origin + datetime.timedelta(seconds=round(tick, 3))
        context = date.strftime(beneath) if beneath else ""
        labels.append(date.strftime(form) + (f"\n{context}" if context != shown else ""))
        shown = context
    axis.set_ticks(np.divide(ticks, unit.seconds), labels=labels)
    return ""


def label_time_axis(
    axes: Any, epoch: Epoch | None, start: float, end: float, unit: TimeUnit = UNSTATED
) -> None:
    if end > start:
        axes.set_xlim(start, end)
    inches = axes.figure.get_figwidth() * axes.get_position().width
    axes.set_xlabel(label_times(axes.xaxis, epoch, start, end, unit, max(int(1.2 * inches), 4)))
