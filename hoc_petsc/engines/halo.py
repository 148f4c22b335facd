"""Fills ghost layers: from neighbouring ranks, around a periodic axis, or by mirroring."""

import functools
import itertools
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import WHOLE, Strip, Task, Whole
from hoc_petsc.engines.team import Message, Team
from hoc_petsc.kernels.fields import copy_layers

_FIRST_TAG = 10


class Ghosts(NamedTuple):
    """The lower and upper layers to fill, across one axis of an array of some shape."""

    shape: tuple[int, ...]
    axis: int
    depths: tuple[int, int]


class Exchange:
    """Fills the ghosts of several arrays at once, with one message to each neighbour.

    Its methods take an array for each of `wanted`. Ghosts beyond a side of the box keep what they
    hold, unless they are to be `mirrored`. Those at corners are not to be read.
    """

    def __init__(self, team: Team, piece: Piece, wanted: Sequence[Ghosts], *, mirrored: bool):
        self._team, self._wanted = team, wanted
        self._sends: list[Message] = []
        self._receives: list[Message] = []
        # Each copy has an array's number and axis, its layers, and where they go or come from.
        self._packing: list[tuple[int, int, Array, Array, Array]] = []
        self._unpacking: list[tuple[int, int, Array, Array, Array]] = []
        self._within: list[tuple[int, int, Array, Array]] = []
        for axis, side in itertools.product(sorted({each.axis for each in wanted}), (0, 1)):
            size, neighbour = piece.sizes[axis], piece.neighbour(axis, side)
            ghosts, inward = self._layers(axis, size, side), (1 - 2 * side) * size
            if neighbour is None and mirrored:
                end = GHOSTS + side * (size - 1)
                self._within += [(n, axis, each, 2 * end - each) for n, each in ghosts.items()]
            elif neighbour == piece.rank:
                self._within += [(n, axis, each, each + inward) for n, each in ghosts.items()]
            elif neighbour is not None:
                theirs = self._layers(axis, size, 1 - side)
                if own := {number: each - inward for number, each in theirs.items()}:
                    buffer = self._buffer(own, self._packing)
                    self._sends.append((buffer, neighbour, _FIRST_TAG + 2 * axis + side))
                if ghosts:
                    buffer = self._buffer(ghosts, self._unpacking)
                    self._receives.append((buffer, neighbour, _FIRST_TAG + 2 * axis + 1 - side))
        # One copy for both sides: on a small grid the calls cost more than the copying.
        by_array: dict[tuple[int, int], list[tuple[Array, Array]]] = {}
        for number, axis, layers, sources in self._within:
            by_array.setdefault((number, axis), []).append((layers, sources))
        self._within = []
        for key, pairs in by_array.items():
            layers, sources = np.concatenate(pairs, axis=1)
            self._within.append((*key, layers, sources))

    def _layers(self, axis: int, size: int, side: int) -> dict[int, Array]:
        """The ghost layers on one side, by the number of their array."""
        return {
            number: GHOSTS + np.arange(depth, dtype=np.intp) + (size if side else -depth)
            for number, each in enumerate(self._wanted)
            if each.axis == axis and (depth := each.depths[side])
        }

    def _buffer(
        self, layers: dict[int, Array], copies: list[tuple[int, int, Array, Array, Array]]
    ) -> Array:
        shapes = {}
        for number, each in layers.items():
            shape, axis, _ = self._wanted[number]
            shapes[number] = (*shape[: 2 - axis], len(each), *shape[3 - axis :])
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        buffer = np.empty(ends[-1])
        for (number, each), part in zip(layers.items(), np.split(buffer, ends[:-1]), strict=True):
            places = np.arange(len(each), dtype=np.intp)
            axis = self._wanted[number].axis
            copies.append((number, axis, each, part.reshape(shapes[number]), places))
        return buffer

    def actions(self, *arrays: Array) -> list[Callable[[], object]]:
        """What fill() does. Without messages it is bare copies: a small step feels each call."""
        if self._sends or self._receives:
            return [functools.partial(self.fill, *arrays)]
        return [
            functools.partial(copy_layers, arrays[number], layers, arrays[number], sources, axis)
            for number, axis, layers, sources in self._within
        ]

    def fill(self, *arrays: Array) -> None:
        if self._sends or self._receives:
            self._pack(arrays)
            self._team.exchange(self._sends, self._receives)
        self._unpack(arrays)

    def begin(self, *arrays: Array) -> list[Any]:
        self._pack(arrays)
        return self._team.begin_exchange(self._sends, self._receives)

    def end(self, requests: list[Any], *arrays: Array) -> None:
        self._team.end_exchange(requests)
        self._unpack(arrays)

    def _pack(self, arrays: Sequence[Array]) -> None:
        for number, axis, layers, buffer, places in self._packing:
            copy_layers(buffer, places, arrays[number], layers, axis)

    def _unpack(self, arrays: Sequence[Array]) -> None:
        for number, axis, layers, buffer, places in self._unpacking:
            copy_layers(arrays[number], layers, buffer, places, axis)
        for number, axis, layers, sources in self._within:
            copy_layers(arrays[number], layers, arrays[number], sources, axis)


class Halo:
    """`tracked` has the arrays whose ghosts a Plan fills, by a number that all ranks agree on."""

    def __init__(self, team: Team, piece: Piece):
        self._team = team
        self._piece = piece
        self.tracked: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()
        self._numbers = itertools.count()
        self._exchanges: dict[tuple[tuple[int, ...], int, int], Exchange] = {}
        # Exchanges that are under way at once need buffers of their own.
        self._idle: list[Exchange] = []
        self._last = len(piece.axes) - 1
        nodes = piece.sizes[-1]
        self._overlaps = self._last > 0 and len(piece.splits[-1]) > 1 and nodes > 2
        self._inside = Strip(piece, 1, nodes - 1)
        self._edges = Strip(piece, 0, 1), Strip(piece, nodes - 1, nodes)

    def track(self, data: Array) -> None:
        """All ranks must track their arrays in the same order."""
        self.tracked[next(self._numbers)] = data

    def _mirroring(self, shape: tuple[int, ...], axis: int, depth: int) -> Exchange:
        wanted = [Ghosts(shape, axis, (depth, depth))]
        return Exchange(self._team, self._piece, wanted, mirrored=True)

    def fill(self, data: Array, axes: Sequence[int], depth: int = GHOSTS) -> None:
        """Fill the ghosts of a field or a face. Taking the axes in turn fills the corners too."""
        for axis in axes:
            key = data.shape, axis, depth
            if key not in self._exchanges:
                self._exchanges[key] = self._mirroring(*key)
            self._exchanges[key].fill(data)

    def fill_for(self, task: Task, data: Array, axes: Sequence[int]) -> Task:
        """Start to fill one ghost layer of a field, for a task that reads it. Do what this returns.

        The last axis's messages travel while the task works on the nodes that do not need them.
        """
        if not (self._overlaps and axes[-1] == self._last):
            self.fill(data, axes, depth=1)
            return task
        self.fill(data, axes[:-1], depth=1)
        exchange = self._idle.pop() if self._idle else self._mirroring(data.shape, self._last, 1)
        waiting = [exchange.begin(data)]

        def finish(strip: Whole) -> None:
            strips: Sequence[Whole] = (strip,)
            if waiting:
                if strip is WHOLE:
                    task(self._inside)
                    strips = self._edges
                exchange.end(waiting.pop(), data)
                self._idle.append(exchange)
            for each in strips:
                task(each)

        return finish
