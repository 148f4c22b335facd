"""The exact solver for tridiagonal lines that cross ranks (the SPIKE or partition method).

Each rank solves its piece of every line as if the values beyond its ends were zero. The true
values there follow from the end values of the pieces nearby, through a small reduced system that
is solved once. Pieces of about 30 nodes or more hear only from their neighbours. Narrower pieces
pass end values on, twice as far in each round, for as many hops as still matter.
"""

import functools

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.engines.coupling import Coupling, spikes_of
from hoc_petsc.engines.loops import Action
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.strips import WHOLE, Strip, Task, Whole
from hoc_petsc.engines.sweeps import NEGLIGIBLE, Factors, PieceSolver
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.lines import join

# What is sent, and what is received.
_Round = tuple[list[Message], list[Message]]


def _rounds(piece: Piece, axis: int, coupling: Coupling, ends: Array) -> list[_Round]:
    """The messages that fill `ends`, which is indexed [hops + offset, end, ...]."""
    count, here, hops = len(piece.splits[axis]), piece.position[axis], coupling.hops
    rounds = []
    for distance in (2**power for power in range(hops.bit_length())):
        sends: list[Message] = []
        receives: list[Message] = []
        for side, sign in (0, -1), (1, 1):
            pieces = min(distance, coupling.heard[side] + 1 - distance)
            first = hops if side else hops + 1 - pieces
            for messages, direction, shift in (sends, -sign, 0), (receives, sign, sign * distance):
                other = here + direction * distance
                if pieces > 0 and (piece.axes[axis].periodic or 0 <= other < count):
                    part = ends[first + shift : first + shift + pieces]
                    part = part[0, 1 - side] if coupling.facing_ends_only else part
                    messages.append((part, piece.rank_at(axis, other % count), side))
        rounds.append((sends, receives))
    return rounds


class LineSolver(PieceSolver):
    """Solves along an axis. `table` has the (left, centre, right) entries of each node's row."""

    def __init__(self, team: Team, piece: Piece, axis: int, table: Array, work: Array):
        self._team, self._axis, self._work, self._lines = team, axis, work, as_lines(work, axis)
        rows, nodes = table[piece.ranges[axis]], piece.sizes[axis]
        spikes = spikes_of(rows)
        lower, upper = np.count_nonzero(np.abs(spikes) > NEGLIGIBLE, axis=1).tolist()
        self._spikes = spikes[0, :lower].copy(), spikes[1, nodes - upper :].copy()

        periodic = piece.axes[axis].periodic
        coupling = Coupling(table, piece.splits[axis], piece.position[axis], periodic=periodic)
        self.hops = hops = coupling.hops
        self._weights = coupling.weights().reshape(2, -1)

        outer, _, inner = self._lines.shape
        ends = np.zeros((2 * hops + 1, 2, outer, inner))
        self._own_ends, self._ends = ends[hops], ends.reshape(-1, outer * inner)
        self._beyond = np.empty((2, outer * inner))
        self._rounds = _rounds(piece, axis, coupling, ends)
        self._add_spikes = self._adding_spikes(WHOLE)

        factors = Factors([oriented(column, axis) for column in rows.T], axis, piece.shape)
        super().__init__(piece, axis, factors, work, range(lower, nodes - upper))
        is_across = 0 < axis == len(piece.axes) - 1 and len(self._rounds) == 1
        if is_across and not self._in_strips and lower + upper < nodes:
            self._inside = Strip(piece, lower, nodes - upper)
            edges = (0, lower), (nodes - upper, nodes)
            self._edges = [Strip(piece, start, stop) for start, stop in edges if start < stop]
            self._in_strips = self._solve_overlapping

    def _adding_spikes(self, strip: Whole) -> Action:
        if not any(spike.size for spike in self._spikes):
            return lambda: None
        lines = as_lines(strip.of(self._work), self._axis)
        given = self._ends, self._weights, *self._spikes, self._beyond
        return functools.partial(join, lines, lines.reshape(-1), *given)

    def _join_of(self, strip: Strip) -> Action | None:
        return None if self.hops else self._adding_spikes(strip)

    def _take_ends(self) -> None:
        self._own_ends[0], self._own_ends[1] = self._lines[:, 0], self._lines[:, -1]

    def _join(self) -> None:
        if self._rounds:
            self._take_ends()
            for sends, receives in self._rounds:
                self._team.exchange(sends, receives)
        self._add_spikes()

    def _solve_overlapping(self, before: Task, after: Task) -> None:
        """The nodes that the neighbours cannot affect are used while the end values travel."""
        before(WHOLE)
        self._sweep()
        self._take_ends()
        requests = self._team.begin_exchange(*self._rounds[0])
        after(self._inside)
        self._team.end_exchange(requests)
        self._add_spikes()
        for strip in self._edges:
            after(strip)
