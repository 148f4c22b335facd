"""The exact solver for tridiagonal lines whose coefficients vary, however far they couple.

Each rank solves its piece as if the values beyond its ends were zero. The system that joins the
pieces is then eliminated up the line of ranks, and substituted back down it. So a rank sends two
messages in a solve, whatever the rank count and the stiffness. That chain takes time in proportion
to the ranks, so where nothing passes through a whole piece, neighbours settle their joints alone.
"""

import functools
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros, layers
from hoc_petsc.engines.coupling import NEGLIGIBLE
from hoc_petsc.engines.line_solver import sweep_spans
from hoc_petsc.engines.loops import Loop
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.strips import WHOLE, Task, nothing
from hoc_petsc.engines.team import Team
from hoc_petsc.kernels.expressions import of
from hoc_petsc.kernels.lines import sweep
from hoc_petsc.kernels.transposed import LANES
from hoc_petsc.kernels.varying_lines import factor_each, sweep_each, sweep_each_row

_TAG = 20


class VaryingSolver:
    """`rows` are the left, centre and right entries, which broadcast against the piece."""

    def __init__(self, team: Team, piece: Piece, axis: int, rows: Sequence[Array], work: Array):
        self.hops = len(piece.splits[axis]) - 1
        line = tuple(size if n == 2 - axis else 1 for n, size in enumerate(piece.shape))
        alike = np.broadcast_shapes(line, *(row.shape for row in rows)) == line
        shape = line if alike else piece.shape
        left, centre, right = (np.array(np.broadcast_to(row, shape), order="C") for row in rows)
        coupled = self.hops or piece.axes[axis].periodic
        spikes = [np.zeros(left.shape) for _ in range(2 if coupled else 0)]
        for side, (spike, row) in enumerate(zip(spikes, (left, right), strict=False)):
            spike[layers(axis, side)] = row[layers(axis, side)]
        factors = [as_lines(row, axis) for row in (left, centre, right)]
        factor_each(*factors)
        self._spans = spans = piece.spans
        whole = spans.whole(piece.sizes[axis])
        for spike in spikes:
            sweep_each(as_lines(spike, axis), *factors, whole, spans.ends)
        lines = as_lines(work, axis)
        by_node = spans.rows if axis == 1 else whole
        self._sweep = functools.partial(sweep_each, lines, *factors, by_node, spans.ends)
        if axis == 0:
            arrays = work, left, centre, right, spans.rows, spans.ends
            self._sweep = functools.partial(sweep_each_row, *arrays)
        self._sweep_spans = None
        if alike:  # One set of factors stays in the cache, and has a faster loop.
            table = np.array([each.reshape(-1) for each in factors])
            table[0, 0] = table[2, -1] = 0
            outer, _, inner = lines.shape
            scratch = np.empty((2, outer, inner)), aligned_zeros([max(inner, LANES)])
            self._sweep = functools.partial(sweep, lines, work.reshape(-1), table, *scratch)
            in_spans = functools.partial(sweep_spans, piece, axis, work.reshape(-1), table)
            self._sweep_spans = in_spans if axis < 2 else None
        self._chain: _Chain | _Joints | None = None
        if self.hops > 1 and team.maximum(_through(spikes, axis)) <= NEGLIGIBLE:
            self._chain, self.hops = _Joints(team, piece, axis, spikes, work), 1
        elif coupled:
            self._chain = _Chain(team, piece, axis, spikes, work)

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        before(WHOLE)
        (self._sweep_spans if self._sweep_spans and self._spans.are_applied else self._sweep)()
        if self._chain:
            self._chain.join()
        after(WHOLE)

    def close(self) -> None:
        """It holds nothing but arrays."""


def _through(spikes: Sequence[Array], axis: int) -> float:
    """The most that one end of a piece feels of the value beyond its other end."""
    return max(np.abs(spike[layers(axis, 1 - side)]).max() for side, spike in enumerate(spikes))


def _correction(piece: Piece, spikes: Sequence[Array], beyond: Array, work: Array) -> Loop:
    values, lower, upper = of(work), of(spikes[0]), of(spikes[1])
    return Loop(piece, [(values, values - lower * of(beyond[0]) - upper * of(beyond[1]))])


class _Joints:
    """The two values that face each other across a joint depend on each other alone."""

    def __init__(self, team: Team, piece: Piece, axis: int, spikes: Sequence[Array], work: Array):
        self._team = team
        self._ends = [work[layers(axis, side)] for side in (0, 1)]
        self._own, self._theirs, self._beyond = np.zeros((3, 2, *self._ends[0].shape))
        ranks = [(s, rank) for s in (0, 1) if (rank := piece.neighbour(axis, s)) is not None]
        self._sends = [(self._own[side], rank, _TAG + side) for side, rank in ranks]
        self._receives = [(self._theirs[side], rank, _TAG + 1 - side) for side, rank in ranks]
        self._own[...] = [spike[layers(axis, side)] for side, spike in enumerate(spikes)]
        team.exchange(self._sends, self._receives)
        self._their_tips, self._scale = self._theirs.copy(), 1 / (1 - self._own * self._theirs)
        self._correct = _correction(piece, spikes, self._beyond, work).run

    def join(self) -> None:
        self._own[0], self._own[1] = self._ends
        self._team.exchange(self._sends, self._receives)
        self._beyond[...] = self._scale * (self._theirs - self._their_tips * self._own)
        self._correct()


class _Chain:
    """Finds the true values beyond each piece, and corrects the piece for them.

    Going up, each rank learns two values as affine functions of its own first value and of
    `final`, the last value of the whole line: the one just below it, and the line's `initial` one.
    Only the constant parts depend on the right-hand side. A periodic line closes at the top rank.
    """

    def __init__(self, team: Team, piece: Piece, axis: int, spikes: Sequence[Array], work: Array):
        self._team = team
        here, count = piece.position[axis], len(piece.splits[axis])
        self._previous = piece.rank_at(axis, here - 1) if here else None
        self._next = piece.rank_at(axis, here + 1) if here < count - 1 else None
        self._first, self._last = (work[layers(axis, side)] for side in (0, 1))
        shape = self._first.shape
        self._first_by_below, first_by_above = (-spike[layers(axis, 0)] for spike in spikes)
        self._last_by_below, last_by_above = (-spike[layers(axis, 1)] for spike in spikes)

        slopes = np.zeros((4, *shape))
        slopes[1] = slopes[2] = 1
        self._receive(slopes, self._previous)
        self._below_by_first, self._below_by_final, self._initial_by_first, initial_by_final = (
            slopes
        )
        self._scale = 1 / (1 - self._first_by_below * self._below_by_first)
        self._first_by_above = self._scale * first_by_above
        self._first_by_final = self._scale * self._first_by_below * self._below_by_final
        below_by_above = self._below_by_first * self._first_by_above
        below_by_final = self._below_by_first * self._first_by_final + self._below_by_final
        self._passed = np.array(
            [
                last_by_above + self._last_by_below * below_by_above,
                self._last_by_below * below_by_final,
                self._initial_by_first * self._first_by_above,
                initial_by_final + self._initial_by_first * self._first_by_final,
            ]
        )
        self._send(self._passed, self._next)

        self._below, self._above = beyond = np.zeros((2, *shape))
        self._correct = _correction(piece, spikes, beyond, work).run

    def _receive(self, values: Array, rank: int | None) -> None:
        if rank is not None:
            self._team.exchange([], [(values, rank, _TAG)])

    def _send(self, values: Array, rank: int | None) -> None:
        if rank is not None:
            self._team.exchange([(values, rank, _TAG)], [])

    def join(self) -> None:
        pair = np.zeros((2, *self._first.shape))
        self._receive(pair, self._previous)
        below, initial = pair
        first = self._scale * (self._first + self._first_by_below * below)
        last = self._last + self._last_by_below * (below + self._below_by_first * first)
        pair = np.array([last, initial + self._initial_by_first * first])
        self._send(pair, self._next)
        if self._next is None:
            pair = self._close(*pair)
        self._receive(pair, self._next)
        above, final = pair
        first += self._first_by_above * above + self._first_by_final * final
        self._send(np.array([first, final]), self._previous)
        self._below[...] = below + self._below_by_first * first + self._below_by_final * final
        self._above[...] = above
        self._correct()

    def _close(self, last: Array, initial: Array) -> Array:
        """At the top rank, the value above is the initial one, and its last is the final one."""
        last_by_above, last_by_final, initial_by_above, initial_by_final = self._passed
        determinant = (1 - last_by_final) * (
            1 - initial_by_above
        ) - last_by_above * initial_by_final
        above = (1 - last_by_final) * initial + initial_by_final * last
        final = (1 - initial_by_above) * last + last_by_above * initial
        return np.array([above, final]) / determinant
