"""Arranges a table with a row for each point, or for each time, as arrays along its axes."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import MEASURED_TOO, axis_by_name
from hoc_petsc.data.cf.selection import selected
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.request import Request
from hoc_petsc.errors import InputError
from hoc_petsc.problem.data import table_dates
from hoc_petsc.problem.data.columns import Column, Columns, Header, find_header, read_columns
from hoc_petsc.problem.data.delimited import head_and_tail, once_per_version
from hoc_petsc.problem.data.grid_tables import grid_table

# With fewer of a grid's points than this, the rows are scattered, not a grid with gaps.
_LEAST_FILLED = 0.2
_DATE_PARTS = (
    "year|yyyy|yy|yr",
    "month|mo|mon|mm",
    "day|dd",
    "hour|hh|hr",
    "minute|min|mm|mn",
    "second|sec|ss",
)
_COUNTERS = r"|index|idx|id|no\.?|nr\.?|row|record|#|unnamed: \d+"


class _Key(NamedTuple):
    """A dimension: its value in each row, and the columns that gave it."""

    name: str
    values: Array
    attributes: dict[str, Any]
    columns: Sequence[Column]


@once_per_version
def column_table(path: Path, request: Request, nodes: tuple[int, ...]) -> Dataset | None:
    """None if the text is a bare grid of numbers."""
    chosen = [*request.select, *request.index]
    header = find_header(path, [*filter(None, [request.variable]), *request.axes.values(), *chosen])
    if header is None or (request.plain and not request.variable and _is_grid(path, header, nodes)):
        return None
    table = read_columns(path, header)
    keys = _keys(table, request)
    if not keys and not request.variable and len(nodes) != 1:
        return None
    keys = keys or [_Key("row", np.arange(len(table.lines)), {}, ())]
    # Each station, say, may have times of its own, so the other stations' rows go first.
    rows = np.ones(len(table.lines), bool)
    for name, value in request.select.items():
        for key in keys:
            if _called(table, name) in key.columns:
                levels, which = _levels(key.values)
                coordinate = Variable.of(key.name, [key.name], levels, **key.attributes)
                rows &= which == selected(key.name, coordinate, value)[0]
    return _arranged(table, [key._replace(values=key.values[rows]) for key in keys], rows)


def _is_grid(path: Path, header: Header, nodes: tuple[int, ...]) -> bool:
    """Whatever heads a grid with a value for each node, it is that grid."""
    if not nodes:
        return False
    names = [heading.name for heading in header.headings]
    heads_columns = len(names) == header.width
    if table_dates.is_date(_last_row_starts(path, header)):
        return False
    is_table = any(map(axis_by_name, names))
    is_table |= len(nodes) == 1 and heads_columns and 1 < header.width < nodes[0] and all(names)
    try:
        return not is_table or grid_table(path, nodes).shape == nodes
    except InputError:
        return not heads_columns or header.width == nodes[-1]


def _last_row_starts(path: Path, header: Header) -> str:
    return head_and_tail(path)[1][-1].split(header.delimiter)[0].strip('" ')


def _called(table: Columns, name: str) -> Column | None:
    exact = [each for each in table.columns if name in each.heading[:2]]
    alike = exact or [each for each in table.columns if each.heading.is_called(name)]
    if len(alike) > 1:
        raise InputError(f"{len(alike)} columns are called '{name}'")
    return alike[0] if alike else None


def _keys(table: Columns, request: Request) -> list[_Key]:
    stated = {}
    for name in (*request.axes.values(), *request.select, *request.index):
        if column := _called(table, name):
            stated[name] = column
        elif name in request.axes.values() or not axis_by_name(name):
            names = ", ".join(each.heading.text for each in table.columns if each.heading.text)
            raise InputError(f"it has no column '{name}'; it has {names}")
    wanted = _called(table, request.variable) if request.variable else None
    free = [each for each in table.columns if each not in (wanted, *stated.values())]
    axes = {axis: stated[name] for axis, name in request.axes.items()}
    clock = [axes.pop("t")] if "t" in axes else []
    if not clock:
        clock = [each for each in stated.values() if axis_by_name(each.heading.name) == "t"]
    time = _time(table, clock, free, request.dates)
    taken = list(time.columns if time else ())
    for axis in "xyz":
        named = [c for c in free if axis_by_name(c.heading.name) == axis and c not in taken]
        if named and axis not in axes and named[0].is_numeric:
            axes[axis] = named[0]
    others = [column for column in stated.values() if column not in taken]
    columns = dict.fromkeys([*others, *(axes[axis] for axis in "zyx" if axis in axes)])
    keys = [*filter(None, [time]), *(_key(table, column) for column in columns)]
    # A depth or a height is an axis only where the other columns do not tell the rows apart.
    for key in keys:
        doubtful = key.columns[0] in free and re.fullmatch(MEASURED_TOO, key.name.lower())
        rest = [each for each in keys if each is not key]
        if doubtful and rest and _are_distinct(rest):
            return rest
    return keys


def _are_distinct(keys: Sequence[_Key]) -> bool:
    places = np.column_stack([_levels(key.values)[1] for key in keys])
    return len(np.unique(places, axis=0)) == len(places)


def _key(table: Columns, column: Column) -> _Key:
    heading = column.heading
    if not column.is_numeric:
        return _Key(heading.name, np.array(column.texts()), {}, [column])
    return _Key(heading.name, table.numbers(column), {"units": heading.units}, [column])


def _time(
    table: Columns, stated: list[Column], free: list[Column], order: str | None
) -> _Key | None:
    named = [each for each in free if axis_by_name(each.heading.name) == "t"]
    # A column called T beside one called time is a temperature.
    named.sort(key=lambda each: each.heading.name.lower() == "t")
    dated = [each for each in stated or named + free if _holds_dates(each, each in stated + named)]
    clocks = [each for each in stated + named + free if _holds_clock_times(each)]
    if stated and not dated and stated[0] in clocks:
        dated = [each for each in free if _holds_dates(each, each in named)]
    if dated:
        columns = [dated[0], *([] if ":" in "".join(dated[0].texts(50)) else clocks[:1])]
        cells = [" ".join(each) for each in zip(*(c.texts() for c in columns), strict=True)]
        said = " ".join(each.heading.text + " " + each.heading.units for each in columns).lower()
        if order is None and (found := re.search(r"\b(dd?[-/.]mm?|mm?[-/.]dd?)[-/.]y", said)):
            order = "day first" if found[1][0] == "d" else "month first"
        return _dated(columns, cells, table.lines, order, _zone(said))
    if not stated and (parts := _date_parts(free)):
        rows = zip(*(np.nan_to_num(table.numbers(each), nan=-1) for each in parts), strict=True)
        form = "{:04.0f}-{:.0f}-{:.0f} {:.0f}:{:02.0f}:{:06.3f}"
        cells = [form.format(*row, 0, 0, 0) for row in rows]
        return _dated(parts, cells, table.lines, None, 0.0)
    column = next(iter(stated or named), None)
    if column is None:
        return None
    if column in clocks:
        seconds = np.array(list(map(table_dates.seconds_on_clock, column.texts())), float)
        return _Key(column.heading.name, seconds, {"axis": "T", "_clock": True}, [column])
    if not column.is_numeric:
        table_dates.read_dates(column.texts(), table.lines.tolist(), order)
    key = _key(table, column)
    name, counted = column.heading.name.lower(), not column.heading.units
    if counted and "stamp" in name and 1e8 < np.nanmin(key.values) < 1e10:
        return key._replace(attributes={"units": "seconds since 1970-01-01"})
    if counted and name.startswith("dat") and not stated:
        raise InputError(
            f"line {table.lines[0]}: {column.heading.name} has the number {key.values[0]:.10g} "
            "for a date: save the column as dates, such as 2016-01-14 06:00"
        )
    temperature = re.fullmatch(r"(?i)(°|deg\w*|\ufffd)? ?[cfk]", column.heading.units)
    just_t = not stated and name == "t"
    if just_t and (temperature or not _tells_rows_apart(table, key, free)):
        return None
    return key._replace(attributes=key.attributes | {"axis": "T"})


def _tells_rows_apart(table: Columns, time: _Key, free: list[Column]) -> bool:
    """If no point has two rows, a column T is no time."""
    space = [each for each in free if axis_by_name(each.heading.name) in ("x", "y", "z")]
    keys = [_key(table, each) for each in space if each.is_numeric]
    return not keys or not _are_distinct(keys) or np.ptp(time.values) == 0


def _holds_dates(column: Column, named: bool) -> bool:
    cells = [cell for cell in column.texts(20) if cell]
    dates = sum(map(table_dates.is_date, cells))
    if column.is_numeric:  # Such as 20160114, if its heading says so.
        return named and column.heading.name.lower() != "t" and 0 < dates == len(cells)
    return 2 * dates > len(cells)


def _holds_clock_times(column: Column) -> bool:
    cells = [cell for cell in column.texts(20) if cell]
    return 2 * sum(table_dates.seconds_on_clock(cell) is not None for cell in cells) > len(cells)


def _date_parts(columns: list[Column]) -> list[Column]:
    parts: list[Column] = []
    for names in _DATE_PARTS:
        found = [
            c for c in columns if c not in parts and re.fullmatch(names, c.heading.name.lower())
        ]
        if not found:
            break
        parts.append(found[0])
    return parts if len(parts) >= 3 else []


def _zone(heading: str) -> float:
    found = re.search(r"(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?", heading)
    return (
        float(found[1] + "1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)) if found else 0.0
    )


def _dated(
    columns: list[Column], cells: list[str], lines: Array, order: str | None, zone: float
) -> _Key:
    instants = table_dates.read_instants(cells, lines.tolist(), order)
    day = instants[0].astype("M8[D]")
    seconds = (instants - day) / np.timedelta64(1, "s") - zone
    attributes = {"units": f"seconds since {day}", "axis": "T"}
    return _Key(columns[0].heading.name or "time", seconds, attributes, columns)


def _levels(values: Array) -> tuple[Array, Array]:
    """The distinct values in rising order, and which each row has. Round-off makes no new one."""
    levels, which = np.unique(values, return_inverse=True)
    if values.dtype.kind != "f" or len(levels) < 2:
        return levels, which
    steps = np.diff(levels)
    # Apart by far less than any real step, which a series in time may have beside long ones.
    tiny = steps <= max(1e-9 * np.nanmax(steps, initial=0), 4e-16 * np.nanmax(np.abs(levels)))
    starts = np.concatenate([[True], ~tiny])
    return levels[starts], (np.cumsum(starts) - 1)[which]


def _arranged(table: Columns, keys: list[_Key], rows: Array) -> Dataset:
    lines = table.lines[rows]
    if not len(lines):
        raise InputError("select: no row has all of those values")
    for key in keys:
        if key.values.dtype.kind == "f" and (blank := ~np.isfinite(key.values)).any():
            raise InputError(f"line {lines[blank][0]}: has no {key.name}")
    levels, places = zip(*(_levels(key.values) for key in keys), strict=True)
    shape, names = tuple(map(len, levels)), [key.name for key in keys]
    if keys[0].attributes.get("axis") == "T" and math.prod(shape) == shape[0]:
        _check_order(keys[0].values, lines)
    if math.prod(shape) * _LEAST_FILLED > len(lines):
        counts = " and ".join(f"{size} of {name}" for name, size in zip(names, shape, strict=True))
        raise InputError(
            f"its {len(lines)} rows have {counts}, so they are scattered, not on a grid: "
            "regrid them, as with scipy.interpolate.griddata, or name other columns in 'axes'"
        )
    flat = np.full(len(rows), -1)
    flat[rows] = np.ravel_multi_index(places, shape)
    dataset = {
        key.name: Variable.of(key.name, [key.name], line, **key.attributes)
        for key, line in zip(keys, levels, strict=True)
        if key.columns
    }
    for column in table.columns:
        heading = column.heading
        if any(column in key.columns for key in keys) or not heading.name:
            continue
        twins = sum(each.heading.name == heading.name for each in table.columns) > 1
        name = heading.text if twins else heading.name
        attributes = {"units": heading.units, "_heading": heading.text}
        attributes["_aside"] = "yes" * (
            not column.is_numeric or bool(re.fullmatch(_COUNTERS, name.lower()))
        )
        values = _OnGrid(table, column, flat, shape, names)
        dataset[name] = Variable.of(name, names, values, **attributes)
    return dataset


def _check_order(times: Array, lines: Array) -> None:
    """A log may run either way, but not both: that is a slip in a date, or a change of clocks."""
    steps = np.diff(times)
    wrong = steps < 0 if 2 * np.sum(steps < 0) <= np.sum(steps != 0) else steps > 0
    if wrong.any():
        at = wrong.argmax()
        raise InputError(
            f"the times are out of order in lines {lines[at]} and {lines[at + 1]}: "
            "mend or sort the rows"
        )


class _OnGrid:
    """A column as an array. It is checked only if it is read, so unused ones may hold anything."""

    dtype = np.dtype(float)

    def __init__(
        self, table: Columns, column: Column, flat: Array, shape: tuple[int, ...], names: list[str]
    ):
        self.shape = shape
        self._arguments = table, column, flat, names
        self._values: Array | None = None

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        if self._values is None:
            table, column, flat, names = self._arguments
            numbers = table.numbers(column)
            values = np.full(math.prod(self.shape), np.nan)
            given = np.flatnonzero(~np.isnan(numbers) & (flat >= 0))
            values[flat[given]] = numbers[given]
            if len(clashes := given[values[flat[given]] != numbers[given]]):
                first, last = table.lines[[clashes[0], given[flat[given] == flat[clashes[0]]][-1]]]
                raise InputError(
                    f"lines {first} and {last} have the same {' and '.join(names)}, repeated with "
                    f"different values of {column.heading.name}: remove one, or if another column "
                    "tells them apart, name it in 'select' or 'axes'"
                )
            self._values = values.reshape(self.shape)
        return np.asarray(self._values[index])
