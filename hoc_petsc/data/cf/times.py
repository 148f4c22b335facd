"""The times of a file's frames, from CF's "hours since ..." or from dates of any kind."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.dates import DAY, Date, Epoch
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Variable, as_decimals
from hoc_petsc.data.cf.written_dates import read_dates
from hoc_petsc.errors import InputError

_REAL_CALENDARS = ("standard", "proleptic_gregorian")
_SINCE = re.compile(r"(\w+) +(?:since|after|from) +(-?\d+)[-/](\d+)(?:[-/](\d+))?(.*)", re.I)


class TimeAxis(NamedTuple):
    """`seconds` count from `origin`, or from t = 0 if there is none.

    If the file gives them no unit, they are `bare`: values of t, whatever its unit is.
    """

    seconds: Array
    origin: Epoch | None = None
    converted_from: str = ""
    times_of_day: bool = False
    bare: bool = False

    def label(self, frame: int) -> str:
        return dates.time_label(self.origin, float(self.seconds[frame]))

    @property
    def model_calendar(self) -> str | None:
        """Such as noleap."""
        calendar = self.origin.calendar if self.origin else "standard"
        return None if calendar in _REAL_CALENDARS else calendar

    def since(self, epoch: Epoch) -> Array:
        """The seconds from an epoch to each frame. Between calendars, a date keeps its name."""
        assert self.origin is not None
        calendars = self.origin.calendar, epoch.calendar
        if calendars[0] == calendars[1] or set(calendars) <= set(_REAL_CALENDARS):
            return self.seconds - dates.seconds_since(self.origin, epoch.as_date())
        origin = dates.origin_of(self.origin)
        named = (
            dates.date_of(origin + datetime.timedelta(seconds=s)) for s in self.seconds.tolist()
        )
        try:
            return np.array([dates.seconds_since(epoch, date) for date in named if date])
        except InputError as error:
            raise InputError(
                f"its calendar is {calendars[0]}, and in the run's, {error}: see time.calendar"
            ) from None


def time_axis_of(coordinate: Variable, order: str | None = None) -> TimeAxis:
    values: Array = np.ma.ravel(coordinate.whole())
    kind = values.dtype.kind
    if not len(values):
        raise InputError(f"it has no frames: {coordinate.name} is empty")
    if np.ma.is_masked(values) or (kind in "fmM" and np.isnan(values).any()):
        raise InputError(f"the coordinate {coordinate.name} has gaps")
    values = np.ma.getdata(values)
    if kind == "m":
        return TimeAxis(values / np.timedelta64(1, "s"))
    if kind == "M":
        day = values[0].astype("M8[D]")
        return TimeAxis((values - day) / np.timedelta64(1, "s"), Epoch(f"{day} 00:00:00"))
    if kind not in "iuf":
        return _of_dates(values.tolist(), order)
    if found := _SINCE.fullmatch(coordinate.units):
        return _of_offsets(values, found, coordinate.text("calendar").lower() or "standard")
    if "%Y" in coordinate.units or re.search(r"\b(since|after)\b", coordinate.units):
        raise InputError(
            f"the units of {coordinate.name}, '{coordinate.units}', are not like "
            "'hours since 2016-01-14 00:00'"
        )
    measure = measure_of(coordinate.units)
    if re.fullmatch(r"(?i)months?", coordinate.units):
        raise InputError(f"{coordinate.name} is in months, which differ in length")
    factor = measure.factor if measure.kind == "time" else 1.0
    converted = coordinate.units if factor != 1 else ""
    on_clock = "_clock" in coordinate.attributes
    bare = measure.kind != "time" and not on_clock
    return TimeAxis(as_decimals(values) * factor, None, converted, on_clock, bare)


def _of_dates(values: list[object], order: str | None) -> TimeAxis:
    """Of cftime's or Python's dates, or of texts."""
    calendar = getattr(values[0], "calendar", "standard")
    if isinstance(values[0], str | bytes):
        texts = [each.decode() if isinstance(each, bytes) else str(each) for each in values]
        found = read_dates(texts, range(1, len(texts) + 1), order)
    else:
        found = list(filter(None, map(dates.date_of, values)))
    if len(found) < len(values):
        raise InputError("its times are neither numbers nor dates")
    origin = dates.epoch_at(Date(*found[0][:3]), dates.CALENDARS[calendar])
    return TimeAxis(np.array([dates.seconds_since(origin, date) for date in found]), origin)


def _of_offsets(values: Array, units: re.Match[str], calendar: str) -> TimeAxis:
    if calendar not in dates.CALENDARS:
        raise InputError(f"its calendar, '{calendar}', is none of {', '.join(dates.CALENDARS)}")
    calendar = dates.CALENDARS[calendar]
    unit, year, month, day, rest = units.groups("1")
    if calendar == "360_day" and unit.lower().startswith("month"):
        size = 30 * DAY
    elif unit.lower().startswith(("month", "y")):
        raise InputError(f"its times are in {unit}, which differ in length: '{units[0]}'")
    else:
        small = {"microseconds": 1e-6, "nanoseconds": 1e-9}.get(unit.lower())
        size = small or dates.duration_of(f"1 {unit}") or 0.0
    # cftime reads "2000-01-01 06" as midnight, so it is given only the calendar's arithmetic.
    rest = re.sub(r":(\d)(?!\d)", r":0\1", rest)
    date = dates.date_of(f"{int(year):04}-{month}-{day}{rest}")
    if not size or date is None or (date.year == 0 and calendar in ("standard", "julian")):
        raise InputError(f"its times are in '{units[0]}', not like 'hours since 2016-01-14 00:00'")
    seconds = values.astype(float) * size
    # A third of a day is not exact, least of all in single precision.
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    for round_number in 1.0, 60.0, 3600.0:
        rounded = np.round(seconds / round_number) * round_number
        seconds = np.where(
            np.abs(rounded - seconds) <= precision * np.abs(seconds), rounded, seconds
        )
    return TimeAxis(seconds, dates.epoch_at(date, calendar))
