"""Fills ghost layers: from neighbouring ranks, around a periodic axis, or by mirroring."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import WHOLE, Strip, Task, Whole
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
            self._pack(data)
            self._team.exchange(self._sends, self._receives)
        self._unpack(data)

    def begin(self, data: Array) -> list[Any]:
        self._pack(data)
        return self._team.begin_exchange(self._sends, self._receives)

    def end(self, data: Array, requests: list[Any]) -> None:
        self._team.end_exchange(requests)
        self._unpack(data)

    def _pack(self, data: Array) -> None:
        for buffer, edge in self._packed:
            copy_layers(buffer, self._layers, data, edge, self._axis)

    def _unpack(self, data: Array) -> None:
        for buffer, ghosts in self._unpacked:
            copy_layers(data, ghosts, buffer, self._layers, self._axis)
        if self._targets.size:
            copy_layers(data, self._targets, data, self._sources, self._axis)


class Halo:
    def __init__(self, team: Team, piece: Piece):
        self._team = team
        self._piece = piece
        self._plans: dict[tuple[tuple[int, ...], int, int], _AxisHalo] = {}
        # Exchanges that are under way at once need buffers of their own.
        self._idle: list[_AxisHalo] = []
        self._last = len(piece.axes) - 1
        nodes = piece.sizes[-1]
        self._overlaps = self._last > 0 and len(piece.splits[-1]) > 1 and nodes > 2
        self._inside = Strip(piece, 1, nodes - 1)
        self._edges = Strip(piece, 0, 1), Strip(piece, nodes - 1, nodes)

    def fill(self, data: Array, axes: Sequence[int], depth: int = GHOSTS) -> None:
        """Fill the ghosts of a field or a face. Taking the axes in turn fills the corners too."""
        for axis in axes:
            key = data.shape, axis, depth
            if key not in self._plans:
                self._plans[key] = _AxisHalo(self._team, self._piece, *key)
            self._plans[key].fill(data)

    def fill_for(self, task: Task, data: Array, axes: Sequence[int]) -> Task:
        """Start to fill one ghost layer of a field, for a task that reads it. Do what this returns.

        The last axis's messages travel while the task works on the nodes that do not need them.
        """
        if not (self._overlaps and axes[-1] == self._last):
            self.fill(data, axes, depth=1)
            return task
        self.fill(data, axes[:-1], depth=1)
        if not self._idle:
            self._idle.append(_AxisHalo(self._team, self._piece, data.shape, self._last, 1))
        plan = self._idle.pop()
        waiting = [plan.begin(data)]

        def finish(strip: Whole) -> None:
            strips: Sequence[Whole] = (strip,)
            if waiting:
                if strip is WHOLE:
                    task(self._inside)
                    strips = self._edges
                plan.end(data, waiting.pop())
                self._idle.append(plan)
            for each in strips:
                task(each)

        return finish
