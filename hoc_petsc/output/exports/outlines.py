"""Where a field passed a threshold, as the polygons of a GeoJSON file."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import contourpy
import numpy as np
import pyproj
import shapely

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import rounded_label
from hoc_petsc.errors import InputError
from hoc_petsc.output.exports.placement import DEGREES, Placement, layers_of
from hoc_petsc.output.stored import Plane, Stored


def write_outline(
    stored: Stored,
    fields: Sequence[str],
    frame: int | None,
    layer: int | None,
    threshold: float | None,
    placement: Placement,
    path: Path,
) -> None:
    """Of a frame, or with none of the whole run; of a layer, or with none of any layer."""
    levels = {each: stored.threshold(each) if threshold is None else threshold for each in fields}
    fields = [field for field in fields if levels[field] is not None]
    if not fields:
        raise InputError("has no output.threshold: give one with --threshold")
    if frame is None:
        fields = stored.fields_with_map(fields, ["max", *["arrival"] * (threshold is None)])
    features = []
    for field in fields:
        kind = "max" if "max" in stored.maps(field) else "arrival"
        plane: Plane = kind if frame is None else frame
        if plane == "arrival":  # It says only which nodes were reached.
            water = layers_of(stored, field, 0, layer)
            times = layers_of(stored, field, plane, layer)
            excesses = [np.isfinite(times[n]) - 0.5 + 0 * water[n] for n in water]
        else:
            layers = layers_of(stored, field, plane, layer).values()
            excesses = [each.astype(float) - levels[field] for each in layers]
        shape = _placed(_above_zero(np.fmax.reduce(excesses), placement.whole_cells), placement)
        ends = stored.maps(field)[kind].interval if frame is None else stored.times[[frame] * 2]
        spelt = [rounded_label(stored.epoch, t) if stored.epoch else t for t in ends.tolist()]
        about = {"field": field, "threshold": levels[field], "start": spelt[0], "end": spelt[1]}
        about |= {"units": getattr(stored.dataset[field], "units", "")}
        geometry = shapely.geometry.mapping(shape)
        features.append({"type": "Feature", "properties": about, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")


def _with_faces(values: Array) -> Array:
    """Twice as fine: on each face and corner of a cell, the mean of the fluid nodes beside it."""

    def spread(rows: Array) -> Array:
        finer = np.zeros((2 * len(rows) + 1, rows.shape[1]))
        for first in range(3):
            finer[first : first + 2 * len(rows) : 2] += rows
        return finer.T

    sums, counts = (spread(spread(each)) for each in (np.nan_to_num(values), np.isfinite(values)))
    return sums / np.where(counts > 0, counts, np.nan)


def _above_zero(excess: Array, whole_cells: bool) -> list[Any]:
    """Polygons in node numbers. They reach the shore, even in a channel that is one cell wide."""
    found = np.argwhere(excess > 0)
    if not len(found):
        return []
    window = tuple(map(slice, np.maximum(found.min(0) - 1, 0), found.max(0) + 2))
    finer = _with_faces(excess[window])
    rows, columns = (
        part.start + np.arange(count) / 2 - 0.5
        for part, count in zip(window, finer.shape, strict=True)
    )
    if not whole_cells:
        finer[(rows < 0) | (rows > len(excess) - 1)] = np.nan
        finer[:, (columns < 0) | (columns > excess.shape[1] - 1)] = np.nan
    contours = contourpy.contour_generator(
        columns, rows, finer, name="serial", corner_mask=False, fill_type="OuterOffset"
    )
    points, offsets = contours.filled(0, 2 * np.nanmax(finer))[:2]
    rings = (
        np.split(np.asarray(a), np.asarray(b)[1:-1]) for a, b in zip(points, offsets, strict=True)
    )
    return [shapely.Polygon(shell, holes) for shell, *holes in rings]


def _placed(polygons: Sequence[Any], placement: Placement) -> Any:
    """As RFC 7946 asks: in degrees, cut at the date line, and with the inside on the left."""
    parts = shapely.transform(np.array(polygons, object), lambda at: placement.at(*at.T).T)
    if placement.crs:
        transformer = pyproj.Transformer.from_crs(placement.crs, DEGREES, always_xy=True)
        parts = shapely.transform(parts, lambda at: np.column_stack(transformer.transform(*at.T)))
        if not (np.abs(shapely.get_coordinates(parts)) <= [720, 90]).all():
            raise InputError(f"its x and y are not places in {placement.crs.name}")
        parts = np.array([piece for each in parts for piece in _on_the_globe(each)], object)
    valid = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    joined = shapely.get_parts(shapely.union_all(valid[shapely.area(valid) > 0]))
    return shapely.MultiPolygon([shapely.geometry.polygon.orient(each) for each in joined])


def _on_the_globe(polygon: Any) -> list[Any]:
    """Its parts within 180 degrees of Greenwich."""

    def within(ring: Any) -> Any:
        points = shapely.get_coordinates(ring)
        points[:, 0] = np.unwrap(points[:, 0], period=360)
        if abs(points[-1, 0] - points[0, 0]) > 180:  # It goes round a pole.
            pole = np.copysign(90, points[:, 1].mean())
            points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
        area = shapely.make_valid(shapely.Polygon(points))
        turned = [shapely.affinity.translate(area, turn) for turn in range(-720, 721, 360)]
        return shapely.union_all(shapely.intersection(turned, shapely.box(-180, -90, 180, 90)))

    holes = shapely.union_all([within(ring) for ring in polygon.interiors])
    return list(shapely.get_parts(within(polygon.exterior).difference(holes)))
