"""Dates and durations: how they are written, and their distance from a run's start."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.errors import InputError, suggest

DAY = 86400.0
# CF's calendars, by each of their names.
CALENDARS = {
    "standard": "standard",
    "gregorian": "standard",
    "proleptic_gregorian": "proleptic_gregorian",
    "julian": "julian",
    "noleap": "noleap",
    "365_day": "noleap",
    "all_leap": "all_leap",
    "366_day": "all_leap",
    "360_day": "360_day",
}
DAYS_IN_A_YEAR = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
_SECONDS = {
    spelling: seconds
    for spellings, seconds in {
        "ms millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": DAY,
        "week weeks": 7 * DAY,
    }.items()
    for spelling in spellings.split()
}
_YEARS = ("yr", "yrs", "year", "years")
_AMOUNT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+)\s*")
_ISO = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)(?:(?:T|\s+)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([-+])(\d\d?):?(\d\d)?)?|\s*(?:Z|UTC|GMT))?",
    re.IGNORECASE,
)

# As formulas, 2026/10/5 and 5-10-2026 would be numbers. But 3600/10/2 is one.
_YEAR, _PART = r"(?:1[6-9]|2[0-2])\d\d", r"[0-3]?\d"
_YEAR_FIRST = rf"({_YEAR})([-/.])({_PART})\2({_PART})"
_IN_A_FORMULA = re.compile(
    rf"(?<![\w.])(?:{_YEAR_FIRST}|{_PART}([-/.]){_PART}\5{_YEAR})(?![\d.])", re.ASCII
)
_UNCLEAR = re.compile(
    rf"({_PART}([-/.]){_PART}\2\d\d|{_YEAR}-[01]\d)( .*)?"
    rf"|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ,.]+(\d+\w*[ ,]+)?{_YEAR}.*"
    rf"|{_PART}-[a-z]{{3}}-{_YEAR}.*|{_PART}:\d\d(:\d\d)?",
    re.IGNORECASE,
)


class Seconds(float):
    """A number that was stated as a duration, and so is not yet in the unit of t."""


class TimeUnit(NamedTuple):
    """The unit of t, by its name in the plural. Without a name, the problem does not state it."""

    name: str = ""
    seconds: float = 1.0

    @property
    def word(self) -> str:
        return self.name or "seconds"

    @property
    def symbol(self) -> str:
        return "s" if self.seconds == 1 else self.name

    def duration_of(self, value: Any, calendar: str = "standard") -> float | None:
        """In this unit. Where that is the year, "10 years" is 10 in any calendar."""
        seconds = duration_of(value, "standard" if self.name == "years" else calendar)
        return None if seconds is None else seconds / self.seconds


UNSTATED = TimeUnit()


class Epoch(NamedTuple):
    """The date of t = 0, as "2016-01-14 00:00:00" in UTC, its CF calendar, and the unit of t."""

    date: str
    calendar: str = "standard"
    unit: TimeUnit = UNSTATED

    def as_date(self) -> "Date":
        date = date_of(self.date)
        assert date is not None
        return date


class Date(NamedTuple):
    """A day in no particular calendar, and the seconds from its midnight in UTC."""

    year: int
    month: int
    day: int
    seconds: float = 0.0

    def in_calendar(self, calendar: str) -> Any:
        import cftime

        try:
            midnight = cftime.datetime(self.year, self.month, self.day, calendar=calendar)
        except ValueError:
            day = f"{self.year:04}-{self.month:02}-{self.day:02}"
            raise InputError(f"the {calendar} calendar has no {day}") from None
        return midnight + datetime.timedelta(seconds=self.seconds)


def _plain(value: Any) -> Any:
    """NumPy's and xarray's single dates and durations, as Python's."""
    if getattr(value, "ndim", None) == 0 and (array := np.asarray(value)).dtype.kind in "MmO":
        kind = array.dtype.kind
        return array.item() if kind == "O" else array.astype(f"{kind}8[us]").item()
    return value


def date_of(value: Any) -> Date | None:
    """The date that a value states, or None if it is something else."""
    value = _plain(value)
    if isinstance(value, str):
        found = _ISO.fullmatch(re.sub(rf"^{_YEAR_FIRST}", r"\1-\3-\4", value.strip()))
        if not found:
            return None
        *parts, sign, zone_hours, zone_minutes = found.groups("0")
        year, month, day, hour, minute, second = (float(part.replace(",", ".")) for part in parts)
        seconds = 3600 * hour + 60 * minute + second
        if minute >= 60 or second >= 61 or seconds > DAY:
            raise InputError(f"'{value}' has no such time of day")
        zone = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
        return Date(int(year), int(month), int(day), seconds - zone)
    if not all(hasattr(value, part) for part in ("year", "month", "day")):
        return None
    sizes = {"hour": 3600, "minute": 60, "second": 1, "microsecond": 1e-6}
    seconds = sum(getattr(value, part, 0) * size for part, size in sizes.items())
    if isinstance(value, datetime.datetime) and (offset := value.utcoffset()):
        seconds -= offset.total_seconds()
    return Date(value.year, value.month, value.day, seconds)


def date_within(formula: str) -> str | None:
    found = _IN_A_FORMULA.search(formula)
    return found[0] if found else None


def is_unclear_date(value: Any) -> bool:
    """Such as 5/10/2026, 5/10/26, 2026-10, 5 Oct 2026 or 06:00."""
    if not isinstance(value, str) or len(value) > 100:
        return False
    return bool(_IN_A_FORMULA.match(value.strip()) or _UNCLEAR.fullmatch(value.strip()))


def duration_of(value: Any, calendar: str = "standard") -> float | None:
    """The seconds in "90 min" or "1 day 6 h", or None if the value is something else."""
    value = _plain(value)
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if not isinstance(value, str) or len(value) > 100 or _AMOUNT.sub("", value.lower()):
        return None
    amounts = _AMOUNT.findall(value.lower())
    if any(unit in ("month", "months") for _, unit in amounts):
        raise InputError("months differ in length: give days, or a date")
    sizes = _SECONDS | dict.fromkeys(_YEARS, DAYS_IN_A_YEAR.get(calendar, 365.25) * DAY)
    if not amounts or any(unit not in sizes for _, unit in amounts):
        return None
    seconds = sum(float(amount) * sizes[unit] for amount, unit in amounts)
    return seconds if np.isfinite(seconds) else None


def time_unit(value: Any) -> TimeUnit:
    """Of any spelling that a duration takes."""
    names = ("milliseconds", "seconds", "minutes", "hours", "days", "weeks", "years")
    sizes = {duration_of(f"1 {name}"): name for name in names}
    word = str(value).strip().lower()
    seconds = duration_of(f"1 {word}") if word in (*_SECONDS, *_YEARS) else None
    if seconds is None:
        raise InputError(f"unknown unit {value!r}; {suggest(word, names)}")
    return TimeUnit(sizes[seconds], seconds)


def written(date: Date) -> str:
    """For a date that was given in UTC."""
    minutes, seconds = divmod(date.seconds, 60)
    time_axis = f"{int(minutes) // 60:02}:{int(minutes) % 60:02}:{seconds:09.6f}".removesuffix(
        ".000000"
    )
    return f"{date.year:04}-{date.month:02}-{date.day:02} {time_axis}"


def epoch_at(date: Date, calendar: str) -> Epoch:
    return Epoch(date.in_calendar(calendar).isoformat(" "), calendar)


def origin_of(epoch: Epoch) -> Any:
    """The date of t = 0, as cftime's."""
    return epoch.as_date().in_calendar(epoch.calendar)


def seconds_since(epoch: Epoch, date: Date) -> float:
    return float((date.in_calendar(epoch.calendar) - origin_of(epoch)).total_seconds())


def time_at(epoch: Epoch, date: Date) -> float:
    """The value of t at a date."""
    return seconds_since(epoch, date) / epoch.unit.seconds


def cf_attributes(epoch: Epoch) -> dict[str, Any]:
    """What makes a NetCDF variable that holds t a CF time.

    Readers of CF know no weeks or years, so those are given as days with a scale factor.
    """
    unit = epoch.unit
    word, scale = unit.word, {}
    if unit.seconds > DAY:
        word, scale = "days", {"scale_factor": unit.seconds / DAY}
    return {"units": f"{word} since {epoch.date}", "calendar": epoch.calendar} | scale


def time_label(epoch: Epoch | None, time: float) -> str:
    """ "2016-01-14 02:00", with seconds where there are any; without dates, "t = 7200"."""
    if epoch is None:
        return f"t = {time:.10g}"
    date = origin_of(epoch) + datetime.timedelta(seconds=round(time * epoch.unit.seconds, 3))
    text = str(date.isoformat(" ", "milliseconds"))
    return text.removesuffix(".000").removesuffix(":00") if text.endswith(".000") else text


def rounded_label(epoch: Epoch, time: float) -> str:
    """To the second, after the first minute."""
    seconds = time * epoch.unit.seconds
    return time_label(epoch, round(seconds) / epoch.unit.seconds if abs(seconds) > 60 else time)
