"""Finds the bodies of water that no open side reaches, however the ranks divide them."""

from collections import Counter

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.partition import GHOSTS

_OWN = slice(GHOSTS, -GHOSTS)


class ClosedBasins:
    """Of columns of water. Arrays are indexed [1, y, x], and the methods are collective."""

    def __init__(self, engine: Engine, wet: Array, is_open: Array):
        from scipy import ndimage

        self._team, piece = engine.team, engine.piece
        # Each part takes the least number in it, and in those that it touches. The sea's is 0.
        parts, count = ndimage.label(wet)
        x, y = piece.indices()[:2]
        numbers = np.where(is_open, 0, 1.0 + x + piece.axes[0].nodes * y[:, None])
        padded = np.full((1, *piece.padded_shape[1:]), np.inf)
        changed = True
        while changed:
            least = np.array([np.inf, *ndimage.minimum(numbers, parts, range(1, count + 1))])
            changed = bool(self._team.maximum((padded[:, _OWN, _OWN] != least[parts]).any()))
            padded[:, _OWN, _OWN] = least[parts]
            engine.halo.fill(padded, (0, 1))
            numbers = ndimage.minimum_filter(padded, footprint=[[[0, 1, 0], [1, 1, 1], [0, 1, 0]]])
            numbers = numbers[:, _OWN, _OWN]
        self._names, self._members = np.unique(least[parts], return_inverse=True)
        self._is_closed = (self._names > 0) & (self._names < np.inf)
        self.exist = bool(self._team.maximum(self._is_closed.any()))
        self._shape = wet.shape

    def totals(self, values: Array) -> Array:
        """At each column, the sum over its basin, or 1 outside any."""
        sums = np.bincount(self._members.ravel(), np.broadcast_to(values, self._shape).ravel())
        own = Counter(dict(zip(self._names[self._is_closed], sums[self._is_closed], strict=True)))
        whole = self._team.combine(own, lambda first, second: first + second)
        totals = np.array([whole.get(name, 1.0) for name in self._names])
        return totals[self._members].reshape(self._shape)
