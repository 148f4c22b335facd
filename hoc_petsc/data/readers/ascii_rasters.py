"""Esri's and GRASS's ASCII grids: a header that places the cells, then rows from the north."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import axis_by_name
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.readers.tables import delimited
from hoc_petsc.data.readers.tables.table_numbers import as_number, number_in
from hoc_petsc.data.readers.text import read_text
from hoc_petsc.errors import InputError

_ENTRY = re.compile(
    r"(n?cols|n?rows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?"
    r"|(?:north|south|east|west|null|type|multiplier)(?=:))[:\s]+(\S+)",
    re.IGNORECASE,
)
_SYNONYMS = {"cols": "ncols", "rows": "nrows", "nodata_value": "nodata", "null": "nodata"}
_LONGEST_HEADER = 12
_LONGEST_PROJECTION = 100_000

# The line of each entry, and its value.
RasterHeader = dict[str, delimited.Line]


@delimited.once_per_version
def ascii_raster(path: Path) -> Dataset | None:
    """None if the text has no such header. The values stand at the cells' centres."""
    header: RasterHeader = {}
    for line, text in islice(delimited.lines_of(path), _LONGEST_HEADER):
        if entry := _ENTRY.fullmatch(text.strip()):
            name = entry[1].lower().replace("centre", "center")
            header[_SYNONYMS.get(name, name)] = line, entry[2]
    if not header.keys() & {"xllcorner", "xllcenter", "cellsize", "north"}:
        return None
    rows, columns = int(_number(header, "nrows")), int(_number(header, "ncols"))
    values = _values(path, header)
    if values.size != rows * columns or not values.size:
        raise InputError(f"it has {values.size} values, not its header's {rows} rows of {columns}")
    x, y = _centres(header, "x", columns), _centres(header, "y", rows)[::-1]
    x_units, y_units = _units(path.with_suffix(".prj"))
    name = "values" if axis_by_name(path.stem) else path.stem
    return {
        "x": Variable.of("x", ["x"], x, units=x_units),
        "y": Variable.of("y", ["y"], y, units=y_units),
        name: Variable.of(name, ["y", "x"], values.reshape(rows, columns)),
    }


def _number(header: RasterHeader, *names: str) -> float:
    for name in names:
        if name in header:
            return number_in(*header[name])
    raise InputError(f"its header has no {' or '.join(names)}")


def _values(path: Path, header: RasterHeader) -> Array:
    """A row may go on over several lines."""
    last = max(line for line, _ in header.values())
    no_data = header.get("nodata", (0, "*"))[1]
    numbers = (
        np.nan if cell == no_data else number_in(line, cell)
        for line, text in delimited.lines_of(path)
        if line > last
        for cell in text.split()
    )
    values = np.fromiter(numbers, float)
    # The rows may spell it otherwise, or to the digits of single precision.
    if (mark := as_number(no_data)) is not None:
        values[np.isclose(values, mark, rtol=1e-7, atol=0)] = np.nan
    return values * (_number(header, "multiplier") if "multiplier" in header else 1)


def _centres(header: RasterHeader, axis: str, count: int) -> Array:
    if "north" in header:
        sides = ("west", "east") if axis == "x" else ("south", "north")
        lower, upper = (_number(header, side) for side in sides)
        step = (upper - lower) / count
    else:
        lower = _number(header, f"{axis}llcorner", f"{axis}llcenter")
        step = _number(header, f"d{axis}", "cellsize")
    if not step > 0:
        raise InputError(f"its header gives the cells a size of {step:g} along {axis}")
    return lower + step * (np.arange(count) + (0 if f"{axis}llcenter" in header else 0.5))


def _units(projection: Path) -> tuple[str, str]:
    """Of x and y, by the .prj file beside the grid. A projection's own unit is its last."""
    text = read_text(projection, _LONGEST_PROJECTION).strip() if projection.is_file() else ""
    if text.startswith("GEOGCS"):
        return "degrees_east", "degrees_north"
    metres = re.findall(r'\bUNIT\["[^"]*", *([\d.]+)', text.partition("VERT")[0])
    units = f"{metres[-1]} m" if metres and float(metres[-1]) != 1 else "m" * bool(metres)
    return units, units
