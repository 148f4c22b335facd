"""Finds the columns that say where and when each row of a table is."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import MEASURED_TOO, axis_by_name
from hoc_petsc.data.cf.time_zones import zone_in
from hoc_petsc.data.cf.written_dates import is_date, read_instants, seconds_on_clock
from hoc_petsc.data.readers.tables.columns import Column
from hoc_petsc.data.request import Request
from hoc_petsc.errors import InputError

_DATE_PARTS = (
    "year|yyyy|yy|yr",
    "month|mo|mon|mm",
    "day|dd",
    "hour|hh|hr",
    "minute|min|mm|mn",
    "second|sec|ss",
)
_ZONE_COLUMN = r"(?i)tz(_cd)?|time[_ ]?zone"


class Key(NamedTuple):
    """A dimension: its value in each row, and the columns that gave it."""

    name: str
    values: Array
    attributes: dict[str, Any]
    columns: Sequence[Column]

    @classmethod
    def of(cls, column: Column) -> "Key":
        if not column.is_numeric:
            return cls(column.name, np.array(column.cells), {}, [column])
        return cls(column.name, column.numbers(), {"units": column.heading.units}, [column])

    def levels(self) -> tuple[Array, Array]:
        """Its distinct values, rising, and which each row has. Round-off makes no new one."""
        levels, which = np.unique(self.values, return_inverse=True)
        if levels.dtype.kind != "f" or len(levels) < 2:
            return levels, which
        steps = np.diff(levels)
        # Apart by far less than any real step, which a series in time may have beside long ones.
        tiny = steps <= max(1e-9 * np.nanmax(steps, initial=0), 4e-16 * np.nanmax(np.abs(levels)))
        starts = np.concatenate([[True], ~tiny])
        return levels[starts], (np.cumsum(starts) - 1)[which]


def column_called(table: list[Column], name: str) -> Column | None:
    exact = [each for each in table if name in (each.heading.text, each.name)]
    alike = exact or [each for each in table if each.heading.is_called(name)]
    if len(alike) > 1:
        raise InputError(f"{len(alike)} columns are called '{name}'")
    return alike[0] if alike else None


def keys_of(table: list[Column], request: Request) -> list[Key]:
    stated = {}
    for name in (*request.axes.values(), *request.select, *request.index):
        if column := column_called(table, name):
            stated[name] = column
        elif name in request.axes.values() or not axis_by_name(name):
            names = ", ".join(each.heading.text for each in table if each.heading.text)
            raise InputError(f"it has no column '{name}'; it has {names}")
    wanted = column_called(table, request.variable) if request.variable else None
    free = [each for each in table if each not in (wanted, *stated.values())]
    axes = {axis: stated[name] for axis, name in request.axes.items()}
    clock = [axes.pop("t")] if "t" in axes else _along("t", list(stated.values()))
    time = _time(clock, free, request.dates)
    taken = time.columns if time else ()
    for axis in "xyz":
        named = [each for each in _along(axis, free) if each not in taken]
        if named and named[0].is_numeric:
            axes.setdefault(axis, named[0])
    others = [column for column in stated.values() if column not in taken]
    columns = dict.fromkeys([*others, *(axes[axis] for axis in "zyx" if axis in axes)])
    keys = [*filter(None, [time]), *map(Key.of, columns)]
    # A depth or a height is an axis only where the other columns do not tell the rows apart.
    for key in keys:
        doubtful = key.columns[0] in free and re.fullmatch(MEASURED_TOO, key.name.lower())
        rest = [each for each in keys if each is not key]
        if doubtful and _tell_rows_apart(rest):
            return rest
    return keys


def _along(axis: str, columns: list[Column]) -> list[Column]:
    return [each for each in columns if axis_by_name(each.name) == axis]


def _tell_rows_apart(keys: Sequence[Key]) -> bool:
    places = np.transpose([key.levels()[1] for key in keys])
    return bool(keys) and len(np.unique(places, axis=0)) == len(places)


def _time(stated: list[Column], free: list[Column], order: str | None) -> Key | None:
    # A column called T beside one called time is a temperature.
    named = sorted(_along("t", free), key=lambda each: each.name.lower() == "t")
    clocks = [each for each in stated + named + free if each.is_mostly(_is_clock_time)]
    candidates = free if stated and stated[0] in clocks else stated or named + free
    dated = [each for each in candidates if _holds_dates(each, each in stated + named)]
    if dated:
        columns = dated[:1] if ":" in "".join(dated[0].sample) else dated[:1] + clocks[:1]
        cells = [" ".join(row) for row in zip(*(each.cells for each in columns), strict=True)]
        return _dates(columns, cells, free, order)
    if not stated and (parts := _date_parts(free)):
        rows = zip(*(np.nan_to_num(each.numbers(), nan=-1) for each in parts), strict=True)
        form = "{:04.0f}-{:.0f}-{:.0f} {:.0f}:{:02.0f}:{:06.3f}"
        return _dates(parts, [form.format(*row, 0, 0, 0) for row in rows], free, None)
    if not stated and not named:
        return None
    column = (stated or named)[0]
    if column in clocks:
        seconds = np.array(list(map(seconds_on_clock, column.cells)), float)
        return Key(column.name, seconds, {"axis": "T", "_clock": True}, [column])
    if not column.is_numeric:
        return _dates([column], column.cells, free, order)
    return _numbered_time(Key.of(column), bool(stated), free)


def _numbered_time(key: Key, is_stated: bool, free: list[Column]) -> Key | None:
    name, units = key.name.lower(), key.attributes["units"]
    if not units and "stamp" in name and 1e8 < np.nanmin(key.values) < 1e10:
        return key._replace(attributes={"units": "seconds since 1970-01-01"})
    if not units and name.startswith("dat") and not is_stated:
        raise InputError(
            f"line {key.columns[0].lines[0]}: {key.name} has the number {key.values[0]:.10g} "
            "for a date: save the column as dates, such as 2016-01-14 06:00"
        )
    if name == "t" and not is_stated:
        # T is a temperature if its units say so, or if it varies and no point has two rows.
        space = [Key.of(each) for axis in "xyz" for each in _along(axis, free) if each.is_numeric]
        in_degrees = re.fullmatch(r"(?i)(°|deg\w*|\ufffd)? ?[cfk]", units)
        if in_degrees or (_tell_rows_apart(space) and np.ptp(key.values) != 0):
            return None
    return key._replace(attributes=key.attributes | {"axis": "T"})


def _is_clock_time(cell: str) -> bool:
    return seconds_on_clock(cell) is not None


def _holds_dates(column: Column, is_named: bool) -> bool:
    if column.is_numeric:  # Such as 20160114, if its heading says so.
        return is_named and column.name.lower() != "t" and all(map(is_date, column.sample))
    return column.is_mostly(is_date)


def _date_parts(columns: list[Column]) -> list[Column]:
    parts: list[Column] = []
    for names in _DATE_PARTS:
        found = [c for c in columns if c not in parts and re.fullmatch(names, c.name.lower())]
        if not found:
            break
        parts.append(found[0])
    return parts if len(parts) >= 3 else []


def _dates(columns: list[Column], cells: list[str], free: list[Column], order: str | None) -> Key:
    headings = " ".join(f"{each.heading.text} ({each.heading.units})" for each in columns)
    if not order and (found := re.search(r"\b(dd?[-/.]mm?|mm?[-/.]dd?)[-/.]y", headings.lower())):
        order = "day first" if found[1][0] == "d" else "month first"
    zones = [zone_in(headings)] * len(cells)
    if not zones[0] and (listed := [c for c in free if re.fullmatch(_ZONE_COLUMN, c.name)]):
        zones = [cell.lower() for cell in listed[0].cells]
    instants = read_instants(cells, columns[0].lines.tolist(), order, zones)
    day = instants[0].astype("M8[D]")
    seconds = (instants - day) / np.timedelta64(1, "s")
    attributes = {"units": f"seconds since {day}", "axis": "T"}
    return Key(columns[0].name or "time", seconds, attributes, columns)
