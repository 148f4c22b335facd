"""The time zones that tables name, and the way from their clocks to UTC."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError

_HOURS_AHEAD = {
    name: hours
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "mdt", -5: "est cdt", -4: "edt",
        0: "utc ut gmt z wet", 1: "cet mez west", 2: "cest mesz eet sast", 3: "eest", 8: "awst",
        9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
# CST, for one, is kept in both Chicago and China.
_AMBIGUOUS = r"[abcil]st|adt|ldt|[celmp]t(?! \w)|local|ortszeit|eastern|central|mountain|pacific"
_OFFSET = r"(?:utc|gmt)? ?([-+−]) ?(\d\d?(?:\.\d+)?)(?::?(\d\d))?"
_REGION = r"(?:africa|america|asia|atlantic|australia|etc|europe|indian|pacific|us)/[a-z_/-]+"
# What may follow the time of day in a cell.
ZONE_NAME = rf"{_REGION}|[a-z]{{1,4}}t|mes?z|local(?: time)?"


def zone_in(heading: str) -> str:
    """Of "Date (EST)", "time_utc" or "Time [UTC+2]". Empty if it names none."""
    names = "|".join(_HOURS_AHEAD)
    for form in rf"(?=utc|gmt|[-+−]\d\d:){_OFFSET}", _REGION, names, _AMBIGUOUS:
        found = re.finditer(rf"(?<![a-z:])(?:{form})(?![a-z.])", heading.lower())
        # Two offsets, as in "CET/CEST", make a name that is refused.
        if zones := {fixed_offset(each[0]): each[0] for each in found}:
            return "/".join(zones.values())
    unknown = re.search(r"[(\[]((?!TEXT|START)[A-Z]{2,4}T)[)\]]", heading)
    return unknown[1].lower() if unknown else ""


def fixed_offset(zone: str) -> float | None:
    """The seconds by which its clocks are ahead of UTC, if that is always the same."""
    if found := re.fullmatch(_OFFSET, zone):
        seconds = 3600 * float(found[2]) + 60 * int(found[3] or 0)
        return seconds if found[1] == "+" else -seconds
    return 3600 * _HOURS_AHEAD[zone] if zone in _HOURS_AHEAD else None


def in_utc(instants: Array, zones: Sequence[str], lines: Sequence[int]) -> Array:
    """`zones` has that of each instant, in lower case, or nothing for UTC."""
    seconds_ahead = np.zeros(len(instants))
    for zone in dict.fromkeys(filter(None, zones)):
        rows = np.array(zones) == zone
        if (offset := fixed_offset(zone)) is not None:
            seconds_ahead[rows] = offset
        elif keys := [key for key in zoneinfo.available_timezones() if key.lower() == zone]:
            seconds_ahead[rows] = _civil_offsets(instants[rows], zoneinfo.ZoneInfo(keys[0]))
        else:
            raise InputError(
                f"line {lines[rows.argmax()]}: the time zone '{zone.upper()}' is ambiguous or "
                "unknown: head the column with its offset or its place, as in Date (UTC-6) or "
                "Date (America/Chicago), or with Date (UTC) to take the times as they are"
            )
    return instants - seconds_ahead.astype("m8[s]")


def _civil_offsets(instants: Array, zone: zoneinfo.ZoneInfo) -> list[float]:
    """When summer time ends an hour comes twice, and only the order of the rows tells which."""
    offsets, stamps, twice = [], [-np.inf], None
    for time in instants.tolist():
        first, second = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        twice = time if first != second else twice
        stamps.append(first if first > stamps[-1] else second)
        offsets.append(round(time.replace(tzinfo=datetime.UTC).timestamp() - stamps[-1]))
    if twice and (np.diff(stamps) <= 0).any():
        raise InputError(
            f"clocks in {zone} changed at about {twice}, and the order of the rows does not show "
            "which side of that each is on: give each time its offset, as in 01:30-05:00"
        )
    return offsets
