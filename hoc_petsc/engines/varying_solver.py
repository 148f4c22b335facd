"""The exact solver for tridiagonal lines whose coefficients vary, however far they couple.

Each rank solves its piece as if the values beyond its ends were zero. The system that joins the
pieces is then eliminated up the line of ranks, and substituted back down it. So a rank sends two
messages in a solve, whatever the rank count and the stiffness. That chain takes time in proportion
to the ranks, so where nothing passes through a whole piece, neighbours settle their joints alone.
"""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, layers
from hoc_petsc.engines.loops import Action, Loop
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.strips import Strip
from hoc_petsc.engines.sweeps import NEGLIGIBLE, Factors, PieceSolver
from hoc_petsc.engines.team import Team
from hoc_petsc.kernels.expressions import of

_TAG = 20


class VaryingSolver(PieceSolver):
    """`rows` are the left, centre and right entries, which broadcast against the piece."""

    def __init__(self, team: Team, piece: Piece, axis: int, rows: Sequence[Array], work: Array):
        self.hops, nodes = len(piece.splits[axis]) - 1, piece.sizes[axis]
        factors, edges = Factors(rows, axis, piece.shape), range(nodes)
        self._joint: _Chain | _Joints | None = None
        if self.hops or piece.axes[axis].periodic:
            spikes = [factors.spike(side, rows[2 * side]) for side in (0, 1)]
            lower, upper = (_length(spike, axis, side) for side, spike in enumerate(spikes))
            edges = range(lower, nodes - upper)
            if self.hops > 1 and team.maximum(_through(spikes, axis)) <= NEGLIGIBLE:
                self._joint, self.hops = _Joints(team, piece, axis, spikes, work), 1
            else:
                self._joint = _Chain(team, piece, axis, spikes, work)
            pairs = zip(spikes, self._joint.beyond, strict=True)
            corrected = [(of(work), of(work) - of(spike) * of(beyond)) for spike, beyond in pairs]
            parts = zip(corrected, (range(lower), range(nodes - upper, nodes)), strict=True)
            self._corrections = [Loop(piece, [each], {axis: part}).run for each, part in parts]
        super().__init__(piece, axis, factors, work, edges)

    def _join_of(self, strip: Strip) -> Action | None:
        return None if self._joint else self._join

    def _join(self) -> None:
        if self._joint:
            self._joint.find_beyond()
            for correct in self._corrections:
                correct()


def _length(spike: Array, axis: int, side: int) -> int:
    """The layers from its end in which it matters."""
    sizes = np.abs(as_lines(spike, axis)).max(axis=(0, 2))
    return int(np.flatnonzero(sizes[:: 1 - 2 * side] > NEGLIGIBLE).max(initial=-1)) + 1


def _through(spikes: Sequence[Array], axis: int) -> float:
    """The most that one end of a piece feels of the value beyond its other end."""
    return max(np.abs(spike[layers(axis, 1 - side)]).max() for side, spike in enumerate(spikes))


class _Joints:
    """The two values that face each other across a joint depend on each other alone."""

    def __init__(self, team: Team, piece: Piece, axis: int, spikes: Sequence[Array], work: Array):
        self._team = team
        self._ends = [work[layers(axis, side)] for side in (0, 1)]
        self._own, self._theirs, self.beyond = np.zeros((3, 2, *self._ends[0].shape))
        ranks = [(s, rank) for s in (0, 1) if (rank := piece.neighbour(axis, s)) is not None]
        self._sends = [(self._own[side], rank, _TAG + side) for side, rank in ranks]
        self._receives = [(self._theirs[side], rank, _TAG + 1 - side) for side, rank in ranks]
        self._own[...] = [spike[layers(axis, side)] for side, spike in enumerate(spikes)]
        team.exchange(self._sends, self._receives)
        self._their_tips, self._scale = self._theirs.copy(), 1 / (1 - self._own * self._theirs)

    def find_beyond(self) -> None:
        self._own[0], self._own[1] = self._ends
        self._team.exchange(self._sends, self._receives)
        self.beyond[...] = self._scale * (self._theirs - self._their_tips * self._own)


class _Chain:
    """Finds the true values beyond each piece.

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

        self._below, self._above = self.beyond = np.zeros((2, *shape))

    def _receive(self, values: Array, rank: int | None) -> None:
        if rank is not None:
            self._team.exchange([], [(values, rank, _TAG)])

    def _send(self, values: Array, rank: int | None) -> None:
        if rank is not None:
            self._team.exchange([(values, rank, _TAG)], [])

    def find_beyond(self) -> None:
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

    def _close(self, last: Array, initial: Array) -> Array:
        """At the top rank, the value above is the initial one, and its last is the final one."""
        last_by_above, last_by_final, initial_by_above, initial_by_final = self._passed
        determinant = (1 - last_by_final) * (
            1 - initial_by_above
        ) - last_by_above * initial_by_final
        above = (1 - last_by_final) * initial + initial_by_final * last
        final = (1 - initial_by_above) * last + last_by_above * initial
        return np.array([above, final]) / determinant
