"""WRF: winds along a projected grid, at 10 m or in one of the model's layers."""

from typing import Any

import numpy as np

from hoc_petsc.data.cf.projections import MapProjection
from hoc_petsc.data.cf.variables import Variable
from hoc_petsc.data.models.components import ComponentChoice
from hoc_petsc.data.models.files import GRID_REMEDY, ModelFiles
from hoc_petsc.data.models.flow_model import FlowModel
from hoc_petsc.data.models.horizontal import HorizontalGrid, lines_reader, pair_reader
from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.placing import agree, projected_grid
from hoc_petsc.data.models.vertical import Levels
from hoc_petsc.errors import InputError

_RADIUS = 6_370_000.0
_LAYERS, _AT_10_M = ("U", "V"), ("U10", "V10")


def read_wrf(files: ModelFiles, stated: ComponentChoice, choice: LayerChoice) -> FlowModel | None:
    usual = (_AT_10_M, _LAYERS) if choice.kind == "surface" else (_LAYERS, _AT_10_M)
    pair = stated.among(files, *usual)
    if not pair or not all("west_east" in "".join(each.dimensions[-1:]) for each in pair):
        return None
    u, v = velocity = [files.frames(each) for each in pair]
    shape = u.shape[0], v.shape[1]
    is_staggered = pair[0].dimensions[-1] != pair[1].dimensions[-1]
    return FlowModel(
        "WRF",
        _grid(files, shape, pair[0]),
        Levels(tuple(range(u.level.size if u.level else 1))),
        velocity,
        face_offsets=(0, 0) if is_staggered else None,
        # The model's own winds point along its grid. Those made from them may have been turned.
        points_east=bool(stated.points_east),
        mask=lambda patch: np.ones((1, len(patch.rows), len(patch.columns)), bool),
    )


def _grid(files: ModelFiles, shape: tuple[int, int], u: Variable) -> HorizontalGrid:
    x, y = (files.on_cells(shape, name, f"{name}_M") for name in ("XLONG", "XLAT"))
    spacing = [float(files.attributes.get(name, np.nan)) for name in ("dx", "dy")]
    lines = [
        step * (np.arange(size) + 0.5) for step, size in zip(spacing, shape[::-1], strict=True)
    ]
    if files.attributes.get("map_proj") == 0 and np.isfinite(spacing).all():
        return HorizontalGrid(shape, lines_reader(*lines), False)
    if not (x and y):
        raise InputError(f"it is WRF's, but has no XLONG and XLAT: {GRID_REMEDY}")
    if not (files.stays_put(x, u) and files.stays_put(y, u)):
        raise InputError(
            "it is a moving nest of WRF, or files of two domains: XLONG and XLAT change between "
            "frames. Give the files of one domain that stays put"
        )
    grid = HorizontalGrid(shape, pair_reader(x, y), True, radii=(_RADIUS, _RADIUS))
    if np.isfinite(spacing).all() and (mapping := _grid_mapping(files.attributes)):
        projection = MapProjection(mapping | {"earth_radius": _RADIUS})
        # XLONG is in single precision, so a whole row sets the map's origin.
        places = projection.from_degrees(grid.positions(Patch(range(1), range(shape[1]))))
        origin = np.mean(places[0] - lines[0]), np.mean(places[1]) - lines[1][0]
        mapped = projected_grid(projection, lines[0] + origin[0], lines[1] + origin[1])
        grid = mapped if agree(mapped, grid) else grid
    along_x, along_y = (files.on_cells(shape, f"MAPFAC_M{axis}", "MAPFAC_M") for axis in "XY")
    if along_x and along_y and np.isfinite(spacing).all():
        factors = pair_reader(along_x, along_y)
        grid.stated_widths = lambda patch: np.reshape(spacing, (2, 1, 1)) / factors(patch)
    return grid


def _grid_mapping(attributes: dict[str, Any]) -> dict[str, Any] | None:
    """CF's for WRF's MAP_PROJ of 1, 2 or 3."""
    keys = "truelat1", "truelat2", "stand_lon", "moad_cen_lat"
    if not attributes.keys() >= set(keys):
        return None
    first, second, meridian, origin = (float(attributes[key]) for key in keys)
    mappings: dict[Any, dict[str, Any]] = {
        1: {
            "grid_mapping_name": "lambert_conformal_conic",
            "standard_parallel": [first, second if abs(second) < 90 else first],
            "longitude_of_central_meridian": meridian,
            "latitude_of_projection_origin": origin,
        },
        2: {
            "grid_mapping_name": "polar_stereographic",
            "standard_parallel": first,
            "straight_vertical_longitude_from_pole": meridian,
            "latitude_of_projection_origin": 90.0 if first > 0 else -90.0,
        },
        3: {
            "grid_mapping_name": "mercator",
            "standard_parallel": first,
            "longitude_of_projection_origin": float(attributes.get("cen_lon", meridian)),
        },
    }
    return mappings.get(attributes.get("map_proj"))
