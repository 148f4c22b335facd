"""One rank's part of the grid, and the fields that live on it."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import EVERYTHING, Array, Index, aligned_zeros, array_order
from hoc_petsc.axis import Axis
from hoc_petsc.engines.partition import GHOSTS, Splits
from hoc_petsc.engines.spans import Spans
from hoc_petsc.problem.grid import Grid


class Piece:
    """Ranks are numbered with x fastest, as in a DMDA. `grid` is a plain box until it is set."""

    def __init__(self, axes: Sequence[Axis], splits: Splits, rank: int):
        self.axes = tuple(axes)
        self.grid = Grid(axes)
        self._points: dict[str, Array] = {}
        self.splits = splits
        self.rank = rank
        self._strides = [math.prod(map(len, splits[:axis])) for axis in range(len(axes))]
        self.position = [
            rank // stride % len(sizes) for stride, sizes in zip(self._strides, splits, strict=True)
        ]
        self.ranges = [
            slice(sum(sizes[:place]), sum(sizes[: place + 1]))
            for sizes, place in zip(splits, self.position, strict=True)
        ]
        self.sizes = [part.stop - part.start for part in self.ranges]
        self.index: Index = array_order(self.ranges, slice(0, 1))
        self.shape = array_order(self.sizes, 1)
        self.padded_shape = array_order([size + 2 * GHOSTS for size in self.sizes], 1)
        self.owned: Index = array_order([slice(GHOSTS, -GHOSTS)] * len(axes), EVERYTHING)
        self.grid_shape = array_order([axis.nodes for axis in axes], 1)

    @functools.cached_property
    def spans(self) -> Spans:
        return Spans(self.sizes)

    def of_rank(self, rank: int) -> "Piece":
        return Piece(self.axes, self.splits, rank)

    def rank_at(self, axis: int, position: int) -> int:
        """The rank at a position along this piece's line of ranks."""
        return self.rank + (position - self.position[axis]) * self._strides[axis]

    def neighbour(self, axis: int, side: int) -> int | None:
        """The rank beyond the lower (0) or upper (1) side, or None at a boundary."""
        position, count = self.position[axis] + 2 * side - 1, len(self.splits[axis])
        if self.axes[axis].periodic or 0 <= position < count:
            return self.rank_at(axis, position % count)
        return None

    def indices(self, *, ghosts: int = 0) -> list[Array]:
        """The nodes' numbers along each axis. Ghosts go on past a periodic seam."""
        lines = [np.arange(part.start - ghosts, part.stop + ghosts) for part in self.ranges]
        pairs = zip(self.axes, lines, strict=True)
        return [line if axis.periodic else line.clip(0, axis.cells) for axis, line in pairs]

    def sample_at(self, points: dict[str, Array]) -> None:
        """Let other points stand for the nodes from now on, as coordinates() without ghosts."""
        self._points = points

    def coordinates(self, *, ghosts: int = 0) -> dict[str, Array]:
        """Arrays that broadcast against the piece. They are shared, and not to be written to."""
        if ghosts:
            return self.grid.points(self.indices(ghosts=ghosts))
        self._points = self._points or self.grid.points(self.indices())
        return dict(self._points)


def as_lines(values: Array, axis: int) -> Array:
    """A view of a contiguous grid array as [outer, node along the axis, inner]."""
    return values.reshape(math.prod(values.shape[: 2 - axis]), values.shape[2 - axis], -1)


class Field:
    """Values on a piece, inside ghost layers that only a halo exchange makes valid."""

    def __init__(self, piece: Piece, data: Array | None = None):
        self.data = aligned_zeros(piece.padded_shape, GHOSTS) if data is None else data
        self.flat = self.data.reshape(-1)
        self.owned = self.data[piece.owned]
