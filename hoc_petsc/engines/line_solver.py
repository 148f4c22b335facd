"""The exact solver for tridiagonal lines that cross ranks (the SPIKE or partition method).

Each rank solves its piece of every line as if the values beyond its ends were zero. The true
values there follow from the end values of the pieces nearby, through a small reduced system that
is solved once. Pieces of about 30 nodes or more hear only from their neighbours. Narrower pieces
pass end values on, twice as far in each round, for as many hops as still matter.
"""

import math
from collections.abc import Callable

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.coupling import NEGLIGIBLE, Coupling, factors_and_spikes
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.strips import WHOLE, Strip, Task, cut, layers_holding, nothing
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.lines import join, sweep, sweep_part
from hoc_petsc.kernels.transposed import LANES

_NODES_IN_A_STRIP = 2**16
# A smaller piece stays in the cache as it is.
_STRIPS_FROM_NODES = 2**20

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


def sweep_spans(piece: Piece, axis: int, flat: Array, factors: Array) -> None:
    """Along x or y, with one set of factors."""
    from hoc_petsc.kernels.spanned_lines import sweep_along_x, sweep_along_y

    values, spans = flat.reshape(piece.shape), piece.spans
    if axis == 0:
        sweep_along_x(values, flat, factors, spans.rows, spans.ends, np.empty(LANES))
    else:
        sweep_along_y(values, factors, spans.rows, spans.ends)


class LineSolver:
    """Solves along an axis. `table` has the (left, centre, right) entries of each node's row."""

    def __init__(self, team: Team, piece: Piece, axis: int, table: Array, work: Array):
        self._team = team
        self._lines, self._flat = as_lines(work, axis), work.reshape(-1)
        self._factors, spikes = factors_and_spikes(table[piece.ranges[axis]])
        lower, upper = np.count_nonzero(np.abs(spikes) > NEGLIGIBLE, axis=1).tolist()
        self._spikes = spikes[0, :lower].copy(), spikes[1, spikes.shape[1] - upper :].copy()
        decay = max(np.abs(self._factors[2]).max(), NEGLIGIBLE)
        self._reach = math.ceil(math.log(NEGLIGIBLE) / math.log(decay))

        periodic = piece.axes[axis].periodic
        coupling = Coupling(table, piece.splits[axis], piece.position[axis], periodic=periodic)
        self.hops = hops = coupling.hops
        self._weights = coupling.weights().reshape(2, -1)

        outer, _, inner = self._lines.shape
        ends = np.zeros((2 * hops + 1, 2, outer, inner))
        self._own_ends, self._ends = ends[hops], ends.reshape(-1, outer * inner)
        self._beyond, self._carry = np.empty((2, outer * inner)), aligned_zeros([max(inner, LANES)])
        self._rounds = _rounds(piece, axis, coupling, ends)
        self._coupled = bool(lower or upper)
        self._piece, self._axis = piece, axis
        self._in_strips: Callable[[Task, Task], None] | None = None
        if len(piece.axes) > 1 and work.size >= _STRIPS_FROM_NODES:
            self._plan_strips(axis, work)
        is_across = 0 < axis == len(piece.axes) - 1 and len(self._rounds) == 1
        if is_across and not self._in_strips and lower + upper < (nodes := piece.sizes[axis]):
            self._inside = Strip(piece, lower, nodes - upper)
            edges = (0, lower), (nodes - upper, nodes)
            self._edges = [Strip(piece, start, stop) for start, stop in edges if start < stop]
            self._in_strips = self._solve_overlapping

    def _plan_strips(self, axis: int, work: Array) -> None:
        piece = self._piece
        layers = layers_holding(piece, _NODES_IN_A_STRIP)
        if axis == len(piece.axes) - 1:
            self._strips = cut(piece, max(layers, 3 * self._reach))
            if len(self._strips) > 1:
                self._in_strips = self._solve_across_strips
        elif not self.hops:
            self._strips = cut(piece, layers + -layers % LANES if len(piece.axes) == 2 else layers)
            self._batches = [as_lines(strip.of(work), axis) for strip in self._strips]
            self._in_strips = self._solve_within_strips

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        is_spanned = self._piece.spans.are_applied and self._axis < 2
        if self._in_strips and not self._piece.spans.are_applied:
            self._in_strips(before, after)
            return
        before(WHOLE)
        if is_spanned:
            sweep_spans(self._piece, self._axis, self._flat, self._factors)
            self._own_ends[0], self._own_ends[1] = self._lines[:, 0], self._lines[:, -1]
        else:
            sweep(self._lines, self._flat, self._factors, self._own_ends, self._carry)
        self._join(self._lines, self._flat, self._ends)
        after(WHOLE)

    def _join(self, lines: Array, flat: Array, ends: Array) -> None:
        for sends, receives in self._rounds:
            self._team.exchange(sends, receives)
        self._add_spikes(lines, flat, ends)

    def _add_spikes(self, lines: Array, flat: Array, ends: Array) -> None:
        if self._coupled:
            lower, upper = self._spikes
            join(lines, flat, ends, self._weights, lower, upper, self._beyond)

    def _solve_overlapping(self, before: Task, after: Task) -> None:
        """The nodes that the neighbours cannot affect are used while the end values travel."""
        before(WHOLE)
        sweep(self._lines, self._flat, self._factors, self._own_ends, self._carry)
        requests = self._team.begin_exchange(*self._rounds[0])
        after(self._inside)
        self._team.end_exchange(requests)
        self._add_spikes(self._lines, self._flat, self._ends)
        for strip in self._edges:
            after(strip)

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
