"""Refuses a velocity from a file that the run would misread."""

import numpy as np

from hoc_petsc.data.cf.axes import is_a_models
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.layouts import flow_remedy
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.sampling.curved import CurvedData
from hoc_petsc.data.sampling.gridded import GriddedData
from hoc_petsc.errors import InputError

# A patch that is off by this part of the way that it went is misplaced: 3%, or 1.7 degrees. A UTM
# zone at middle latitudes, and a national grid, stay within it.
_MOST_ERROR = 0.03
_PLACES_SAMPLED = 5


def check_velocity_is_read_right(data: GriddedData) -> None:
    series = data.series
    if data.target.is_model_grid:
        is_speed = measure_of(series.layout.units).kind == "speed"
        if is_speed and data.curved and not (data.curved.points_east or data.curved.turned_to):
            name = series.layout.variable
            raise InputError(
                f"{series.name} lies on a turned grid, and is not known to point east or north. "
                "Give both components at the same points, with CF's standard names, as with "
                f"`ncatted -a standard_name,{name},o,c,x_wind`, or eastward_wind if it points east"
            )
    elif series.axes.keys() >= {"x", "y"} and (fault := _fault_in_a_box(data)):
        raise InputError(f"{series.name} {fault}. {flow_remedy(series.request)}")


def _fault_in_a_box(data: GriddedData) -> str:
    layout, x = data.series.layout, data.series.axes["x"]
    if layout.is_curved:
        return "lies on a projected, rotated or curvilinear grid, which a box is not"
    is_in_metres = measure_of(x.units).kind == "length"
    is_placed = is_in_metres or (x.degrees and data.target.lonlat)
    if not is_placed and any(map(is_a_models, layout.dimensions)):
        return f"is a flow model's, and {x.name} does not count metres"
    if not layout.is_mapped or x.positions is None:
        return ""
    try:
        curved = CurvedData(data.series)
    except InputError:  # Nothing then says that its map is not true.
        return ""
    grid, projection = curved.placed.grid, curved.placed.projection
    if projection and projection.is_rotated_pole:
        return "lies on a grid with a rotated pole"
    if x.degrees or curved.placed.is_aligned or not grid.is_geographic:
        return ""
    factor, turn = _distortion(data, curved)
    if abs(factor - 1) > _MOST_ERROR:
        return f"lies on a map whose lengths are up to {factor:.3g} times the true ones"
    if curved.points_east and turn > _MOST_ERROR:
        return f"points east or north, up to {np.degrees(turn):.0f} degrees from its map's axes"
    return ""


def _distortion(data: GriddedData, curved: CurvedData) -> tuple[float, float]:
    """The map factor that is furthest from 1, and the greatest angle of x to east, in the box."""
    indices, spacings = [], []
    for placed in data.axes["x"], data.axes["y"]:
        own, box = placed.data_axis, placed.axis
        assert own.positions is not None
        places = np.linspace(box.lower, box.upper, _PLACES_SAMPLED)
        at = np.searchsorted(own.positions, places).clip(0, len(own.positions) - 1)
        indices.append(own.stored[at])
        spacings.append(np.gradient(own.positions)[at])
    columns, factors, turns = indices[0], [1.0], [0.0]
    for row, height in zip(indices[1].tolist(), spacings[1], strict=True):
        patch = Patch(range(row, row + 1), range(columns.min(), columns.max() + 1))
        steps = curved.placed.grid.steps(patch)[:, :, 0, columns - columns.min()]
        factors += [*spacings[0] / np.hypot(*steps[0]), *height / np.hypot(*steps[1])]
        turns += [*np.abs(np.arctan2(*(curved.placed.signs[0] * steps[0, ::-1])))]
    return factors[int(np.nanargmax(np.abs(np.subtract(factors, 1))))], float(np.nanmax(turns))
