"""Brings a field to the first rank, one piece at a time."""

from collections.abc import Iterator

import numpy as np

from hoc_petsc.arrays import Array, Index
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import cut, layers_holding
from hoc_petsc.engines.team import Team

_NODES_AT_ONCE = 2**17


def pieces_on_root(team: Team, piece: Piece, values: Array) -> Iterator[tuple[Index, Array]]:
    """On the first rank, each part of each piece and its place, in the problem's own dimensions.

    Other ranks get nothing, but every rank must iterate to the end.
    """
    dimensions = len(piece.axes)
    if not team.is_root:
        # Wait to be asked, or MPI may buffer everyone's piece on the first rank.
        team.exchange([], [(np.empty(1), 0, 0)])
        team.exchange([(np.ascontiguousarray(values), 0, 0)], [])
        return
    for rank in range(team.size):
        other = piece.of_rank(rank)
        if rank:
            values = np.empty(other.shape)
            team.exchange([(np.zeros(1), rank, 0)], [(values, rank, 0)])
        outer, *inner = other.index[-dimensions:]
        # In strips, because whoever takes them may make copies.
        for strip in cut(other, layers_holding(other, _NODES_AT_ONCE)):
            layers = slice(outer.start + strip.start, outer.start + strip.stop)
            yield (layers, *inner), strip.of(values)[(0,) * (3 - dimensions)]
