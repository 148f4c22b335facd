"""A MODFLOW model's saved steps on one rank's cells, read one at a time."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.models.modflow import FILM
from hoc_petsc.data.models.modflow_files import Package
from hoc_petsc.engines.piece import Piece
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import DataError
from hoc_petsc.problem.aquifer_grid import AquiferGrid
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.coefficient import CurrentStep

_Read = TypeVar("_Read")
# Of the time. A step that begins or ends where the flow jumps is moved a little to its own side.
_ROUND_OFF = 1e-14


class PackageFlows(NamedTuple):
    """At each node, in a unit of time: the volumes that come and go, and a mass that comes."""

    entering: Array
    leaving: Array
    brought: Array


class AquiferBlock:
    """The model's cells that a rank's nodes lie in. A cell's parts share its water evenly."""

    def __init__(self, grid: AquiferGrid, piece: Piece):
        self._grid, self._piece, self._output = grid, piece, grid.output
        pairs = list(zip(piece.ranges, grid.parts, strict=False))
        self._block = [slice(own.start // n, (own.stop - 1) // n + 1) for own, n in pairs[::-1]]
        self._shape = self._output.wet[:, *self._block].shape

    def _in_cells(self, values: Array, *axes: int) -> Array:
        for axis in (each for each in axes if each < 2):
            cells = self._piece.indices()[axis] // self._grid.parts[axis]
            values = values.take(cells - self._block[1 - axis].start, 2 - axis)
        return values

    def filling(self, frame: int) -> Array:
        return self._in_cells(self._output.filling(frame, *self._block), 0, 1)

    def faces(self, frame: int) -> list[Array]:
        """Along each axis, with the lowest face. Within a cell the flow changes linearly."""
        found, parts = [], self._grid.parts
        for axis, flows in enumerate(self._output.faces(frame, *self._block)):
            if axis < 2:
                own, first = self._piece.ranges[axis], self._block[1 - axis].start
                cells, within = np.divmod(np.arange(own.start, own.stop + 1), parts[axis])
                below = flows.take(cells - first, 2 - axis)
                above = flows.take(cells + (within > 0) - first, 2 - axis)
                weights = (within / parts[axis]).reshape(-1, *[1] * axis)
                flows = below + weights * (above - below)
            others = [other for other in (0, 1) if other != axis]
            found.append(self._in_cells(flows, *others) / np.prod([parts[e] for e in others]))
        return found

    def package(self, frame: int, package: Package, auxiliary: str = "") -> PackageFlows:
        """What it brings is its `auxiliary` variable, if that is named."""
        cells, flows, auxiliaries = self._output.exchange(package, frame, *self._block)
        entering, sums = np.maximum(flows, 0), np.zeros((3, *self._shape))
        values = np.where(flows > 0, auxiliaries.get(auxiliary, 0.0), 0)
        for out, rows in zip(sums, (entering, entering - flows, entering * values), strict=True):
            np.add.at(out, cells, rows / np.prod(self._grid.parts))
        return PackageFlows(*(self._in_cells(each, 0, 1) for each in sums))


class AquiferWater:
    """It holds the frame of the step that is being taken, and tells its `followers` of another.

    It is `steady` if the run lies within one frame.
    """

    film = FILM

    def __init__(self, model: Model, piece: Piece, step: CurrentStep):
        self._is_backward, self._stated_time, model = (
            model.backward,
            model.stated_time,
            model.stated,
        )
        assert isinstance(grid := model.grid, AquiferGrid)
        self.block, self._ends, self._faults = (
            AquiferBlock(grid, piece),
            grid.frame_times,
            step.faults,
        )
        self._frames = grid.output.times.frames_of(model.start, model.end)
        self._frame, self.steady = self._frames[-self._is_backward], len(self._frames) == 1
        self._followers: list[Callable[[int], object]] = []
        self._filling, self._shape = functools.lru_cache(3)(self.block.filling), piece.shape
        self.faces = functools.lru_cache(1)(self._faces)
        self.package = functools.lru_cache(len(grid.output.packages))(self._package)
        step.followers.append(lambda: self.hold(step.time(0.5)))

    def _faces(self, frame: int) -> list[Array]:
        return [-each if self._is_backward else each for each in self.block.faces(frame)]

    def _package(self, frame: int, package: Package, auxiliary: str = "") -> PackageFlows:
        flows = self.block.package(frame, package, auxiliary)
        turned = flows._replace(entering=flows.leaving, leaving=flows.entering)
        return turned if self._is_backward else flows

    def _guarded(self, read: Callable[[int], _Read], frame: int) -> _Read | None:
        try:
            return read(frame)
        except InputError as error:  # The other ranks go on until they next meet this one.
            self._faults.record(DataError(f"flow.file: {error}"))
            return None

    def follow(self, write: Callable[[int], object]) -> None:
        """Have `write` called with the present frame's number, and with each later one."""
        self._followers.append(write)
        self._guarded(write, self._frame)

    def hold(self, time: float) -> int:
        """Take the frame that holds from a time on, and return its number."""
        after = int(
            self._ends.searchsorted(
                self._stated_time(time), "left" if self._is_backward else "right"
            )
        )
        if (frame := min(max(after, self._frames[0]), self._frames[-1])) != self._frame:
            self._frame = frame
            for write in self._followers:
                self._guarded(write, frame)
        return frame

    def thickness(self, time: float) -> Array:
        """As a part of the most. It is linear between the frames' ends, and level before those."""
        ends, slack, time = self._ends, _ROUND_OFF * abs(time), self._stated_time(time)
        after = min(int(ends.searchsorted(time - slack)), len(ends) - 1)
        if (last := self._guarded(self._filling, after)) is None:
            return np.ones(self._shape)
        if after == 0 or time + slack >= ends[after]:
            return last
        if (first := self._guarded(self._filling, after - 1)) is None:
            return last
        return first + (time - ends[after - 1]) / (ends[after] - ends[after - 1]) * (last - first)
