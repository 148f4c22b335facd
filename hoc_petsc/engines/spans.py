"""The parts of each row of a piece that loops and line solves work on: as a rule, all of it.

A piece is cut into tiles along x and y. While some are applied, loops leave the rest alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.kernels.transposed import LANES

TILE = LANES
# Of a piece that skips tiles. It learns of a plume this far ahead, from its neighbours alone.
LEAST_WIDTH = 7 * TILE
# Beyond any piece and its ghosts.
_FAR = 2**40


class Spans:
    """`rows` has, for each y, the first of its spans and the one after its last.

    `ends` has each span's first x, and the one after its last. `tiles` has the first node of each
    tile along x and y. The last tile takes the remainder too.
    """

    def __init__(self, sizes: Sequence[int]):
        self._height = (*sizes, 1)[1]
        self.tiles = [TILE * np.arange(max(size // TILE, 1)) for size in (sizes[0], self._height)]
        self._padded_rows = np.tile(np.int64([0, 1]), (self._height + 2 * GHOSTS, 1))
        self._chosen = self._padded_rows.copy()
        self.rows = self._padded_rows[GHOSTS:-GHOSTS]
        self.ends = np.empty((1 + len(self.tiles[1]) * (len(self.tiles[0]) // 2 + 1), 2), np.int64)
        self.ends[0] = -_FAR, _FAR
        self.are_applied = False

    def greatest_in_tiles(self, values: Array) -> Array:
        """Of values at the piece's nodes. It is indexed [y, x]."""
        layer = values[0] if len(values) == 1 else values.max(axis=0)
        whole = self.tiles[1][-1]
        bands = layer[:whole].reshape(-1, TILE, layer.shape[1]).max(axis=1)
        return np.maximum.reduceat([*bands, layer[whole:].max(axis=0)], self.tiles[0], axis=1)

    def choose(self, tiles: Array) -> None:
        bands, places = np.nonzero(np.diff(tiles, prepend=False, append=False))
        borders = np.array([-_FAR, *self.tiles[0][1:], _FAR])
        self.ends[1 : 1 + len(places) // 2] = borders[places].reshape(-1, 2)
        firsts = 1 + np.searchsorted(bands[::2], np.arange(len(tiles) + 1))
        band = (np.arange(-GHOSTS, self._height + GHOSTS) // TILE).clip(0, len(tiles) - 1)
        self._chosen = np.c_[firsts[band], firsts[band + 1]]

    @contextmanager
    def applied(self) -> Iterator[None]:
        """A line solve then needs its work array to be 0 outside the tiles."""
        self._padded_rows[...], self.are_applied = self._chosen, True
        try:
            yield
        finally:
            self._padded_rows[...], self.are_applied = (0, 1), False
