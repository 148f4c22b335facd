"""A flow model's frames on one rank's cells: how thick they are, and what crosses their faces."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import DataError
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.scheme.geometry.basins import ClosedBasins
from hoc_petsc.scheme.state import Faults

# The metres of water that a dry column keeps, to hold its mass. ROMS's own default, Dcrit, is 0.1.
FILM = 0.05
_FRAMES_KEPT = 3


class WaterFrame(NamedTuple):
    """`flows` are through the faces across x and across y, the lowest one's too."""

    flows: list[Array]
    thickness: Array


class ModelWater:
    """`is_open` marks the columns that water may leave the grid by. Its methods are collective.

    A basin without one keeps the volume that it has in the first frame: nothing could change it.
    """

    def __init__(self, grid: ModelGrid, engine: Engine, wet: Array, is_open: Array, faults: Faults):
        self._grid, self._piece, self._faults = grid, engine.piece, faults
        self.film = FILM / grid.output.shape[0]
        self._wet = np.broadcast_to(wet, engine.piece.shape)
        # The model's cells that this rank's lie in, and one more each way for the faces.
        self._block = [
            slice(max(own.start // grid.refine - 1, 0), min((own.stop - 1) // grid.refine + 2, n))
            for own, n in zip(engine.piece.ranges[1::-1], grid.output.shape[1:], strict=True)
        ]
        self._widths = grid.output.cells(*self._block).widths
        self.frame = functools.lru_cache(_FRAMES_KEPT)(self._frame)
        self._basins = None
        if grid.output.has_thickness:
            basins = ClosedBasins(engine, self._wet.max(axis=0, keepdims=True), is_open)
            self._basins = basins if basins.exist else None

    @functools.cached_property
    def _first_volumes(self) -> Array:
        return self._volumes(self._read(0).thickness)

    def _volumes(self, thickness: Array) -> Array:
        assert self._basins
        x, y = self._grid.lengths(self._piece.indices())[:2]
        return self._basins.totals((self._wet * thickness).sum(axis=0, keepdims=True) * x * y)

    def _frame(self, number: int) -> WaterFrame:
        if self._grid.is_mirrored:
            frame = self._read(len(self._grid.frame_times) - 1 - number)
            frame = frame._replace(flows=[-each for each in frame.flows])
        else:
            frame = self._read(number)
        if not self._basins:
            return frame
        scale = self._first_volumes / self._volumes(frame.thickness)
        return frame._replace(thickness=frame.thickness * scale)

    def _read(self, number: int) -> WaterFrame:
        shape = (self._grid.output.shape[0], *(part.stop - part.start for part in self._block))
        try:
            velocity, thickness = self._grid.output.frame(number, *self._block)
        except InputError as error:  # The other ranks go on until they next meet this one.
            self._faults.record(DataError(str(error)))
            velocity, thickness = (np.zeros((1, 1, 1)), np.zeros((1, 1, 1))), None
        thickness = np.broadcast_to(1.0 if thickness is None else thickness, shape)
        flows = []
        for axis, speeds in enumerate(velocity):
            width = np.mean(_beside_faces(np.broadcast_to(self._widths[1 - axis], shape), axis), 0)
            below, above = _beside_faces(thickness, axis)
            height = np.where(np.minimum(below, above) > 0, (below + above) / 2, 0)
            flows.append(self._across_faces(speeds * width * height, axis))
        thickness = self._in_cells(self._in_cells(thickness, 0), 1)
        return WaterFrame(flows, np.maximum(thickness, self.film))

    def _in_cells(self, values: Array, axis: int) -> Array:
        cells = self._piece.indices()[axis] // self._grid.refine
        return values.take(cells - self._block[1 - axis].start, 2 - axis)

    def _across_faces(self, flows: Array, axis: int) -> Array:
        """The parts of a face share its flow, and within a cell the flow changes linearly."""
        own, refine = self._piece.ranges[axis], self._grid.refine
        cells, parts = np.divmod(np.arange(own.start, own.stop + 1), refine)
        below = flows.take(cells - self._block[1 - axis].start, 2 - axis)
        above = flows.take(cells + (parts > 0) - self._block[1 - axis].start, 2 - axis)
        weights = (parts / refine).reshape([-1 if n == 2 - axis else 1 for n in range(3)])
        return self._in_cells(below + weights * (above - below), 1 - axis) / refine

    def _between_frames(self, time: float, part: Callable[[WaterFrame], Array]) -> Array:
        times = self._grid.frame_times
        after = min(int(times.searchsorted(time)), len(times) - 1)
        if after == 0 or time >= times[after]:
            return part(self.frame(after))
        first, second = part(self.frame(after - 1)), part(self.frame(after))
        weight = (time - times[after - 1]) / (times[after] - times[after - 1])
        return first + weight * (second - first)

    def read_ahead(self, time: float) -> None:
        self._grid.read_ahead(self._piece.ranges, time)

    def thickness(self, time: float) -> Array:
        return self._between_frames(time, lambda frame: frame.thickness)

    def flows(self, axis: int, time: float) -> Array:
        """Through the faces across a horizontal axis, the lowest one's too."""
        return self._between_frames(time, lambda frame: frame.flows[axis])


def _beside_faces(values: Array, axis: int) -> tuple[Array, Array]:
    """The cells' values below and above each face. An outer face has its one cell on both sides."""
    count = values.shape[2 - axis]
    padded = values.take(np.arange(-1, count + 1).clip(0, count - 1), 2 - axis)
    return padded[along(axis, slice(-1))], padded[along(axis, slice(1, None))]
