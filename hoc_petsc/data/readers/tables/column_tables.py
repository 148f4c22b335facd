"""Arranges a table with a row for each point, or for each time, as arrays along its axes."""

import functools
import math
import re
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import axis_by_name
from hoc_petsc.data.cf.selection import selected
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.cf.written_dates import is_date
from hoc_petsc.data.readers.tables.columns import Column, Header, find_header, read_columns
from hoc_petsc.data.readers.tables.delimited import cells_of, head_and_tail, once_per_version
from hoc_petsc.data.readers.tables.grid_tables import grid_table
from hoc_petsc.data.readers.tables.table_keys import Key, column_called, keys_of
from hoc_petsc.data.request import Request
from hoc_petsc.errors import InputError

# With fewer of a grid's points than this, the rows are scattered, not a grid with gaps.
_LEAST_FILLED = 0.2
_COUNTERS = r"(?i)|index|idx|id|no\.?|nr\.?|row|record|#|unnamed: \d+"


@once_per_version
def column_table(path: Path, request: Request, nodes: tuple[int, ...]) -> Dataset | None:
    """None if the text is a bare grid of numbers."""
    chosen = [*request.select, *request.index]
    header = find_header(path, [*filter(None, [request.variable]), *request.axes.values(), *chosen])
    if header is None or (request.plain and not request.variable and _is_grid(path, header, nodes)):
        return None
    table = read_columns(path, header)
    keys = keys_of(table, request)
    if not keys and not request.variable and len(nodes) != 1:
        return None
    rows = np.arange(len(table[0].lines))
    keys = keys or [Key("row", rows, {}, ())]
    # Each station, say, may have times of its own, so the other stations' rows go first.
    for name, value in request.select.items():
        for key in keys:
            if column_called(table, name) in key.columns:
                levels, which = key.levels()
                coordinate = Variable.of(key.name, [key.name], levels, **key.attributes)
                rows = rows[which[rows] == selected(key.name, coordinate, value)[0]]
    if not len(rows):
        raise InputError("select: no row has all of those values")
    return _arranged(table, [key._replace(values=key.values[rows]) for key in keys], rows)


def _is_grid(path: Path, header: Header, nodes: tuple[int, ...]) -> bool:
    """Whatever heads a grid with a value for each node, it is that grid."""
    last_row = cells_of(head_and_tail(path)[1][-1], header.delimiter)
    if not nodes or any(map(is_date, last_row[:1])):
        return False
    names = [heading.name for heading in header.headings]
    heads_columns = len(names) == header.width
    is_table = any(map(axis_by_name, names))
    is_table |= len(nodes) == 1 and heads_columns and 1 < header.width < nodes[0] and all(names)
    try:
        return not is_table or grid_table(path, nodes).shape == nodes
    except InputError:
        return not heads_columns or header.width == nodes[-1]


def _arranged(table: list[Column], keys: list[Key], rows: Array) -> Dataset:
    lines = table[0].lines[rows]
    for key in keys:
        if key.values.dtype.kind == "f" and (bad := ~np.isfinite(key.values)).any():
            slip = "no" if np.isnan(key.values[bad][0]) else f"{key.values[bad][0]} for its"
            raise InputError(f"line {lines[bad][0]}: has {slip} {key.name}")
    levels, indices = zip(*(key.levels() for key in keys), strict=True)
    sizes = {key.name: len(each) for key, each in zip(keys, levels, strict=True)}
    shape = tuple(map(len, levels))
    if keys[0].attributes.get("axis") == "T" and math.prod(shape) == shape[0]:
        _check_order(keys[0].values, lines)
    if math.prod(shape) * _LEAST_FILLED > len(lines):
        counts = " and ".join(f"{size} of {name}" for name, size in sizes.items())
        raise InputError(
            f"its {len(lines)} rows have {counts}, so they are scattered, not on a grid: "
            "regrid them, as with scipy.interpolate.griddata, or name other columns in 'axes'"
        )
    dataset = {
        key.name: Variable.of(key.name, [key.name], line, **key.attributes)
        for key, line in zip(keys, levels, strict=True)
        if key.columns
    }
    places = np.ravel_multi_index(indices, shape)
    for column in table:
        if column.name and not any(column in key.columns for key in keys):
            has_twin = sum(each.name == column.name for each in table) > 1
            name = column.heading.text if has_twin else column.name
            dataset[name] = _variable(name, column, rows, places, sizes)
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


def _variable(
    name: str, column: Column, rows: Array, places: Array, sizes: dict[str, int]
) -> Variable:
    """`places` has the flat index of each of the `rows`. Unread columns may hold anything."""
    shape = tuple(sizes.values())

    @functools.cache
    def array() -> Array:
        numbers, lines = column.numbers()[rows], column.lines[rows]
        given = ~np.isnan(numbers)
        values = np.full(math.prod(shape), np.nan)
        values[places[given]] = numbers[given]
        if len(clashes := np.flatnonzero(given & (values[places] != numbers))):
            last = lines[given & (places == places[clashes[0]])][-1]
            raise InputError(
                f"lines {lines[clashes[0]]} and {last} have the same {' and '.join(sizes)}, "
                f"repeated with different values of {column.name}: remove one, or if another "
                "column tells them apart, name it in 'select' or 'axes'"
            )
        return values.reshape(shape)

    attributes = {"units": column.heading.units, "_heading": column.heading.text}
    if not column.is_numeric or re.fullmatch(_COUNTERS, name):
        attributes["_aside"] = "yes"
    return Variable(name, tuple(sizes), shape, np.dtype(float), attributes, lambda at: array()[at])
