"""Reads output.regions: formulas of position, and polygons from GeoJSON."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.readers.text import read_text
from hoc_petsc.data.request import is_data
from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.formulas.quantities import Inputs, Quantity
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.tables import Table, any_table, path_of, required, shown, table_of
from hoc_petsc.problem.values import Scope

_SUFFIXES = (".geojson", ".json")
_MOST_BYTES = 2**28


class Outline(Quantity):
    """1 within some polygons in x and y, at any height. `shape` is shapely's."""

    variables = frozenset("xy")

    def __init__(self, label: str, shape: Any, path: Path | None):
        self.label, self.shape, self.path = label, shape, path

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        import shapely

        shapely.prepare(self.shape)
        return lambda: 1.0 * shapely.intersects_xy(self.shape, fixed["x"], fixed["y"])

    def signature(self, probes: Inputs) -> list[float]:
        return [self.shape.area, *self.shape.bounds]


def read_regions(scope: Scope, output: Table, grid: Grid, folder: Path) -> dict[str, Quantity]:
    with at("output.regions"):
        stated = any_table(output.get("regions", {}))
        if not all(isinstance(name, str) and name.strip() for name in stated):
            raise InputError('each region needs a name, as in { bay = "x > 1600" }')
    regions: dict[str, Quantity] = {}
    for name, value in stated.items():
        key = f"output.regions.{name}"
        is_file = isinstance(value, str) and value.strip().lower().endswith(_SUFFIXES)
        if is_file or isinstance(value, Mapping | Path) or hasattr(value, "__geo_interface__"):
            with at(key):
                regions[name] = _outline(scope.label(key), value, grid, folder)
        elif is_data(value):
            raise InputError(f"{key}: make the array a parameter, and compare it in a formula")
        else:
            regions[name] = scope.quantity(key, value, scope.space, "fluid")
    return regions


def _outline(label: str, value: Any, grid: Grid, folder: Path) -> Outline:
    if len(grid.axes) < 2:
        raise InputError("polygons need two axes: give a formula of x")
    value = getattr(value, "__geo_interface__", value)
    if isinstance(value, Mapping) and "type" in value:
        return Outline(label, _shape(value, {}, grid), None)
    table = table_of(value, ("file", "select")) if isinstance(value, Mapping) else {"file": value}
    with at("file"):
        path = folder / path_of(required(table, "file"))
    with at("select"):
        select = any_table(table.get("select", {}))
    text = read_text(path, _MOST_BYTES)
    with at(str(path)):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"is not GeoJSON ({error}). ogr2ogr converts other polygons. A mask on a grid "
                "can be a parameter, which a formula compares"
            ) from None
        return Outline(label, _shape(document, select, grid), path)


def _shape(document: Any, select: Table, grid: Grid) -> Any:
    """The union of its polygons. One that crosses itself is mended."""
    import shapely

    try:
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        stated = [each.get("geometry", each) for each in _selected(features, select)]
        parts = [shapely.force_2d(shapely.geometry.shape(each)) for each in stated if each]
        mended = shapely.get_parts(shapely.get_parts(shapely.make_valid(np.array(parts, object))))
        shape = shapely.union_all(mended[shapely.area(mended) > 0])
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as bad:
        raise InputError(f"is not GeoJSON ({type(bad).__name__}: {bad})") from None
    if shape.is_empty:
        raise InputError("has no polygon: points and lines enclose nothing")
    return _in_degrees(shape, crs, grid) if grid.coordinates == "lonlat" else shape


def _selected(features: list[Any], select: Table) -> list[Any]:
    for key, wanted in select.items():
        properties = [each.get("properties") or {} for each in features]
        values = [str(each[key]) for each in properties if key in each]
        if not values:
            known = {name for each in properties for name in each}
            raise InputError(f"no feature has the property '{key}'; {suggest(key, sorted(known))}")
        pairs = zip(features, properties, strict=True)
        features = [each for each, own in pairs if own.get(key) in (wanted, str(wanted))]
        if not features:
            hint = suggest(str(wanted), values[:50])
            raise InputError(f"no feature has {key} = {shown(wanted)}; {hint}")
    return features


def _in_degrees(shape: Any, crs: Any, grid: Grid) -> Any:
    """With the grid's longitudes, whichever turn of the globe those are."""
    import shapely

    if crs:
        import pyproj

        try:
            to_degrees = pyproj.Transformer.from_crs(str(crs), "OGC:CRS84", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(f"its crs, {shown(crs)}, is unknown") from None
        # A straight edge on the map is curved in degrees.
        shape = shapely.segmentize(shape, shape.length / 1000)
        shape = shapely.transform(shape, lambda xy: np.column_stack(to_degrees.transform(*xy.T)))
    west, south, east, north = shape.bounds
    if not (west >= -360 and east <= 720 and south >= -90 and north <= 90):
        raise InputError(
            "its coordinates are not longitudes and latitudes, in that order, and it names no crs"
        )
    lower, upper = grid.axes[0].lower - 180, grid.axes[0].upper + 180
    turns = [360 * n for n in range(-3, 4) if lower <= east + 360 * n and west + 360 * n <= upper]
    return shapely.union_all([shapely.affinity.translate(shape, turn) for turn in turns])
