"""The grid that a variable of a CF file lies on: by its coordinates, or its grid mapping."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import axis_of, is_geographic, is_rotated
from hoc_petsc.data.cf.coordinates import TURN, data_axis_of
from hoc_petsc.data.cf.dimensions import Dimension
from hoc_petsc.data.cf.projections import MapProjection, projection_of
from hoc_petsc.data.cf.units import check_coordinate_units, measure_of
from hoc_petsc.data.cf.variables import Dataset, Variable, as_decimals
from hoc_petsc.data.models.files import GRID_REMEDY
from hoc_petsc.data.models.horizontal import (
    HorizontalGrid,
    lines_reader,
    pair_reader,
    points_in_space,
)
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.errors import InputError

# A grid mapping is trusted if it puts cells within this many widths of the file's own longitudes.
_AGREEMENT = 0.25


class PlacedGrid(NamedTuple):
    """`signs` say whether the file's x and y rise with the columns and the rows.

    `is_aligned` is whether x and y are east and north.
    """

    grid: HorizontalGrid
    signs: tuple[float, float]
    is_aligned: bool
    projection: MapProjection | None = None
    notes: tuple[str, ...] = ()


def placed_grid(dataset: Dataset, variable: Variable, plane: Sequence[Dimension]) -> PlacedGrid:
    rows, columns = plane
    shape = rows.size, columns.size
    x, y = line_of(columns, "x"), line_of(rows, "y")
    curved = _of_fields(dataset, variable, plane)
    if x is None or y is None or not (columns.coordinate and rows.coordinate):
        if curved is None:
            raise InputError(f"{variable.name} has no coordinates: {GRID_REMEDY}")
        return PlacedGrid(curved, (1, _handedness(curved)), False)
    signs, lines = (np.sign(x[1] - x[0]), np.sign(y[1] - y[0])), lines_reader(x, y)
    if is_geographic(columns.coordinate) and not is_rotated(columns.coordinate):
        grid = HorizontalGrid(shape, lines, True, period=_period(x))
        return PlacedGrid(grid, signs, True)
    try:
        projection = projection_of(dataset, variable, columns.coordinate.units)
    except InputError as error:
        if curved and curved.is_geographic:
            return PlacedGrid(curved, signs, False, None, (f"{error}; its longitudes are used",))
        raise
    if projection:
        grid = projected_grid(projection, x, y, bool(columns.coordinate.units))
        if not (curved and curved.is_geographic) or agree(grid, curved):
            return PlacedGrid(grid, signs, False, projection)
        note = "its grid mapping does not agree with its longitudes and latitudes, which are used"
        return PlacedGrid(curved, signs, False, None, (note,))
    if curved:
        return PlacedGrid(curved, signs, False)
    if is_rotated(columns.coordinate) or measure_of(columns.coordinate.units).kind == "degrees":
        raise InputError(
            f"{columns.coordinate.name} is in degrees but no longitude, and there is no "
            f"grid_mapping to say where its pole is: {GRID_REMEDY}"
        )
    return PlacedGrid(HorizontalGrid(shape, lines, False), signs, True)


def projected_grid(
    projection: MapProjection, x: Array, y: Array, in_metres: bool = True
) -> HorizontalGrid:
    if not in_metres:
        x, y = x * projection.unit, y * projection.unit
    lines = lines_reader(x, y)
    names, units = ("projection_x_coordinate", "projection_y_coordinate"), "m"
    if projection.is_rotated_pole:
        names, units = ("grid_longitude", "grid_latitude"), "degrees"
    elif projection.unit != 1:
        units = f"{projection.unit!r} m"
    return HorizontalGrid(
        (len(y), len(x)),
        lambda patch: projection.to_degrees(lines(patch)),
        True,
        radii=projection.radii,
        grid_mapping=projection.attributes,
        map_axes=tuple(
            (line / projection.unit, {"standard_name": name, "units": units})
            for line, name in zip((x, y), names, strict=True)
        ),
    )


def agree(mapped: HorizontalGrid, stated: HorizontalGrid) -> bool:
    """Judged on the first and the last row."""
    rows, columns = map(range, mapped.shape)
    for patch in Patch(rows[:1], columns), Patch(rows[-1:], columns):
        own, other = (
            points_in_space(each.positions(patch), mapped.radii) for each in (mapped, stated)
        )
        if (np.linalg.norm(own - other, axis=0) > _AGREEMENT * mapped.widths(patch)).any():
            return False
    return True


def line_of(dimension: Dimension, axis: str) -> Array | None:
    """Its coordinates as they are stored, in metres or degrees. None if they only count cells."""
    coordinate, values = dimension.coordinate, dimension.values
    if coordinate is None or values is None or counts_cells(dimension):
        return None
    check_coordinate_units(coordinate.name, coordinate.units, axis)
    checked = data_axis_of(coordinate, values, axis, False)
    line = as_decimals(values) * checked.factor
    return np.unwrap(line, period=TURN) if checked.degrees and axis == "x" else line


def counts_cells(dimension: Dimension) -> bool:
    coordinate = dimension.coordinate
    if coordinate is None or dimension.values is None or is_geographic(coordinate):
        return False
    kind = measure_of(coordinate.units).kind
    says_so = "index" in coordinate.text("standard_name") or kind == "grid"
    return says_so or (kind == "none" and bool((np.diff(dimension.values) == 1).all()))


def _of_fields(
    dataset: Dataset, variable: Variable, plane: Sequence[Dimension]
) -> HorizontalGrid | None:
    """By two-dimensional coordinates: longitudes and latitudes if there are any."""
    names, named = {each.name for each in plane}, variable.text("coordinates").split()
    fields = [each for each in dataset.values() if set(each.dimensions[-2:]) == names]
    fields.sort(key=lambda each: (each.name not in named, len(each.shape)))
    for in_degrees in True, False:
        alike = [each for each in fields if is_geographic(each) == in_degrees]
        x, y = (next((each for each in alike if axis_of(each) == axis), None) for axis in "xy")
        if x and y:
            x, y = (_along_rows(each, plane[0].name) for each in (x, y))
            return HorizontalGrid(x.shape[-2:], pair_reader(x, y), in_degrees)
    return None


def _along_rows(variable: Variable, rows: str) -> Variable:
    """With the rows before the columns."""
    if variable.dimensions[-2] == rows:
        return variable
    return variable._replace(
        shape=(*variable.shape[:-2], *variable.shape[:-3:-1]),
        read=lambda at: variable.read((*at[:-2], at[-1], at[-2])).swapaxes(-1, -2),
    )


def _handedness(grid: HorizontalGrid) -> float:
    """1 if the rows count to the left of the columns, as y does of x."""
    rows, columns = map(range, grid.shape)
    first, second = grid.steps(Patch(rows[len(rows) // 2 :][:1], columns))
    return -1 if np.nansum(first[0] * second[1] - first[1] * second[0]) < 0 else 1


def _period(longitudes: Array) -> int:
    step = abs(longitudes[-1] - longitudes[0]) / (len(longitudes) - 1)
    count = round(TURN / step)
    return count if count <= len(longitudes) and abs(count * step - TURN) < 0.01 * step else 0
