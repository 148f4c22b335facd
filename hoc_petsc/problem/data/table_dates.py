"""Dates as tables spell them."""

import calendar
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import Date
from hoc_petsc.errors import InputError

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,})[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,})[-/., ]*(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4})",
)
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?Z?)?", re.ASCII)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_FORMS = [re.compile(rf"{_WEEKDAY}{day}(?:(?:t|_|:|,?\s+(?:at )?){_CLOCK})?z?") for day in _DAYS]
_FORMS.append(
    re.compile(
        r"(?P<year>(?:1[6-9]|2[0-2])\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"
        r"(?:[t_ ]?(?P<hour>\d\d):?(?P<minute>\d\d)?:?(?P<second>\d\d)?)?z?"
    )
)


def _match(cell: str) -> re.Match[str] | None:
    text = " ".join(cell.lower().split())
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def seconds_on_clock(cell: str) -> float | None:
    """Of "06:10" or "6:10:30 PM"."""
    found = re.fullmatch(_CLOCK, cell.lower()) if ":" in cell else None
    return found and _seconds(found.groupdict())


def _seconds(parts: dict[str, str | None]) -> float | None:
    hour, minute, second, zone, zone_minutes = (
        float((parts.get(name) or "0").replace(",", "."))
        for name in ("hour", "minute", "second", "zone", "zone_minutes")
    )
    if minute >= 60 or second >= 61 or (parts.get("half") and hour > 12):
        return None
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    offset = (3600 * zone + 60 * zone_minutes) * (-1 if parts.get("sign") == "-" else 1)
    return 3600 * hour + 60 * minute + second - offset


def read_instants(cells: Sequence[str], lines: Sequence[int], order: str | None) -> Array:
    """As NumPy's dates. It reads ISO's spelling itself, which is many times faster."""
    if all(map(_PLAIN.fullmatch, cells)):
        with suppress(ValueError):
            return np.array([cell.removesuffix("Z") for cell in cells], "M8[us]")
    dates = read_dates(cells, lines, order)
    days = np.array([f"{date.year:04}-{date.month:02}-{date.day:02}" for date in dates], "M8[D]")
    return days + np.array([round(date.seconds * 1e6) for date in dates], "m8[us]")


def read_dates(cells: Sequence[str], lines: Sequence[int], order: str | None) -> list[Date]:
    """`order` is "day first", "month first", or None to go by what the dates themselves allow."""
    known: dict[str, tuple[int, dict[str, str | None]]] = {}
    for line, cell in zip(lines, cells, strict=True):
        if cell not in known:
            if not (found := _match(cell)):
                raise InputError(
                    f"line {line}: '{cell[:40]}' is not a date such as 2016-01-14 06:00"
                )
            known[cell] = line, found.groupdict()
    day_first = order == "day first" if order else _is_day_first(known)
    dates = {cell: _date(line, cell, parts, day_first) for cell, (line, parts) in known.items()}
    return [dates[cell] for cell in cells]


def _is_day_first(known: dict[str, tuple[int, dict[str, str | None]]]) -> bool:
    numeric = [
        (line, cell, int(parts["first"] or 0), int(parts["other"] or 0), parts["mark"])
        for cell, (line, parts) in known.items()
        if parts.get("first")
    ]
    if any(first > 12 for _, _, first, _, _ in numeric):
        return True
    if any(other > 12 for _, _, _, other, _ in numeric):
        return False
    for line, cell, first, other, mark in numeric:
        # Where dates are written with points, the day comes first.
        if first != other and mark != ".":
            raise InputError(
                f"line {line}: the date '{cell}' is ambiguous, as either the day or the month may "
                'come first: add dates = "day first" or dates = "month first"'
            )
    return True


def _date(line: int, cell: str, parts: dict[str, str | None], day_first: bool) -> Date:
    day, month = parts.get("day"), parts.get("month")
    if parts.get("first"):
        day, month = (parts["first"], parts["other"])[:: 1 if day_first else -1]
    assert day and month and parts["year"]
    names = [number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    number = int(month) if month.isdecimal() else (names or [0])[0]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # As POSIX's strptime does.
    seconds = _seconds(parts)
    exists = year and 1 <= number <= 12 and 1 <= int(day) <= calendar.monthrange(year, number)[1]
    if not exists or seconds is None or int(parts.get("hour") or 0) > 24:
        order = f", read with the {'day' if day_first else 'month'} first" * bool(
            parts.get("first")
        )
        raise InputError(f"line {line}: there is no such date as '{cell}'{order}")
    return Date(year, number, int(day), seconds)
