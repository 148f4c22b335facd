"""The parts of each row of a piece that loops and line solves work on: as a rule, all of it.

A piece is cut into tiles along x and y. While some are applied, loops leave the rest alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import LANES, Array
from hoc_petsc.engines.partition import GHOSTS

TILE = LANES
# Of a piece that skips tiles. It learns of a plume this far ahead, from its neighbours alone.
LEAST_WIDTH = 7 * TILE
# Beyond any piece and its ghosts.
_FAR = 2**40


class Choice(NamedTuple):
    rows: Array
    ends: Array


class Spans:
    """`rows` has, for each y, the first of its spans and the one after its last.

    `ends` has each span's first x, and the one after its last. `tiles` has the first node of each
    tile along x and y. The last tile takes the remainder too.
    """

    def __init__(self, sizes: Sequence[int]):
        self._height = (*sizes, 1)[1]
        self.tiles = [TILE * np.arange(max(size // TILE, 1)) for size in (sizes[0], self._height)]
        self._padded_rows = self.whole(self._height + 2 * GHOSTS)
        self.rows = self._padded_rows[GHOSTS:-GHOSTS]
        self.ends = np.empty((1 + len(self.tiles[1]) * (len(self.tiles[0]) // 2 + 1), 2), np.int64)
        self.ends[:1] = self.whole_ends()
        self._apply(None)

    @staticmethod
    def whole(count: int) -> Array:
        """So many rows, each with the one span that leaves nothing out."""
        return np.tile(np.array([0, 1], np.int64), (count, 1))

    @staticmethod
    def whole_ends() -> Array:
        return np.array([[-_FAR, _FAR]], np.int64)

    def of_tiles(self, tiles: Array) -> Choice:
        """`tiles` marks them, and is indexed [y, x]."""
        bands, places = np.nonzero(np.diff(tiles, prepend=False, append=False))
        borders = np.array([-_FAR, *self.tiles[0][1:], _FAR])
        firsts = 1 + np.searchsorted(bands[::2], np.arange(len(tiles) + 1))
        band = (np.arange(-GHOSTS, self._height + GHOSTS) // TILE).clip(0, len(tiles) - 1)
        return Choice(np.c_[firsts[band], firsts[band + 1]], borders[places].reshape(-1, 2))

    @contextmanager
    def applied(self, choice: Choice | None) -> Iterator[None]:
        """A line solve then needs its work array to be 0 round the tiles, and on the rim.

        None takes the whole piece.
        """
        before = self._choice
        self._apply(choice)
        try:
            yield
        finally:
            self._apply(before)

    def _apply(self, choice: Choice | None) -> None:
        self._choice, self.are_applied = choice, choice is not None
        self._padded_rows[...] = choice.rows if choice else (0, 1)
        if choice:
            self.ends[1 : 1 + len(choice.ends)] = choice.ends
