"""Runs expressions over a piece of the grid."""

import ctypes
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, array_order
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.strips import WHOLE, Strip, Task, Whole, nothing
from hoc_petsc.kernels import machine_code
from hoc_petsc.kernels.expressions import Expression, Operand, of
from hoc_petsc.kernels.loop_text import LoopText, Reduction

Action = Callable[[], object]
# On some axes, the nodes to take in place of all the piece's own. Ghosts are below 0 or beyond.
Region = Mapping[int, range]
ALL: Region = {}


class Into(NamedTuple):
    """A loop's target that is one number: the loop adds to it, or keeps the least or greatest."""

    numbers: Array
    place: int
    kind: str = "sum"


Assignment = tuple[Expression | Into, Operand]


class Loop:
    """Gives each target its value, at each node. It reads no ghosts but what they hold already.

    A node's values are all worked out before any is stored. A loop must not read at one node
    what it stores at another. A target that is a number, such as a flux that a problem lacks,
    is skipped.
    """

    def __init__(self, piece: Piece, assignments: Iterable[Assignment], region: Region = ALL):
        self._piece = piece
        self._ranges = [region.get(axis, range(size)) for axis, size in enumerate(piece.sizes)]
        stores, self._numbers, reductions = [], [], []
        for target, value in assignments:
            if isinstance(target, Expression):
                stores += [(target, of(value))] * (target is not value and not target.is_number)
            elif target.kind != "sum" or of(value).number != 0:
                self._numbers.append(target.numbers[target.place :])
                reductions.append(Reduction(target.kind, of(value)))
        self.is_empty = not (stores or reductions)
        self.targets = [target for target, _ in stores]
        lanes = machine_code.lanes() if len(self._ranges[0]) > 2 else 1
        code = LoopText(stores, reductions, lanes)
        self.text, self._streams, self._loads = code.text, code.streams, code.loads
        self._function = functools.cache(
            lambda: machine_code.function_of(code.outline(), code.text)
        )
        self._in_strips: dict[tuple[int, int], Action] = {}
        self.run = self._bind(self._ranges)

    def ghosts_read(self) -> Iterator[tuple[Array, int, int, int]]:
        """Each load's array, axis, side and depth, where it reaches beyond the piece's nodes."""
        for load in self._loads:
            for axis, (nodes, offset) in enumerate(zip(self._ranges, load.offset, strict=False)):
                depths = -nodes.start - offset, nodes.stop + offset - self._piece.sizes[axis]
                yield from ((load.array, axis, *each) for each in enumerate(depths) if each[1] > 0)

    def _bind(self, ranges: Sequence[range]) -> Action:
        if self.is_empty or not all(ranges):
            return lambda: None
        block = [len(each) for each in array_order(ranges, range(1))]
        spans, first_row = self._piece.spans, ranges[1].start if len(ranges) > 1 else 0
        block += [spans.rows.ctypes.data + first_row * spans.rows.strides[0]]
        block += [spans.ends.ctypes.data, ranges[0].start]
        for load, offset in self._streams:
            block += self._stream(load.array, offset, ranges)
        block += [numbers.ctypes.data for numbers in self._numbers]
        words = (ctypes.c_int64 * len(block))(*block)
        action = functools.partial(self._function(), words)
        action.__dict__["arrays"] = self._streams, self._numbers, spans  # It has their addresses.
        return action

    def _stream(self, array: Array, offset: Sequence[int], ranges: Sequence[range]) -> list[int]:
        address, strides = array.ctypes.data, [0, 0, 0]
        for axis, nodes in enumerate(ranges):
            extent, stride = array.shape[2 - axis], array.strides[2 - axis]
            if extent > 1:
                first = nodes.start + offset[axis] + (extent - self._piece.sizes[axis]) // 2
                if first < 0 or first + len(nodes) > extent or (axis == 0 and stride != 8):
                    raise IndexError("a loop would leave its array")
                address, strides[axis] = address + first * stride, stride
        if array.dtype != np.float64:
            raise TypeError(f"a loop takes float64, not {array.dtype}")
        return [address, strides[2], strides[1]]

    def in_strip(self, strip: Whole) -> None:
        """As a Task."""
        if not isinstance(strip, Strip):
            self.run()
            return
        key = strip.start, strip.stop
        if key not in self._in_strips:
            *others, last = self._ranges
            part = range(max(last.start, strip.start), min(last.stop, strip.stop))
            self._in_strips[key] = self._bind([*others, part])
        self._in_strips[key]()


def task_of(loops: Iterable[Loop]) -> Task:
    """The loops, one after another on each strip."""
    kept = [loop for loop in loops if not loop.is_empty]

    def each_in_turn(strip: Whole) -> None:
        for loop in kept:
            if strip is WHOLE:  # On a small grid, a call costs as much as a loop.
                loop.run()
            else:
                loop.in_strip(strip)

    return each_in_turn if kept else nothing


def arrays_of(piece: Piece, values: Sequence[Operand]) -> list[Array]:
    """Each expression at the piece's own nodes."""
    arrays = [np.empty(piece.shape) for _ in values]
    Loop(piece, zip(map(of, arrays), values, strict=True)).run()
    return arrays


class Maxima:
    """The greatest value of each expression on this rank, or 0 if that is more."""

    def __init__(self, piece: Piece, values: Sequence[Operand], region: Region = ALL):
        self._found = np.zeros(len(values))
        wanted = [(n, value) for n, value in enumerate(values) if of(value).number != 0]
        targets = [(Into(self._found, number, "greatest"), value) for number, value in wanted]
        self._run = Loop(piece, targets, region).run

    def __call__(self) -> Array:
        self._found[:] = 0
        self._run()
        return self._found.copy()
