"""Strips of a piece, across its last axis, that are small enough to stay in the cache.

A step is bound by memory traffic. So the line solver takes a large piece strip by strip: it has a
strip's right-hand side made just before it sweeps there, and the solution used just after.
"""

import math
from collections.abc import Callable

from hoc_petsc.arrays import EVERYTHING, Array, array_order
from hoc_petsc.engines.piece import Piece


class Whole:
    """The whole piece. The methods cut arrays down to a strip, with any ghost layers they have."""

    def of(self, values: Array) -> Array:
        """Of an array indexed [z, y, ...]."""
        return values

    def of_table(self, table: Array, axis: int) -> Array:
        """Of an array whose first index is the node along an axis."""
        return table

    def of_lines(self, lines: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Of one such array for each of z, y and x."""
        return lines


class Strip(Whole):
    def __init__(self, piece: Piece, start: int, stop: int):
        self.start, self.stop = start, stop
        self._axis = len(piece.axes) - 1
        self._dimension = 2 - self._axis
        self._before = (EVERYTHING,) * self._dimension
        self._after = piece.sizes[-1] - stop

    def of(self, values: Array) -> Array:
        part = slice(self.start, values.shape[self._dimension] - self._after)
        return values[(*self._before, part)]

    def of_table(self, table: Array, axis: int) -> Array:
        return table[self.start : len(table) - self._after] if axis == self._axis else table

    def of_lines(self, lines: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return array_order([self.of_table(lines[2 - axis], axis) for axis in range(3)], lines[0])


WHOLE = Whole()
Task = Callable[[Whole], None]


def nothing(strip: Whole) -> None:
    """The task that is already done."""


def cut(piece: Piece, layers: int) -> list[Strip]:
    """Strips of so many layers. The last takes the remainder too."""
    nodes = piece.sizes[-1]
    starts = list(range(0, max(nodes - layers, 0) + 1, layers))
    return [Strip(piece, *ends) for ends in zip(starts, [*starts[1:], nodes], strict=True)]


def layers_holding(piece: Piece, nodes: int) -> int:
    """The most layers that hold no more than so many nodes, and at least one."""
    return max(nodes // math.prod(piece.sizes[:-1]), 1)
