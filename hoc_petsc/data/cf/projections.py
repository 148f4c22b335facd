"""A file's grid mapping: how its map coordinates become longitudes and latitudes, by pyproj."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.errors import InputError

_PROJ_TEXTS = ("proj4", "proj4_string", "proj4text", "proj4_params", "proj", "epsg_code")
_WKT_TEXTS = ("crs_wkt", "spatial_ref")
_SIZES = {"earth_radius", "semi_major_axis", *_WKT_TEXTS}


class MapProjection:
    """Map coordinates are in metres, or for a rotated pole in degrees."""

    def __init__(self, attributes: Mapping[str, Any]):
        self.attributes = dict(attributes)
        crs, self._transformer = _crs_and_transformer(
            json.dumps(self.attributes, default=lambda each: each.tolist())
        )
        self.crs = crs
        self.is_rotated_pole = bool(crs.is_geographic)
        self.is_plain = self._transformer is None
        # The metres in one of the mapping's own units.
        self.unit = 1.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        self.radii = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
        if "grid_mapping_name" not in attributes or not attributes.keys() & _SIZES:
            self.attributes |= crs.to_cf()

    def to_degrees(self, places: Array) -> Array:
        """[longitude or latitude, ...] of [x or y, ...]."""
        return self._transformed(places / self.unit, "FORWARD")

    def from_degrees(self, degrees: Array) -> Array:
        return self._transformed(degrees, "INVERSE") * self.unit

    def _transformed(self, places: Array, direction: str) -> Array:
        flat = np.array(places, float).reshape(2, -1)
        found = np.reshape(self._transformer.transform(*flat, direction=direction), places.shape)
        return np.where(np.isfinite(found), found, np.nan)


def projection_of(dataset: Dataset, variable: Variable, x_units: str) -> MapProjection | None:
    """The variable's, or else the file's only one. None for plain longitudes and latitudes."""
    named = variable.text("grid_mapping").partition(":")[0].strip()
    found = [dataset[named]] if named in dataset else []
    found = found or [each for each in dataset.values() if each.text("grid_mapping_name")]
    if len(found) != 1 or found[0].text("grid_mapping_name") == "latitude_longitude":
        return None
    attributes = {key: value for key, value in found[0].attributes.items() if key[0] != "_"}
    if not attributes.keys() & {"grid_mapping_name", *_PROJ_TEXTS, *_WKT_TEXTS}:
        return None
    # CF gives these in the coordinates' units, and pyproj takes them for metres.
    for key in attributes.keys() & {"false_easting", "false_northing"}:
        attributes[key] = float(np.ravel(attributes[key])[0]) * measure_of(x_units).factor
    try:
        projection = MapProjection(attributes)
    except InputError as error:
        raise InputError(f"its grid mapping, {found[0].name}, {error}") from None
    return None if projection.is_plain else projection


@functools.lru_cache(8)
def _crs_and_transformer(text: str) -> tuple[Any, Any]:
    import pyproj

    attributes = json.loads(text)
    crs: Any
    # Without these, pyproj spends a second in a search for Greenwich.
    usual = {"longitude_of_prime_meridian": 0.0, "prime_meridian_name": "Greenwich"}
    texts = [attributes[key] for key in _PROJ_TEXTS if key in attributes]
    try:
        # Where CF's attributes leave out the Earth's size, pyproj would take that of WGS 84.
        if texts and not attributes.keys() & _SIZES:
            crs = pyproj.CRS(texts[0])
        else:
            crs = pyproj.CRS.from_cf(usual | attributes)
        crs = crs.sub_crs_list[0] if crs.is_compound else crs
        crs = base = crs.source_crs if crs.is_bound else crs
        while base.source_crs:
            base = base.source_crs
        if not base.is_geographic:
            raise InputError("does not place the grid on the Earth")
        if base is crs:
            return crs, None
        return crs, pyproj.Transformer.from_crs(crs, base, always_xy=True)
    except KeyError as error:
        raise InputError(f"lacks the attribute {error}") from None
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"is not understood: {error}") from None
