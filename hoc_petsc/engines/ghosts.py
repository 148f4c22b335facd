"""Fills the ghosts that stencils along single axes read, for several arrays in one exchange."""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Plan, add_loop
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.expressions import Expression

_FIRST_TAG = 10


def add_exchange(
    plan: Plan,
    team: Team,
    piece: Piece,
    wanted: Mapping[int, Sequence[Expression]],
    depths: tuple[int, int],
) -> None:
    """On each axis, fill so many lower and upper ghost layers of its arrays.

    Corners, and ghosts beyond a side of the box, keep what they hold.
    """
    sends: list[Message] = []
    receives: list[Message] = []
    unpacking: Plan = []
    for axis, arrays in wanted.items():
        size = piece.sizes[axis]
        ghosts = range(-depths[0], 0), range(size, size + depths[1])
        for side in (0, 1) if arrays else ():
            neighbour, sign = piece.neighbour(axis, side), 1 - 2 * side
            if neighbour == piece.rank:
                if side == 0 or depths[0] != depths[1]:
                    _wrap(plan, piece, axis, arrays, depths, side)
                continue
            if neighbour is None:
                continue
            theirs = ghosts[1 - side]
            edge = range(theirs.start - sign * size, theirs.stop - sign * size)
            if edge:
                buffer, views = _layers(piece, axis, arrays, edge)
                plan += _copies(buffer, views)
                sends.append((buffer, neighbour, _FIRST_TAG + 2 * axis + side))
            if ghosts[side]:
                buffer, views = _layers(piece, axis, arrays, ghosts[side])
                unpacking += _copies(views, buffer)
                receives.append((buffer, neighbour, _FIRST_TAG + 2 * axis + 1 - side))
    if sends or receives:
        plan += [functools.partial(team.exchange, sends, receives), *unpacking]


def _copies(targets: Iterable[Array], sources: Iterable[Array]) -> Plan:
    return [functools.partial(np.copyto, *pair) for pair in zip(targets, sources, strict=True)]


def _wrap(
    plan: Plan,
    piece: Piece,
    axis: int,
    arrays: Sequence[Expression],
    depths: tuple[int, int],
    side: int,
) -> None:
    """Round a periodic axis that one rank holds. Sides of equal depth share a loop."""
    size, depth = piece.sizes[axis], depths[side]
    copies = []
    for each in arrays:
        if side == 0:
            copies.append((each, each.shifted(axis, size)))
        if side == 1 or depths[0] == depths[1]:
            copies.append((each.shifted(axis, size + depth), each.shifted(axis, depth)))
    if depth:
        add_loop(plan, piece, copies, {axis: range(-depth, 0)})


def _layers(
    piece: Piece, axis: int, arrays: Sequence[Expression], nodes: range
) -> tuple[Array, list[Array]]:
    """A buffer for some layers of the arrays, and those layers."""
    index = along(axis, slice(GHOSTS + nodes.start, GHOSTS + nodes.stop), piece.owned)
    views = [each.array[index] for each in arrays]
    return np.empty((len(views), *views[0].shape)), views
