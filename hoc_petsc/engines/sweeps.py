"""Solves one rank's piece of some tridiagonal lines, as if the values beyond its ends were zero."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import LANES, Array, aligned_zeros, layers
from hoc_petsc.engines.loops import Action
from hoc_petsc.engines.piece import Piece, as_lines
from hoc_petsc.engines.spans import Spans
from hoc_petsc.engines.strips import WHOLE, Strip, Task, Whole, cut, layers_holding, nothing
from hoc_petsc.kernels.lines import factor, sweep_across, sweep_along_x

NEGLIGIBLE = 2.0**-55
_NODES_IN_A_STRIP = 2**16
# A smaller piece stays in the cache as it is.
_STRIPS_FROM_NODES = 2**20


class Factors:
    """Of left, centre and right entries that broadcast against an array of some shape."""

    def __init__(self, rows: Sequence[Array], axis: int, shape: Sequence[int]):
        line = tuple(size if n == 2 - axis else 1 for n, size in enumerate(shape))
        self._are_shared = np.broadcast_shapes(line, *(row.shape for row in rows)) == line
        self._shape, self._axis = line if self._are_shared else tuple(shape), axis
        entries = [np.broadcast_to(row, self._shape) for row in rows]
        in_bands = axis == 0 and not self._are_shared
        lines = [_in_bands(each) if in_bands else as_lines(each, axis) for each in entries]
        self._factors = aligned_zeros([len(lines[0]), 3, *lines[0].shape[1:]])
        np.stack(lines, 1, out=self._factors)
        factor(self._factors)

    def reach(self) -> float:
        """The nodes within which the backward sweep forgets where it began."""
        decay = max(np.abs(self._factors[:, 2]).max(), NEGLIGIBLE)
        return math.log(NEGLIGIBLE) / math.log(decay) if decay < 1 else math.inf

    def spike(self, side: int, outward: Array) -> Array:
        """The response to a unit value beyond one end. `outward` is the rows' entry towards it."""
        spike, end = np.zeros(self._shape), layers(self._axis, side)
        spike[end] = np.broadcast_to(outward, spike.shape)[end]
        self.sweep(spike)()
        return spike

    def sweep(self, values: Array, spans: Spans | None = None, strip: Whole = WHOLE) -> Action:
        """What solves in place in an array. A strip must hold whole lines, and whole bands."""
        factors, axis = self._factors, self._axis
        if isinstance(strip, Strip) and not self._are_shared:
            depth, start = self._shape[0], strip.start
            factors = factors[start * len(factors) // depth if depth > 1 else start // LANES :]
        values = strip.of(values)
        if axis:
            sweep_part = self._across(values, factors, spans)
            return functools.partial(sweep_part, 0, values.shape[2 - axis], 0)
        if self._are_shared and not spans:  # Then a band can take rows of two layers.
            values = values.reshape(1, -1, values.shape[2])
        rows, ends = _tables(spans, values.shape[1])
        return functools.partial(sweep_along_x, values, factors, rows, ends, np.empty(LANES))

    def sweep_part(self, values: Array) -> Callable[[int, int, int], None]:
        """Along y or z. It takes a start, a stop and a reach."""
        return self._across(values, self._factors, None)

    def _across(self, values: Array, factors: Array, spans: Spans | None) -> Callable[..., None]:
        lines = as_lines(values, self._axis)
        rows, ends = _tables(spans if self._axis == 1 else None, lines.shape[1])
        scratch = aligned_zeros([2, lines.shape[2]])
        return functools.partial(sweep_across, lines, factors, rows, ends, scratch)


def _tables(spans: Spans | None, height: int) -> tuple[Array, Array]:
    return (spans.rows, spans.ends) if spans else (Spans.whole(height), Spans.whole_ends())


def _in_bands(values: Array) -> Array:
    """From [z, y, x] to [band, x, row]. A layer's last band is filled up with its last row."""
    _, height, width = values.shape
    rows = np.arange(height + -height % LANES).clip(max=height - 1)
    return values.take(rows, 1).reshape(-1, LANES, width).swapaxes(1, 2)


class PieceSolver(ABC):
    """Sweeps the work array, strip by strip if it is large, and joins it to the other pieces.

    Joining changes only the layers below `lower`, and those from `upper` on.
    """

    hops: int

    def __init__(self, piece: Piece, axis: int, factors: Factors, work: Array, edges: range):
        self._piece, self._spans = piece, piece.spans
        self._lower, self._upper = edges.start, edges.stop
        self._sweep, self._sweep_spans = factors.sweep(work), factors.sweep(work, piece.spans)
        self._in_strips: Callable[[Task, Task], None] | None = None
        if len(piece.axes) == 1 or work.size < _STRIPS_FROM_NODES:
            return
        count = layers_holding(piece, _NODES_IN_A_STRIP)
        if axis < len(piece.axes) - 1:
            strips = cut(piece, count + -count % LANES if len(piece.axes) == 2 else count)
            joins = [self._join_of(strip) for strip in strips]
            self._parts = [
                (strip, factors.sweep(work, strip=strip), join)
                for strip, join in zip(strips, joins, strict=True)
                if join
            ]
            self._in_strips = self._solve_within_strips if self._parts else None
        elif (reach := factors.reach()) < piece.sizes[axis]:
            self._reach, self._sweep_part = math.ceil(reach) + 1, factors.sweep_part(work)
            self._strips = cut(piece, max(count, 3 * self._reach))
            self._in_strips = self._solve_across_strips if len(self._strips) > 1 else None

    @abstractmethod
    def _join(self) -> None: ...

    @abstractmethod
    def _join_of(self, strip: Strip) -> Action | None:
        """What joins a strip of whole lines, if that can be done for it alone."""

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        is_spanned = self._spans.are_applied
        if self._in_strips and not is_spanned:
            self._in_strips(before, after)
            return
        before(WHOLE)
        (self._sweep_spans if is_spanned else self._sweep)()
        self._join()
        after(WHOLE)

    def _solve_within_strips(self, before: Task, after: Task) -> None:
        for strip, sweep, join in self._parts:
            before(strip)
            sweep()
            join()
            after(strip)

    def _solve_across_strips(self, before: Task, after: Task) -> None:
        """The lines run through every strip. Only the nodes near their ends wait for the join."""
        piece, lower, upper = self._piece, self._lower, self._upper
        made, nodes = 0, piece.sizes[-1]

        def do(task: Task, start: int, stop: int) -> None:
            if start < stop:
                task(Strip(piece, start, stop))

        for strip in self._strips:
            do(before, made, made := min(strip.stop + self._reach, nodes))
            self._sweep_part(strip.start, strip.stop, self._reach)
            do(after, max(strip.start, lower), min(strip.stop, upper))
        self._join()
        do(after, 0, lower)
        do(after, max(lower, upper), nodes)

    def close(self) -> None:
        """It holds nothing but arrays."""
        return
