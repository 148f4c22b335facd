"""Where a result's columns of nodes lie on the Earth, and their values."""

from typing import Any

import numpy as np
import pyproj

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.projections import MapProjection
from hoc_petsc.errors import InputError
from hoc_petsc.output.stored import Plane, Stored

DEGREES = pyproj.CRS("EPSG:4326")
# Neighbours whose longitudes differ by more lie round a pole.
_MOST_DEGREES = 120


class Placement:
    """`x` and `y` are in `crs`, if that is known, and broadcast to [row, column].

    With `whole_cells` the end nodes are the centres of cells. A box ends at them.
    """

    def __init__(self, stored: Stored, crs: str | None):
        if len(stored.axes) == 1:
            raise InputError("has one axis, and a map needs two")
        dataset, places = stored.dataset, stored.curved
        self.whole_cells = bool(places)
        self.crs = _projection(dataset, getattr(dataset[stored.fields[0]], "grid_mapping", ""))
        if self.crs or not places:
            places = dataset.variables
        self.x, self.y = np.atleast_2d(places["x"][:]), places["y"][:]
        self.y = self.y.reshape(len(self.y), -1)
        self.shape = np.broadcast_shapes(self.x.shape, self.y.shape)
        if min(self.shape) < 2:
            raise InputError("has a single row of nodes: use a smaller output.stride")
        if not self.crs and getattr(places["x"], "units", "") == "degrees_east":
            self.crs = DEGREES
            self.x = self.x - 360 * np.round(self.x.mean() / 360)
            if any((np.abs(np.diff(self.x, axis=n)) > _MOST_DEGREES).any() for n in (0, 1)):
                raise InputError("its grid goes round a pole: run it with a flow.window")
        if crs and self.crs:
            raise InputError("has its own place on the Earth: leave out --crs")
        if crs:
            try:
                self.crs = pyproj.CRS(crs)
            except pyproj.exceptions.CRSError:
                raise InputError(f"--crs: '{crs}' is unknown: write it as EPSG:32633") from None
            if not (self.crs.is_projected or self.crs.is_geographic):
                raise InputError(f"--crs: '{crs}' is not that of a map")

    def at(self, columns: Array, rows: Array) -> Array:
        """[x or y, point] at node numbers, which need not be whole and may lie past the ends."""
        row, column = (
            np.floor(own).astype(int).clip(0, count - 2)
            for own, count in zip((rows, columns), self.shape, strict=True)
        )
        up, right = rows - row, columns - column
        return np.array(
            [
                (1 - up) * ((1 - right) * each[row, column] + right * each[row, column + 1])
                + up * ((1 - right) * each[row + 1, column] + right * each[row + 1, column + 1])
                for each in np.broadcast_arrays(self.x, self.y)
            ]
        )


def _projection(dataset: Any, name: str) -> pyproj.CRS | None:
    """None for a rotated pole too, which GeoTIFF cannot state."""
    if not name:
        return None
    projection = MapProjection(
        {key: dataset[name].getncattr(key) for key in dataset[name].ncattrs()}
    )
    return None if projection.is_rotated_pole else projection.crs


def layers_of(stored: Stored, field: str, plane: Plane, layer: int | None) -> dict[int, Array]:
    """By their numbers: one, or all. A 2D result has the layer 0."""
    variable, outer = stored.plane(field, plane)
    if len(stored.axes) == 2:
        if layer is not None:
            raise InputError("--layer: this result has no layers")
        return {0: variable[(*outer, ...)]}
    count = variable.shape[-3]
    if layer is not None and not -count <= layer < count:
        raise InputError(f"--layer: they run from 0, the lowest, to {count - 1}")
    return {n: variable[(*outer, n)] for n in (range(count) if layer is None else [layer % count])}
