"""Runs the `paper` limiter, whose sawtooth sets can be as long as a line."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.scheme.split.kernels.sawtooth import limit_lines


class WholeLines:
    """The ranks along an axis trade their pieces of all lines for all of some lines, and back.

    Each line is then limited by one rank, so the result cannot depend on the decomposition.
    """

    def __init__(self, engine: Engine, axis: int):
        piece = engine.piece
        self._team = engine.team
        self._axis = axis
        self._periodic = piece.axes[axis].periodic
        self._sizes = piece.splits[axis]
        self._here = piece.position[axis]
        self._ranks = [piece.rank_at(axis, position) for position in range(len(self._sizes))]

    def limit(self, values: Array, lower: float, upper: float) -> Array:
        pieces = np.moveaxis(values, 2 - self._axis, -1)
        shares = np.array_split(pieces.reshape(-1, pieces.shape[-1]), len(self._ranks))
        mine = len(shares[self._here])
        lines = np.hstack(self._trade(shares, [(mine, size) for size in self._sizes]))
        nodes = lines.shape[1]
        if not self._periodic:
            lines = np.hstack([lines, lines[:, -2:0:-1]])
        lines = np.ascontiguousarray(lines)
        limit_lines(lines, lower, upper, np.empty(lines.shape[1]))
        if not self._periodic:
            # The mean with the mirror image keeps the bounds and the trapezoid sum.
            lines[:, 1 : nodes - 1] = (lines[:, 1 : nodes - 1] + lines[:, : nodes - 1 : -1]) / 2
        parts = np.split(lines[:, :nodes], np.cumsum(self._sizes)[:-1], axis=1)
        returned = np.vstack(self._trade(parts, [share.shape for share in shares]))
        return np.ascontiguousarray(np.moveaxis(returned.reshape(pieces.shape), -1, 2 - self._axis))

    def _trade(self, outgoing: list[Array], shapes: list[tuple[int, ...]]) -> list[Array]:
        incoming = [np.empty(shape) for shape in shapes]
        incoming[self._here] = outgoing[self._here]
        others = [(place, rank) for place, rank in enumerate(self._ranks) if place != self._here]
        self._team.exchange(
            [(np.ascontiguousarray(outgoing[place]), rank, 0) for place, rank in others],
            [(incoming[place], rank, 0) for place, rank in others],
        )
        return incoming
