"""The exact solver for tridiagonal lines that cross ranks (the SPIKE or partition method).

Each rank solves its piece of every line as if the values beyond its ends were zero. The true
values there follow from the end values of the pieces nearby, through a small reduced system that
is inverted once. Its inverse decays with distance, so pieces of about 30 nodes or more hear only
from their neighbours; narrower pieces pass end values on for as many hops as still matter.
"""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.lines import factor, join, sweep
from hoc_petsc.kernels.transposed import LANES

NEGLIGIBLE = 2.0**-55


def _factors_and_spikes(rows: Array) -> tuple[Array, Array]:
    """A piece's Thomas factors, and its response to a unit value beyond each end."""
    factors = np.empty((3, len(rows)))
    factor(np.ascontiguousarray(rows), factors)
    spikes = np.zeros((2, len(rows)))
    spikes[0, 0], spikes[1, -1] = rows[0, 0], rows[-1, 2]
    ends, carry = np.empty((2, 2, 1)), np.empty(LANES)
    sweep(spikes.reshape(2, -1, 1), spikes.reshape(-1), factors, len(rows), ends, carry)
    return factors, spikes


def _reduced_inverse(table: Array, sizes: tuple[int, ...]) -> Array:
    """[piece, side, other piece, end]: the value beyond a side, per unit of a swept end value."""
    count = len(sizes)
    pieces = np.arange(count)
    matrix = np.eye(2 * count).reshape(count, 2, count, 2)
    for piece, rows in enumerate(np.split(table, np.cumsum(sizes)[:-1])):
        tips = _factors_and_spikes(rows)[1][:, [0, -1]]
        matrix[piece, :, (piece - 1) % count, 1] += tips[0]
        matrix[piece, :, (piece + 1) % count, 0] += tips[1]
    inverse = np.linalg.inv(matrix.reshape(2 * count, -1)).reshape(matrix.shape)
    beyond = np.stack([inverse[pieces - 1, 1], inverse[(pieces + 1) % count, 0]], axis=1)
    beyond[0, 0] *= table[0, 0] != 0
    beyond[-1, 1] *= table[-1, 2] != 0
    return beyond


class LineSolver:
    """Solves along an axis. `table` has the (left, centre, right) entries of each node's row."""

    def __init__(self, team: Team, piece: Piece, axis: int, table: Array, work: Array):
        self._team = team
        self._lines, self._flat = as_lines(work, axis), work.reshape(-1)
        self._factors, spikes = _factors_and_spikes(table[piece.ranges[axis]])
        lower, upper = np.count_nonzero(np.abs(spikes) > NEGLIGIBLE, axis=1)
        self._spikes = spikes[0, :lower].copy(), spikes[1, spikes.shape[1] - upper :].copy()
        decay = max(np.abs(self._factors[2]).max(), NEGLIGIBLE)
        self._reach = math.ceil(math.log(NEGLIGIBLE) / math.log(decay))

        count, here = len(piece.splits[axis]), piece.position[axis]
        offsets = np.arange(count) - np.arange(count)[:, None]
        if piece.axes[axis].periodic:
            offsets = (offsets + count // 2) % count - count // 2
        beyond = _reduced_inverse(table, piece.splits[axis])
        matters = np.abs(beyond).max(axis=(1, 3)) > NEGLIGIBLE
        self.hops = hops = int(np.abs(offsets)[matters].max(initial=0))
        weights = np.zeros((2, 2 * hops + 1, 2))
        near = np.abs(offsets[here]) <= hops
        weights[:, hops + offsets[here, near]] = beyond[here][:, near]
        self._weights = weights.reshape(2, -1)

        outer, _, inner = self._lines.shape
        ends = np.zeros((2 * hops + 1, 2, outer, inner))
        self._own_ends, self._ends = ends[hops], ends.reshape(-1, outer * inner)
        self._beyond, self._carry = np.empty((2, outer * inner)), np.empty(max(inner, LANES))
        self._rounds: list[tuple[list[Message], list[Message]]] = []
        for hop in range(1, hops + 1):
            sends, receives = [], []
            for side, sign in (0, -1), (1, 1):
                if (neighbour := piece.neighbour(axis, side)) is not None:
                    sends.append((ends[hops - sign * (hop - 1)], neighbour, side))
                    receives.append((ends[hops + sign * hop], neighbour, 1 - side))
            self._rounds.append((sends, receives))
        self._coupled = bool(lower or upper)

    def solve(self) -> None:
        """Replace the right-hand side in the work array by the solution."""
        sweep(self._lines, self._flat, self._factors, self._reach, self._own_ends, self._carry)
        for sends, receives in self._rounds:
            self._team.exchange(sends, receives)
        if self._coupled:
            join(self._lines, self._flat, self._ends, self._weights, *self._spikes, self._beyond)

    def close(self) -> None:
        """It holds nothing but arrays."""
