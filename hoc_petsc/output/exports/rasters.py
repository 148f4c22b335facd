"""A map or a frame as GeoTIFF, with a band for each field and layer. No value is interpolated."""

import importlib.util
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.errors import InputError, RunWarning
from hoc_petsc.output.exports.placement import Placement, layers_of
from hoc_petsc.output.stored import TIME_MAPS, Plane, Stored

_MOST_PIXELS = 2**25
# Nodes that are within this part of a cell of even ones are taken to be even.
_EVEN = 1e-2
# A cell that is this many pixels wide holds the centre of one, however it is turned.
_PIXELS_A_CELL = 2

# The western and northern edges, and a pixel's width and height.
_Frame = tuple[float, float, float, float]


def write_raster(
    stored: Stored,
    fields: Sequence[str],
    plane: Plane,
    layer: int | None,
    placement: Placement,
    path: Path,
) -> None:
    if importlib.util.find_spec("rasterio") is None:
        raise InputError("GeoTIFF needs an extra: pip install 'hoc-petsc[geotiff]'")
    import rasterio

    bands = [
        (stored.plane(field, plane)[0], number, values)
        for field in fields
        for number, values in layers_of(stored, field, plane, layer).items()
    ]
    frame, nodes = _own_pixels(placement) or _finer_pixels(placement)
    profile = {
        "driver": "GTiff", "height": nodes.shape[0], "width": nodes.shape[1], "count": len(bands),
        "dtype": bands[0][2].dtype.name, "nodata": math.nan, "transform": _transform(frame),
        "crs": placement.crs and placement.crs.to_wkt(), "compress": "deflate",
        "interleave": "band", "bigtiff": "if_safer",
    }  # fmt: skip
    # GDAL would take some names for addresses or archives, so it is given none.
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            for band, (variable, number, values) in enumerate(bands, 1):
                raster.write(np.append(values, values.dtype.type(np.nan))[nodes], band)
                words = getattr(variable, "long_name", variable.name)
                if isinstance(plane, int):
                    words += f", {time_label(stored.epoch, stored.times[plane])}"
                raster.set_band_description(
                    band, words + f", layer {number}" * ("z" in stored.axes)
                )
                raster.set_band_unit(band, _units(stored, variable, plane))
        path.write_bytes(memory.getbuffer())


def _units(stored: Stored, variable: Any, plane: Plane) -> str:
    if plane in TIME_MAPS and stored.epoch:
        return f"{stored.unit.word} since {stored.epoch.date}"
    return getattr(variable, "units", "")


def _transform(frame: _Frame) -> Any:
    from rasterio import Affine

    west, north, width, height = frame
    return Affine(width, 0, west, 0, -height, north)


def _own_pixels(placement: Placement) -> tuple[_Frame, Array] | None:
    """A pixel round each node, and that node's number, if the nodes are even along x and y."""
    nodes = np.arange(math.prod(placement.shape)).reshape(placement.shape)
    lows, gaps = [], []
    for dimension, places in (1, placement.x), (0, placement.y):
        own = np.moveaxis(places, dimension, -1)
        even, gap = np.linspace(own[0, 0], own[0, -1], own.shape[1], retstep=True)
        if not np.abs(own - even).max() < _EVEN * abs(gap):
            return None
        lows.append(even.min() - abs(gap) / 2)
        gaps.append(abs(gap))
        nodes = np.flip(nodes, dimension) if gap < 0 else nodes
    return (lows[0], lows[1] + len(nodes) * gaps[1], gaps[0], gaps[1]), nodes[::-1]


def _finer_pixels(placement: Placement) -> tuple[_Frame, Array]:
    """Even pixels, and the node in whose cell the centre of each lies, or -1."""
    from rasterio.features import rasterize

    lines = [np.arange(count + 1) - 0.5 for count in placement.shape[::-1]]
    if not placement.whole_cells:
        lines = [line.clip(0, len(line) - 2) for line in lines]
    corners = np.moveaxis(placement.at(*np.meshgrid(*lines)), 0, -1)
    lows, highs = corners.min((0, 1)), corners.max((0, 1))
    # Along x and along y, the longest line through each cell.
    one, other = np.diff(corners, axis=1)[:-1], np.diff(corners, axis=0)[:, :-1]
    areas = np.abs(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])
    sound = areas > 0
    widths = areas[sound, None] / np.maximum(np.abs(one), np.abs(other))[sound][:, ::-1]
    counts = _PIXELS_A_CELL * (highs - lows) / widths.min(0)
    if (excess := counts.prod() / _MOST_PIXELS) > 1:
        counts /= math.sqrt(excess)
    if excess > _PIXELS_A_CELL**2:
        message = (
            "the smallest cells are narrower than a pixel, so the GeoTIFF leaves out some of them. "
            "The result itself and --outline have them all"
        )
        warnings.warn(message, RunWarning, stacklevel=1)
    columns, rows = np.ceil(counts - 1e-6).astype(int).tolist()
    frame = lows[0], highs[1], (highs[0] - lows[0]) / columns, (highs[1] - lows[1]) / rows
    rings = (
        corners[:-1, :-1],
        corners[:-1, 1:],
        corners[1:, 1:],
        corners[1:, :-1],
        corners[:-1, :-1],
    )
    cells = (
        ({"type": "Polygon", "coordinates": [ring.tolist()]}, node)
        for node, ring in enumerate(np.stack(rings, 2).reshape(-1, 5, 2))
    )
    return frame, rasterize(cells, (rows, columns), -1, transform=_transform(frame), dtype="int32")
