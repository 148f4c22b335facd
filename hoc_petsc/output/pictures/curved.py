"""A result on a flow model's cells, as a map or as a vertical section."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError
from hoc_petsc.output.pictures.frames import (
    FEWEST_NODES,
    MOST_PIXELS,
    SMALL_SPILL,
    VIEW,
    Cut,
    DrawnFrames,
    edges_of,
)
from hoc_petsc.output.stored import Plane


class CurvedFrames(DrawnFrames):
    """A cut across x or y follows that line on the map, through the cells that are nearest to it.

    A cut across z takes each column's nearest layer.
    """

    def _choose(self, cut: Cut | None) -> None:
        places = self.stored.curved
        self.in_degrees = getattr(places["x"], "units", "") == "degrees_east"
        self._step = math.ceil(max(places["x"].shape) / MOST_PIXELS)
        self.axes = {name: self._thinned(places[name], ()) for name in "xy"}
        self._middle = float(self.axes["x"].mean())
        self._layer: tuple[int, ...] = ()
        # Picks what is drawn from the nodes that are read, and says which of it is beyond them.
        self._picked: tuple[slice | Array, ...] = ()
        self._beyond: Array = np.array(False)
        self._view: list[float] = []
        if cut is None:
            return
        name, position = cut
        if name == "layer":
            self._layer, self._cut = (int(position),), f", layer {position}"
            return
        self._cut = f", {name} = {position:.6g}"
        heights = self._thinned(places["z"], ()) if "z" in places else None
        if name == "z" and heights is not None:
            self._at_height(heights, position)
        else:
            self._along_a_line(name, position, heights)
        if self._beyond.all():
            raise InputError(f"--slice: {name} = {position:g} is outside the domain")

    def _thinned(self, variable: Any, outer: tuple[int, ...]) -> Array:
        # The library is very slow to skip values along a row.
        rows = variable[(*outer, ..., slice(None, None, self._step), slice(None))]
        return rows[..., :: self._step].astype(float)

    def _at_height(self, heights: Array, height: float) -> None:
        edges = edges_of(heights, 0)
        self._beyond = (height < edges[0]) | (height > np.maximum(edges[-1], 0))
        self._picked = np.abs(heights - height).argmin(0), *np.indices(heights.shape[1:])

    def _along_a_line(self, name: str, position: float, heights: Array | None) -> None:
        from scipy.spatial import KDTree

        if self.in_degrees and name == "x":
            position -= 360 * round((position - self._middle) / 360)
        other, scale = "y" if name == "x" else "x", np.array([1, self.aspect()])
        line = np.linspace(self.axes[other].min(), self.axes[other].max(), 4 * MOST_PIXELS)
        on_line = {name: np.full(len(line), position), other: line}
        centres = np.dstack(list(self.axes.values())) * scale
        samples = np.column_stack([on_line["x"], on_line["y"]]) * scale
        distances, nearest = KDTree(centres.reshape(-1, 2)).query(samples)
        corners = np.dstack(self.corners()) * scale
        radii = np.linalg.norm(corners[1:, 1:] - centres, axis=2).ravel()[nearest]
        inside = np.flatnonzero(distances <= radii)
        if not inside.size:
            self._beyond = np.array(True)
            return
        # One sample in each cell, and one at each end of a stretch that leaves the grid.
        cells = np.where(distances <= radii, nearest, -1)[inside[0] : inside[-1] + 1]
        firsts = np.flatnonzero(np.diff(cells, prepend=-2))
        ends = np.array([firsts, np.append(firsts[1:], len(cells)) - 1])
        kept = inside[0] + np.unique(np.where(cells[firsts] < 0, ends, ends.sum(0) // 2))
        self._beyond = distances[kept] > radii[kept]
        columns = np.unravel_index(nearest[kept], centres.shape[:2])
        self._picked = (*[slice(None)] * (heights is not None), *columns)
        reach = 2 * radii[inside].max() / scale["xy".index(name)]
        self._slab = "xy".index(name), position - reach, position + reach
        self.axes = {other: line[kept]}
        if heights is not None:
            heights = heights[self._picked]
            self.axes = {other: np.broadcast_to(line[kept], heights.shape), "z": heights}

    def _read(self, variable: Any, outer: tuple[int, ...]) -> Array:
        read = self._thinned(variable, (*outer, *self._layer))
        return np.where(self._beyond, np.nan, read[self._picked])

    def close_in(self, shown: Sequence[Plane]) -> None:
        if list(self.axes) != ["x", "y"]:
            return
        spill = self._spill(shown)
        centres = np.dstack(list(self.axes.values()))
        places = np.vstack([centres[spill], *self._places()])
        if not len(places):
            return
        whole, spans = np.reshape(self.extent(), (2, 2)), np.array([places.min(0), places.max(0)])
        sizes = whole[:, 1] - whole[:, 0]
        part = float(np.max((spans[1] - spans[0]) / sizes))
        if part < SMALL_SPILL:
            half = min(max(VIEW * part, FEWEST_NODES / max(spill.shape)), 1) * sizes / 2
            middle = np.clip(spans.mean(0), whole[:, 0] + half, whole[:, 1] - half)
            self._view = np.column_stack([middle - half, middle + half]).ravel().tolist()

    @property
    def is_even(self) -> bool:
        return False

    def corners(self) -> list[Array]:
        return [edges_of(edges_of(each, 0), 1) for each in self.axes.values()]

    def extent(self) -> list[float]:
        if len(self.axes) == 1:
            return super().extent()
        return self._view or [end for each in self.corners() for end in (each.min(), each.max())]
