"""The exact solver for tridiagonal lines that cross ranks (the SPIKE or partition method).

Each rank solves its piece of every line as if the values beyond its ends were zero. The true
values there follow from the end values of the pieces nearby, through a small reduced system that
is inverted once. Its inverse decays with distance, so pieces of about 30 nodes or more hear only
from their neighbours; narrower pieces pass end values on for as many hops as still matter.
"""

import math

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.strips import WHOLE, Strip, Task, cut, layers_holding, nothing
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.lines import factor, join, sweep, sweep_part
from hoc_petsc.kernels.transposed import LANES

NEGLIGIBLE = 2.0**-55
_NODES_IN_A_STRIP = 2**16
# A smaller piece stays in the cache as it is.
_STRIPS_FROM_NODES = 2**20


def _factors_and_spikes(rows: Array) -> tuple[Array, Array]:
    """A piece's Thomas factors, and its response to a unit value beyond each end."""
    factors = np.empty((3, len(rows)))
    factor(np.ascontiguousarray(rows), factors)
    spikes = np.zeros((2, len(rows)))
    spikes[0, 0], spikes[1, -1] = rows[0, 0], rows[-1, 2]
    ends, carry = np.empty((2, 2, 1)), np.empty(LANES)
    sweep(spikes.reshape(2, -1, 1), spikes.reshape(-1), factors, ends, carry)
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
        self._beyond, self._carry = np.empty((2, outer * inner)), aligned_zeros([max(inner, LANES)])
        self._rounds: list[tuple[list[Message], list[Message]]] = []
        for hop in range(1, hops + 1):
            sends, receives = [], []
            for side, sign in (0, -1), (1, 1):
                if (neighbour := piece.neighbour(axis, side)) is not None:
                    sends.append((ends[hops - sign * (hop - 1)], neighbour, side))
                    receives.append((ends[hops + sign * hop], neighbour, 1 - side))
            self._rounds.append((sends, receives))
        self._coupled = bool(lower or upper)
        self._piece = piece
        self._solve = self._solve_whole
        if len(piece.axes) > 1 and work.size >= _STRIPS_FROM_NODES:
            self._plan_strips(axis, work)

    def _plan_strips(self, axis: int, work: Array) -> None:
        piece = self._piece
        layers = layers_holding(piece, _NODES_IN_A_STRIP)
        if axis == len(piece.axes) - 1:
            self._strips = cut(piece, max(layers, 3 * self._reach))
            if len(self._strips) > 1:
                self._solve = self._solve_across_strips
        elif not self.hops:
            self._strips = cut(piece, layers + -layers % LANES if len(piece.axes) == 2 else layers)
            self._batches = [as_lines(strip.of(work), axis) for strip in self._strips]
            self._solve = self._solve_within_strips

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        self._solve(before, after)

    def _join(self, lines: Array, flat: Array, ends: Array) -> None:
        for sends, receives in self._rounds:
            self._team.exchange(sends, receives)
        if self._coupled:
            join(lines, flat, ends, self._weights, *self._spikes, self._beyond)

    def _solve_whole(self, before: Task, after: Task) -> None:
        before(WHOLE)
        sweep(self._lines, self._flat, self._factors, self._own_ends, self._carry)
        self._join(self._lines, self._flat, self._ends)
        after(WHOLE)

    def _solve_within_strips(self, before: Task, after: Task) -> None:
        """Each strip holds whole lines."""
        for strip, lines in zip(self._strips, self._batches, strict=True):
            flat, (outer, _, inner) = lines.reshape(-1), lines.shape
            ends = self._ends.reshape(-1)[: 2 * outer * inner].reshape(2, outer, inner)
            before(strip)
            sweep(lines, flat, self._factors, ends, self._carry)
            self._join(lines, flat, ends.reshape(2, -1))
            after(strip)

    def _solve_across_strips(self, before: Task, after: Task) -> None:
        """The lines run through every strip. Only the nodes near their ends wait for the join."""
        piece, rows, reach = self._piece, self._lines[0], self._reach
        lower, upper = self._spikes[0].size, len(rows) - self._spikes[1].size
        made = 0

        def do(task: Task, start: int, stop: int) -> None:
            if start < stop:
                task(Strip(piece, start, stop))

        for strip in self._strips:
            do(before, made, made := min(strip.stop + reach, len(rows)))
            sweep_part(rows, self._factors, strip.start, strip.stop, reach, self._carry)
            do(after, max(strip.start, lower), min(strip.stop, upper))
        self._own_ends[0, 0], self._own_ends[1, 0] = rows[0], rows[-1]
        self._join(self._lines, self._flat, self._ends)
        do(after, 0, lower)
        do(after, max(lower, upper), len(rows))

    def close(self) -> None:
        """It holds nothing but arrays."""
