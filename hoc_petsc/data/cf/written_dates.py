"""Dates as tables spell them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import Date, date_of
from hoc_petsc.data.cf.time_zones import ZONE_NAME, fixed_offset, in_utc
from hoc_petsc.errors import InputError, at

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
    rf"\s*[(\[]?(?P<zone>{ZONE_NAME})?[)\]]?"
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
        r"(?:[t_ ]?(?P<hour>\d\d):?(?P<minute>\d\d)?:?(?P<second>\d\d)?)?(?:\.0+)?(?P<utc>z)?"
    )
)

# The named groups of those patterns, with "" for each that is absent.
Parts = dict[str, str]


def _parts(cell: str) -> Parts:
    text = " ".join(cell.lower().split())
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    return found.groupdict("") if found else {}


def is_date(cell: str) -> bool:
    return bool(_parts(cell))


def seconds_on_clock(cell: str) -> float | None:
    """Of "06:10" or "6:10:30 PM"."""
    found = re.fullmatch(_CLOCK, cell.lower()) if ":" in cell else None
    if not found or (seconds := _seconds(found.groupdict(""))) is None:
        return None
    return seconds - (fixed_offset(_zone(found.groupdict(""), "")) or 0)


def _seconds(parts: Parts) -> float | None:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float(parts["second"].replace(",", ".") or 0)
    if minute >= 60 or second >= 61 or (parts.get("half") and hour > 12):
        return None
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    return 3600 * hour + 60 * minute + second


def read_instants(
    cells: Sequence[str], lines: Sequence[int], order: str | None, zones: Sequence[str]
) -> Array:
    """As NumPy's dates in UTC. `zones` has the zone of each cell that does not give its own.

    `order` is "day first", "month first", or None to go by what the dates themselves allow.
    """
    if all(map(_PLAIN.fullmatch, cells)):
        with suppress(ValueError):  # NumPy reads ISO's spelling many times faster.
            instants = np.array([cell.removesuffix("Z") for cell in cells], "M8[us]")
            zones = ["" if "Z" in cell else zone for cell, zone in zip(cells, zones, strict=True)]
            return in_utc(instants, zones, lines)
    parts = {cell: _parts(cell) for cell in dict.fromkeys(cells)}
    day_first = order == "day first" if order else _is_day_first(list(parts.values()))
    times = {}
    for line, cell in zip(lines, cells, strict=True):
        if cell not in times:
            with at(f"line {line}"):
                times[cell] = _time(cell, parts[cell], day_first)
    zones = [_zone(parts[cell], zone) for cell, zone in zip(cells, zones, strict=True)]
    return in_utc(np.array([times[cell] for cell in cells], "M8[us]"), zones, lines)


def read_dates(cells: Sequence[str], lines: Sequence[int], order: str | None) -> list[Date]:
    instants = read_instants(cells, lines, order, [""] * len(cells))
    return list(filter(None, map(date_of, instants.tolist())))


def _zone(parts: Parts, otherwise: str) -> str:
    own = parts.get("offset") or parts["utc"] or parts.get("zone", "")
    return own if "/" in own or fixed_offset(own) is not None else otherwise or own


def _is_day_first(dates: list[Parts]) -> bool | None:
    """None if no date shows it."""
    for place in "first", "other":
        if any(int(parts.get(place, 0)) > 12 for parts in dates):
            return place == "first"
    return None


def _time(cell: str, parts: Parts, day_first: bool | None) -> datetime.datetime:
    if not parts:
        raise InputError(f"'{cell[:40]}' is not a date such as 2016-01-14 06:00")
    order = ""
    if "first" not in parts:
        day, month = parts["day"], parts["month"]
    elif day_first is False:
        month, day, order = parts["first"], parts["other"], ", read with the month first"
    else:
        day, month, order = parts["first"], parts["other"], ", read with the day first"
        # Where dates are written with points, the day comes first.
        if day_first is None and int(day) != int(month) and parts["mark"] != ".":
            raise InputError(
                f"the date '{cell}' is ambiguous, as either the day or the month may come first: "
                'add dates = "day first" or dates = "month first"'
            )
    names = [number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    year, seconds = int(parts["year"]), _seconds(parts)
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # As POSIX's strptime does.
    with suppress(ValueError, OverflowError):
        midnight = datetime.datetime(year, names[0] if names else int(month), int(day))
        if seconds is not None and int(parts["hour"] or 0) <= 24:
            return midnight + datetime.timedelta(seconds=seconds)
    raise InputError(f"there is no such date as '{cell}'{order}")
