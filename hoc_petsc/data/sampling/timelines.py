"""The frames that a run passes through, at their values of t."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.dates import Epoch, Seconds, TimeUnit, time_label
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import around

_MOST_FRAMES = 10_000_000

# Two frames, and the weight of the second.
Blend = tuple[int, int, float]


class Timeline:
    """`times` and `frames` are those around the run. `first` and `last` are the data's limits."""

    def __init__(
        self, series: Series, epoch: Epoch | None, start: float, end: float, unit: TimeUnit
    ):
        times = times_of(series, epoch, unit)
        frames = np.arange(len(times))
        self._series, self._epoch, self._unit = series, epoch, unit
        self.first, self.last, self.period = float(times[0]), float(times[-1]), 0.0
        if series.request.time == "repeat" and len(times) > 1:
            self.period = _period(series, times, unit)
            once = times < times[0] + self.period * (1 - 1e-9)
            cycles = [math.floor((each - times[0]) / self.period) for each in (start, end)]
            if (cycles[1] - cycles[0]) * once.sum() > _MOST_FRAMES:
                raise InputError(f"the run would pass through more than {_MOST_FRAMES} frames")
            shifts = self.period * np.arange(cycles[0] - 1, cycles[1] + 2)
            times, frames = (
                np.add.outer(shifts, times[once]).ravel(),
                np.tile(frames[once], len(shifts)),
            )
        # Files keep times to a few decimals of a day, say. A frame that near an end is on it.
        steps = np.diff(times).min(initial=math.inf) if len(times) > 1 else 0.0
        is_dated = series.time_axis and series.time_axis.origin
        slack = min(1e-4 * steps, 0.5 / unit.seconds) if is_dated else 1e-7 * steps
        limits = np.where(times < (start + end) / 2, start, end)
        times = np.where(np.abs(times - limits) <= slack, limits, times)
        window = around(times, start, end)
        self.times, self.frames = times[window], frames[window]
        self._round_off = 8 * np.finfo(float).eps * max(abs(start), abs(end))

    def check_covers(self, start: float, end: float, other_remedy: str = "") -> None:
        epoch, time_axis = self._epoch, self._series.time_axis
        if not time_axis or (self.times[0] <= start and end <= self.times[-1]):
            return
        covered = f"{time_label(epoch, self.first)} to {time_label(epoch, self.last)}"
        if time_axis.origin and not epoch:
            covered += f" ({time_axis.label(0)} to {time_axis.label(-1)})"
        elif epoch and not time_axis.origin:
            covered += f" (its times are numbers, taken as {self._unit.word} from the start)"
        raise InputError(
            f"{self._series.name} covers {covered}, but the run needs {time_label(epoch, start)} "
            f"to {time_label(epoch, end)}, and nothing is extrapolated: change time.start or "
            f"time.end{other_remedy}"
        )

    def at(self, time: float) -> Blend:
        """On a frame, that frame alone. Beyond the run, its nearest frame."""
        times, frames = self.times, self.frames
        at = max(int(times.searchsorted(time + self._round_off, "right")) - 1, 0)
        if time <= times[at] + self._round_off or at + 1 == len(times):
            return int(frames[at]), int(frames[at]), 0.0
        weight = (time - times[at]) / (times[at + 1] - times[at])
        return int(frames[at]), int(frames[at + 1]), float(weight)

    def at_each(self, time: Array) -> tuple[Array, Array, Array]:
        times = self.times
        at = (np.searchsorted(times, time + self._round_off, "right") - 1).clip(0)
        between = (time > times[at] + self._round_off) & (at + 1 < len(times))
        after = at + between
        weights = between * (time - times[at]) / np.where(between, times[after] - times[at], 1)
        return self.frames[at], self.frames[after], weights


def times_of(series: Series, epoch: Epoch | None, unit: TimeUnit) -> Array:
    time_axis = series.time_axis
    if time_axis is None:
        raise InputError(
            f"{series.name} has {len(series)} frames, but no times for them: "
            'add time = "last", or choose one with index'
        )
    if time_axis.times_of_day and epoch and not epoch.date.endswith(" 00:00:00"):
        raise InputError(
            f"{series.name} has times such as 06:10 without dates, which may count from midnight "
            "or from the start: add the dates, or start at midnight"
        )
    if time_axis.origin is None:
        return time_axis.seconds / (1 if time_axis.bare else unit.seconds)
    seconds = time_axis.since(epoch) if epoch else time_axis.seconds - time_axis.seconds[0]
    return seconds / unit.seconds


def _period(series: Series, times: Array, unit: TimeUnit) -> float:
    """Unless it is stated: up to the last frame if that is the first again, else one step more."""
    span = float(times[-1] - times[0])
    if stated := series.request.period:
        stated /= unit.seconds if isinstance(stated, Seconds) else 1
        if span > stated * (1 + 1e-9):
            raise InputError(
                f"period: {stated:g} is shorter than the {span:g} that the frames span"
            )
        return stated
    period = (
        span if len(times) > 2 and series.ends_alike() else span * len(times) / (len(times) - 1)
    )
    if series.time_axis and series.time_axis.origin:
        # Months differ in length, so twelve of their mean step miss a year.
        year = dates.DAYS_IN_A_YEAR.get(series.time_axis.origin.calendar, 365.2425) * dates.DAY
        year /= unit.seconds
        if span < year and abs(period - year) < 0.01 * year:
            return year
    return period
