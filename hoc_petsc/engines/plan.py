"""A list of loops, solves and calls, which places its own halo exchanges.

A loop knows which ghosts it reads and which arrays it writes. So a plan fills the ghosts of a
tracked array where they are stale and about to be read, and joins all the exchanges that it can.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from hoc_petsc.arrays import Array
from hoc_petsc.engines.halo import Exchange, Ghosts, Halo
from hoc_petsc.engines.loops import ALL, Action, Assignment, Loop, Region, task_of
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import Task
from hoc_petsc.engines.team import Team
from hoc_petsc.kernels.expressions import Expression


@dataclass
class _Access:
    """Arrays go by their tracked numbers. `reads` has a depth for each array, axis and side."""

    reads: dict[tuple[int, int, int], int] = field(default_factory=dict)
    writes: set[int] = field(default_factory=set)

    def read(self, place: tuple[int, int, int], depth: int) -> None:
        self.reads[place] = max(depth, self.reads.get(place, 0))


@dataclass
class _Need:
    """Ghosts to fill before some entry of the plan, from `earliest` to `latest`."""

    number: int
    axis: int
    earliest: int
    latest: int
    depths: list[int]


class Plan:
    """All ranks must add the same entries in the same order, though what is in them may differ.

    call() and on_side() add to the last entry, so a rank may use them by itself.
    """

    def __init__(self, team: Team, piece: Piece, halo: Halo):
        self._team, self.piece, self._halo = team, piece, halo
        self._actions: list[list[Action]] = [[]]
        self._accesses = [_Access()]
        self._published: set[int] = set()

    def loop(self, assignments: Iterable[Assignment], region: Region = ALL) -> None:
        """An entry that gives each target its value, at each node."""
        self.loops([Loop(self.piece, assignments, region)])

    def loops(self, loops: Sequence[Loop]) -> None:
        """An entry of any loops, none of which reads the ghosts of what another writes."""
        self._add_entry(loops, [loop.run for loop in loops if not loop.is_empty])

    def solve(
        self, solve: Callable[[Task, Task], None], before: Sequence[Loop], after: Sequence[Loop]
    ) -> None:
        """An entry that solves along lines, between loops that it may run strip by strip."""
        action = functools.partial(solve, task_of(before), task_of(after))
        self._add_entry([*before, *after], [action])

    def on_side(self, assignments: Iterable[Assignment], region: Region) -> None:
        """A loop over a side that this rank holds. It must not need an exchange."""
        loop = Loop(self.piece, assignments, region)
        if self._reads(loop):
            raise ValueError("a loop that reads ghosts must be an entry on every rank")
        if not loop.is_empty:
            self.call(loop.run, loop.targets)

    def call(self, action: Action, writes: Iterable[Expression] = ()) -> None:
        """Any Python. It must not read ghosts, and must name the arrays with ghosts it writes."""
        self._actions[-1].append(action)
        self._accesses[-1].writes |= {self._number(each.array) for each in writes}

    def publish(self, values: Expression, axis: int, depths: tuple[int, int]) -> None:
        """End with these ghosts filled. Other plans then read them without an exchange."""
        self._add_entry([], [])
        if (number := self._number(values.array)) >= 0:
            self._published.add(number)
            for side, depth in enumerate(depths):
                self._accesses[-1].read((number, axis, side), depth)

    def finish(self) -> Action:
        """What carries the plan out. It is collective. No tracked ghosts count as filled yet."""
        exchanges = _join(_needs(self._team.combine(self._accesses, _merge)))
        actions: list[Action] = []
        for entry, own in enumerate(self._actions):
            actions += self._exchange(exchanges.get(entry, [])) + own
        for number in self._published:
            del self._halo.tracked[number]

        def carry_out() -> None:
            for action in actions:
                action()

        return carry_out

    def _number(self, array: Array) -> int:
        """-1 for an array that is not tracked."""
        return next((number for number, each in self._halo.tracked.items() if each is array), -1)

    def _reads(self, loop: Loop) -> list[tuple[tuple[int, int, int], int]]:
        return [
            ((number, axis, side), depth)
            for array, axis, side, depth in loop.ghosts_read()
            if self.piece.neighbour(axis, side) is not None and (number := self._number(array)) >= 0
        ]

    def _add_entry(self, loops: Sequence[Loop], actions: list[Action]) -> None:
        access = _Access()
        for loop in loops:
            for place, depth in self._reads(loop):
                access.read(place, depth)
            access.writes |= {self._number(target.array) for target in loop.targets}
        self._actions.append(actions)
        self._accesses.append(access)

    def _exchange(self, needs: Sequence[_Need]) -> list[Action]:
        if not needs:
            return []
        arrays = [self._halo.tracked[need.number] for need in needs]
        shape = self.piece.padded_shape
        wanted = [Ghosts(shape, need.axis, (need.depths[0], need.depths[1])) for need in needs]
        exchange = Exchange(self._team, self.piece, wanted, mirrored=False)
        return exchange.actions(*arrays)


def _merge(first: list[_Access], second: list[_Access]) -> list[_Access]:
    """A term can drop out on one rank, whose neighbours still need its values."""
    for one, other in zip(first, second, strict=True):
        one.writes |= other.writes
        for place, depth in other.reads.items():
            one.read(place, depth)
    return first


def _needs(accesses: Sequence[_Access]) -> list[_Need]:
    """One for each array and axis, between one write and the next. They are in order of use."""
    needs: list[_Need] = []
    since_written: dict[int, dict[int, _Need]] = {}
    written: dict[int, int] = {}
    for entry, access in enumerate(accesses):
        for (number, axis, side), depth in sorted(access.reads.items()):
            by_axis = since_written.setdefault(number, {})
            if axis not in by_axis:
                by_axis[axis] = _Need(number, axis, written.get(number, -1) + 1, entry, [0, 0])
                needs.append(by_axis[axis])
            by_axis[axis].depths[side] = max(depth, by_axis[axis].depths[side])
        for number in access.writes:
            written[number], since_written[number] = entry, {}
    return needs


def _join(needs: list[_Need]) -> dict[int, list[_Need]]:
    """The fewest exchanges, by the entry that they precede: each takes all that is ready."""
    exchanges = {}
    while needs:
        entry = needs[0].latest
        exchanges[entry] = [need for need in needs if need.earliest <= entry]
        needs = [need for need in needs if need.earliest > entry]
    return exchanges
