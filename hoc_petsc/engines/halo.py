"""Fills ghost layers: from neighbouring ranks, around a periodic axis, or by mirroring."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.fields import copy_layers


class _AxisHalo:
    def __init__(self, team: Team, piece: Piece, shape: tuple[int, ...], axis: int, depth: int):
        self._team = team
        self._axis = axis
        size = piece.sizes[axis]
        self._layers = layers = np.arange(depth)
        ghosts = (layers + GHOSTS - depth, layers + size + GHOSTS)
        edges = (layers + GHOSTS, layers + size + GHOSTS - depth)
        buffer_shape = (*shape[: 2 - axis], depth, *shape[3 - axis :])
        targets: list[int] = []
        sources: list[int] = []
        self._sends: list[Message] = []
        self._receives: list[Message] = []
        self._packed: list[tuple[Array, Array]] = []
        self._unpacked: list[tuple[Array, Array]] = []
        for side in 0, 1:
            neighbour = piece.neighbour(axis, side)
            if neighbour is None or neighbour == piece.rank:
                mirrored = 2 * (GHOSTS + side * (size - 1)) - ghosts[side]
                targets.extend(ghosts[side])
                sources.extend(mirrored if neighbour is None else edges[1 - side])
                continue
            outgoing, incoming = np.empty(buffer_shape), np.empty(buffer_shape)
            self._sends.append((outgoing, neighbour, side))
            self._receives.append((incoming, neighbour, 1 - side))
            self._packed.append((outgoing, edges[side]))
            self._unpacked.append((incoming, ghosts[side]))
        self._targets, self._sources = np.array(targets, np.intp), np.array(sources, np.intp)

    def fill(self, data: Array) -> None:
        if self._sends:
            for buffer, edge in self._packed:
                copy_layers(buffer, self._layers, data, edge, self._axis)
            self._team.exchange(self._sends, self._receives)
            for buffer, ghosts in self._unpacked:
                copy_layers(data, ghosts, buffer, self._layers, self._axis)
        if self._targets.size:
            copy_layers(data, self._targets, data, self._sources, self._axis)


class Halo:
    def __init__(self, team: Team, piece: Piece):
        self._team = team
        self._piece = piece
        self._plans: dict[tuple[tuple[int, ...], int, int], _AxisHalo] = {}

    def fill(self, data: Array, axes: Sequence[int], depth: int = GHOSTS) -> None:
        """Fill the ghosts of a field or a face. Taking the axes in turn fills the corners too."""
        for axis in axes:
            key = data.shape, axis, depth
            if key not in self._plans:
                self._plans[key] = _AxisHalo(self._team, self._piece, *key)
            self._plans[key].fill(data)
