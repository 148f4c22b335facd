"""A flow model's own cells as a run's grid, each cut into `refine` along x and along y."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.models.output import ModelCells, ModelOutput
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.windows import over_tiles
from hoc_petsc.data.readers.large_chunks import can_fetch
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import around
from hoc_petsc.problem.grid import Grid, NodeNumbers

_CELLS_AT_ONCE = 2**20
# Interpolation reads two cells each way. One more lets a block serve its ghosts and faces too.
_MARGIN = 3


def _cubic(values: Array, dimension: int, places: Array, first: int, count: int) -> Array:
    """Between `count` cells, of which `values` has those from `first` on. Ends are extrapolated."""
    if values.shape[dimension] == 1:
        return values
    size = min(count, 4)
    start = (np.floor(places).astype(int) - 1).clip(0, count - size)
    shape = [-1 if each == dimension else 1 for each in range(3)]
    # As differences from the first, a constant stays one to the last bit.
    base = values.take(start - first, dimension)
    result = base.copy()
    for one in range(1, size):
        others = [other for other in range(size) if other != one]
        weight = np.prod([(places - start - other) / (one - other) for other in others], axis=0)
        result += weight.reshape(shape) * (values.take(start + one - first, dimension) - base)
    return result


class ModelGrid(Grid):
    """A node is the centre of a cell. A layer's length is 1: its thickness changes in time."""

    is_curved = True

    def __init__(self, output: ModelOutput, refine: int):
        self.output, self.refine = output, refine
        self._held: tuple[slice, slice, ModelCells] | None = None
        layers, rows, columns = output.shape
        nodes = [self.parts[0] * columns, self.parts[1] * rows, *[layers] * (layers > 1)]
        if min(nodes) < 2:
            raise InputError(
                f"a grid of {columns} x {rows} cells is too narrow: widen the window, or refine it"
            )
        self._located: dict[tuple[float, ...], tuple[float, ...]] = {}

        def extremes(tile: Patch, cells: ModelCells) -> Array:
            """The greatest of each."""
            places = [e for e in (cells.x, cells.y, cells.heights)[: len(nodes)] if e is not None]
            sizes = [not cells.wet.all(), -min(each.min() for each in cells.widths)]
            return np.array([*sizes, *(end for e in places for end in (-e.min(), e.max()))])

        found = self._over_cells("extremes", extremes, np.maximum)
        self.has_land, self._least_width = bool(found[0]), float(-found[1])
        lowers, uppers = (-found[2::2]).tolist(), found[3::2].tolist()
        axes = [
            Axis(name, lower, upper, count - 1, False, whole_cells=True, divisible=name != "z")
            for name, lower, upper, count in zip(AXIS_NAMES, lowers, uppers, nodes, strict=False)
        ]
        super().__init__(axes, "lonlat" if output.is_geographic else "cartesian")

    is_plain = is_separable = False

    @property
    def parts(self) -> tuple[int, int]:
        """Into how many each cell is cut, along x and along y."""
        return self.refine, self.refine

    @property
    def least_spacing(self) -> float:
        return self._least_width / self.refine

    def area_varies(self, axis: int) -> bool:
        return False  # It is asked for the sake of half cells, and these are whole.

    def _over_cells(
        self, name: object, work: Callable[[Patch, ModelCells], Any], merge: Callable[..., Any]
    ) -> Any:
        def on_tile(tile: Patch) -> Any:
            return work(tile, self.output.cells(*(slice(e.start, e.stop) for e in tile[:2])))

        layers, rows, columns = self.output.shape
        whole = Patch(range(rows), range(columns))
        return over_tiles(name, whole, on_tile, merge, max(_CELLS_AT_ONCE // layers, 1))

    def read_ahead(self, ranges: Sequence[slice], time: float | None) -> None:
        """What some nodes will need at a time, while the ranks can share the work of reading it.

        None stands for the files' first frame, whose volume a closed basin keeps.
        """
        if not can_fetch():
            return
        ends = [np.array([own.start - _MARGIN, own.stop + _MARGIN]) for own in ranges[:2]]
        rows, columns, _ = self._around(ends)
        frames = range(max(len(self.frame_times), 1))[:: -1 if self.is_mirrored else 1]
        frame = 0 if time is None else frames[around(self.frame_times, time, time).start]
        if any(each.has_large_chunks for each in self.output.series):
            with suppress(InputError):  # It is raised when the frame is needed.
                self.output.frame(frame, rows, columns)

    def _in_the_model(self, index: Array) -> Array:
        """The model's cell numbers, which need not be whole, for the run's node numbers."""
        return (index + 0.5) / self.refine - 0.5

    def _around(self, indices: NodeNumbers) -> tuple[slice, slice, ModelCells]:
        """Rows, columns and their cells, enough to interpolate to some points."""

        def reach(margin: int) -> list[slice]:
            places = map(self._in_the_model, indices[1::-1])
            return [
                slice(
                    max(min(math.floor(own.min()) - margin, count - 4), 0),
                    min(max(math.floor(own.max()) + margin + 1, 4), count),
                )
                for own, count in zip(places, self.output.shape[1:], strict=True)
            ]

        pairs = zip(self._held[:2], reach(2), strict=True) if self._held else ()
        if not self._held or not all(a.start <= b.start and b.stop <= a.stop for a, b in pairs):
            rows, columns = reach(_MARGIN)
            self._held = rows, columns, self.output.cells(rows, columns)
        return self._held

    def _interpolated(self, values: Array, indices: NodeNumbers) -> Array:
        rows, columns, _ = self._around(indices)
        for dimension, part, index in (1, rows, indices[1]), (2, columns, indices[0]):
            count = self.output.shape[dimension]
            values = _cubic(values, dimension, self._in_the_model(index), part.start, count)
        return values

    def _of_the_cell(self, values: Array, indices: NodeNumbers) -> Array:
        """The value of the model's cell that each point lies in."""
        rows, columns, _ = self._around(indices)
        for dimension, part, index in (1, rows, indices[1]), (2, columns, indices[0]):
            if values.shape[dimension] > 1:
                cells = np.ceil(self._in_the_model(index) - 0.5).astype(int)
                values = values.take(cells.clip(part.start, part.stop - 1) - part.start, dimension)
        return values

    def points(self, indices: NodeNumbers) -> dict[str, Array]:
        cells = self._around(indices)[2]
        points = {"x": self._interpolated(cells.x, indices)}
        points["y"] = self._interpolated(cells.y, indices)
        if len(indices) == 3 and cells.heights is not None:
            heights = self._of_the_cell(cells.heights, indices)
            below, above = (heights[each(indices[2]).astype(int)] for each in (np.floor, np.ceil))
            points["z"] = below + (indices[2] % 1)[:, None, None] * (above - below)
        return points

    def layer_ends(self, indices: NodeNumbers) -> tuple[Array, Array]:
        """The heights of the bottom and the top of each layer, in some columns."""
        rows, columns, cells = self._around(indices)
        thickness = self.output.frame(0, rows, columns).thickness
        assert cells.heights is not None and thickness is not None
        thickness = self._of_the_cell(thickness, indices)
        top = self._of_the_cell(cells.heights, indices)[-1] + thickness[-1] / 2
        # A stretched layer's centre is off its middle, and the sea's surface is at 0.
        top = np.where(np.abs(top) < thickness[-1] / 4, 0.0, top)
        bottoms = top - np.cumsum(thickness[::-1], axis=0)[::-1]
        return bottoms, bottoms + thickness

    def wet(self, indices: NodeNumbers) -> Array | None:
        return self._of_the_cell(self._around(indices)[2].wet, indices) if self.has_land else None

    def units(self, indices: NodeNumbers) -> list[Array | float]:
        """A gradient is stated for each metre."""
        return [1.0] * len(self.axes)

    def lengths(self, indices: NodeNumbers) -> list[Array | float]:
        widths = self._around(indices)[2].widths
        lengths: list[Array | float] = [
            # A cubic overshoots at a sudden change of width.
            np.maximum(self._interpolated(each, indices), self._of_the_cell(each, indices) / 2)
            / self.refine
            for each in widths
        ]
        return [*lengths, 1.0][: len(self.axes)]

    def directions(self, indices: NodeNumbers) -> list[tuple[Array, Array]]:
        """The unit vector along each horizontal axis: east and north, or on the map."""
        directions = []
        for axis in 0, 1:
            below, above = (
                self.points([index + part * (n == axis) for n, index in enumerate(indices[:2])])
                for part in (-0.25, 0.25)
            )
            east, north = (above[name] - below[name] for name in "xy")
            if self.output.is_geographic:
                east = east * np.cos(np.radians((below["y"] + above["y"]) / 2))
            directions.append((east / np.hypot(east, north), north / np.hypot(east, north)))
        return directions

    def _offsets(self, points: Sequence[Array], place: Sequence[float]) -> tuple[Array, Array]:
        east, north = points[0] - place[0], points[1] - place[1]
        if self.output.is_geographic:
            east = ((east + 180) % 360 - 180) * math.cos(math.radians(place[1]))
        return east, north

    def locate(self, place: Sequence[float]) -> tuple[float, ...]:
        """A place in an outermost cell, beyond its centre, is taken to be at that centre."""
        if (key := tuple(place)) not in self._located:
            self._located[key] = self._search(key)
        return self._located[key]

    def _search(self, place: tuple[float, ...]) -> tuple[float, ...]:
        def nearest(tile: Patch, cells: ModelCells) -> tuple[float, int, int]:
            distances = np.hypot(*self._offsets([cells.x, cells.y], place))[0]
            row, column = np.unravel_index(distances.argmin(), distances.shape)
            return distances.min(), tile.rows[row], tile.columns[column]

        _, row, column = self._over_cells(place, nearest, min)
        index = start = (np.array([column, row]) + 0.5) * self.refine - 0.5
        for _ in range(6):  # Newton's method, which stays near the nearest cell.
            points = self.points([np.array([at, at + 1e-3]) for at in index])
            offsets = np.array(np.broadcast_arrays(*self._offsets([*points.values()], place)))[:, 0]
            slopes = np.transpose([offsets[:, 0, 1], offsets[:, 1, 0]]) - offsets[:, 0, :1]
            index = index - np.linalg.solve(slopes / 1e-3, offsets[:, 0, 0])
            index = index.clip(start - self.refine, start + self.refine)
        found = index.tolist()
        if len(self.axes) == 3:
            column_of_nodes = [*index.reshape(2, 1), np.arange(self.axes[2].nodes)]
            found.append(_layer_at(self.points(column_of_nodes)["z"].ravel(), place[2]))
        return tuple(
            min(max(at, 0.0), axis.cells) if -0.5 <= at <= axis.cells + 0.5 else at
            for axis, at in zip(self.axes, found, strict=True)
        )


def _layer_at(heights: Array, height: float) -> float:
    """The top layer reaches the surface, and the lowest as far below its centre as above."""
    bed = heights[0] - (heights[1] - heights[0]) / 2
    if not bed <= height <= max(heights[-1], 0):
        return -1.0 if height < bed else float(len(heights))
    return float(np.interp(height, heights, np.arange(len(heights))))
