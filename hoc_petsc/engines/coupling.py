"""How the pieces of a tridiagonal line depend on one another's end values.

The coupling decays with distance. So a rank looks only at the pieces that matter to it, and its
set-up does not grow with those further off.
"""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.sweeps import NEGLIGIBLE, Factors

# Up to this size a dense solve is quicker than importing a sparse one.
_DENSE_UNKNOWNS = 128
_ROWS_AT_ONCE = 4096


def spikes_of(rows: Array) -> Array:
    """A piece's response to a unit value beyond each end."""
    factors = Factors([*rows.T], 0, (1, 1, len(rows)))
    return np.array([factors.spike(side, rows[:, 2 * side]).ravel() for side in (0, 1)])


def _slowest_decay(rows: Array) -> float:
    """The smaller root of a row's characteristic equation, in the worst row and direction."""
    left, centre, right = np.abs(rows).T
    if not (left + right < centre).all():
        return 1.0
    return (2 * np.maximum(left, right) / (centre + np.sqrt(centre**2 - 4 * left * right))).max()


def _nodes_that_matter(table: Array) -> float:
    """How far a value is felt along the line. A reflection at an end at most doubles it."""
    parts = np.array_split(table[1:-1], 1 + len(table) // _ROWS_AT_ONCE)
    decay = max(map(_slowest_decay, parts))
    if decay >= 1:
        return math.inf
    size = 2 * decay / (1 - decay**2)
    return 1 + math.log(NEGLIGIBLE / size) / math.log(decay) if size > NEGLIGIBLE else 0


class Coupling:
    """For the piece `here`, of a line cut into pieces of these sizes.

    All pieces find the same `hops`, `heard` and `facing_ends_only`, without a message.
    """

    def __init__(self, table: Array, sizes: tuple[int, ...], here: int, *, periodic: bool):
        self._table, self._here, self._periodic = table, here, periodic
        self._starts = np.cumsum([0, *sizes])
        self._count = count = len(sizes)
        needed = self._hops_needed(_nodes_that_matter(table)) if count > 1 else 1
        # How many pieces below, and above, matter. Round a ring, each is heard only once.
        most = (count // 2, (count - 1) // 2) if periodic else (count - 1, count - 1)
        self.heard = min(needed, most[0]), min(needed, most[1])
        self.hops = self.heard[0]
        # Nothing passes through a wide piece, so its far end does not matter.
        self.facing_ends_only = needed == 1 and self.heard == (1, 1)

    def _hops_needed(self, nodes: float) -> int:
        """The fewest pieces in a row that, wherever they lie, screen off those behind them."""
        if not nodes:
            return 0
        starts, length = self._starts, self._starts[-1]
        if self._periodic:
            firsts, edges = starts[:-1], np.concatenate([starts, starts[1:] + length])
        else:
            firsts, edges = starts[1:-1], starts[1:-1]
        return int((np.searchsorted(edges, firsts + nodes) - np.arange(firsts.size)).max())

    def weights(self) -> Array:
        """[side, hops + offset, end]: the value beyond a side, per unit of a swept end value."""
        here, count = self._here, self._count
        below, above = self.heard
        if not self._periodic:
            below, above = min(below, here), min(above, count - 1 - here)
        size = below + 1 + above
        pieces = np.arange(here - below, here + above + 1) % count
        rows = [self._table[self._starts[piece] : self._starts[piece + 1]] for piece in pieces]
        # [piece, side, end]: an end's response to the value beyond a side.
        tips = np.array([spikes_of(each)[:, [0, -1]] for each in rows])
        closed = self._periodic and size == count
        tips[0, 0] *= closed
        tips[-1, 1] *= closed
        # The unknowns are the pieces' first and last values. These lie beyond each piece's sides.
        beyond = (2 * np.arange(size)[:, None] + [-1, 2]) % (2 * size)
        wanted = np.zeros((2 * size, 2))
        wanted[beyond[below], [0, 1]] = closed or below > 0, closed or above > 0
        weights = np.zeros((2, 2 * self.hops + 1, 2))
        found = _solve_transposed(tips, beyond, wanted).T.reshape(2, size, 2)
        weights[:, self.hops - below : self.hops + above + 1] = found
        if self.facing_ends_only:
            weights[:, 0, 0] = weights[:, -1, 1] = 0
        return weights


def _solve_transposed(tips: Array, beyond: Array, wanted: Array) -> Array:
    """Rows of the inverse of the reduced system: end + tips times the values beyond = swept end."""
    ends = np.arange(len(wanted))
    rows = np.concatenate([ends, np.broadcast_to(ends.reshape(-1, 1, 2), tips.shape).ravel()])
    columns = np.concatenate([ends, np.repeat(beyond, 2)])
    entries = np.concatenate([np.ones(ends.size), tips.ravel()])
    if ends.size <= _DENSE_UNKNOWNS:
        matrix = np.zeros((ends.size, ends.size))
        np.add.at(matrix, (columns, rows), entries)
        return np.linalg.solve(matrix, wanted)

    import scipy.sparse.linalg

    sparse = scipy.sparse.csc_matrix((entries, (columns, rows)))
    return scipy.sparse.linalg.splu(sparse).solve(wanted)
