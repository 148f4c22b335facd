"""Adds a change to a field and keeps the result inside its bounds."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.strips import WHOLE, Task, Whole
from hoc_petsc.problem.model import Bounds, Kind
from hoc_petsc.scheme.split.kernels.limiter import advance, advance_means, limit
from hoc_petsc.scheme.split.space import Space

_HUGE = 1e300
# A solve leaves a trail of ever smaller wiggles over the whole grid. Those below this part of the
# field's size are clamped, and counted, so that the limiter proper can skip their rows.
_NEGLIGIBLE = 1e-30


class Limiter:
    """`clamped` adds up the mass that clamping has moved on this rank."""

    def __init__(self, space: Space, kind: str, bounds: Bounds, size: float):
        self.active = kind != "none" and bounds.any_finite
        self.bounds = bounds if self.active else Bounds()
        self.clamped = 0.0
        self._space = space
        self._range = max(self.bounds.lower, -_HUGE), min(self.bounds.upper, _HUGE)
        self._negligible = _NEGLIGIBLE * size
        self._any_excess = math.inf if self.active else 0.0
        self._weights = space.padded_weights
        self._work = space.engine.work
        self._flags = np.zeros(space.piece.shape[:2], bool)
        self._scratch = np.zeros((5, space.piece.padded_shape[2]))
        self._given_faces = [space.faces_of(axis, Kind.DIRICHLET) for axis in space.axes]
        self._alone = [len(sizes) == 1 for sizes in space.piece.splits]
        self.is_local = kind == "local"
        self._redistribute = self._limit_locally if self.is_local else self._limit_whole_lines
        if kind == "paper":  # Only then is its kernel compiled.
            from hoc_petsc.scheme.split.whole_lines import WholeLines

            self._lines = WholeLines
        self._outside = False
        self.limit = space.engine.logged("Limit", self._limit)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """A block in which no value is out of bounds."""
        kept, self._range = self._range, (-_HUGE, _HUGE)
        yield
        self._range = kept

    def add(self, out: Field, base: Array, change: Array, scale: float, *, clamp: bool) -> None:
        """out = base + scale * change, clamped, or else with no regard to the bounds."""
        bounds = self._range if clamp else (-_HUGE, _HUGE)
        self._advance(out, base, change, scale, bounds, self._any_excess if clamp else 0.0, WHOLE)

    def adding(self, out: Field, base: Array, scale: float, *, clamp: bool = False) -> Task:
        """The task out = base + scale * work, which limit() must follow.

        With `clamp` it need not: that is for a result that only round-off can put out of range.
        """
        excess = self._any_excess if clamp else self._negligible
        return functools.partial(self._advance, out, base, self._work, scale, self._range, excess)

    def _advance(
        self,
        out: Field,
        base: Array,
        change: Array,
        scale: float,
        bounds: tuple[float, float],
        excess: float,
        strip: Whole,
    ) -> None:
        data, flags, (lower, upper), (z, y, x) = out.data, self._flags, bounds, self._weights
        if strip is not WHOLE:
            data, base, change, flags = map(strip.of, (data, base, change, flags))
            z, y, x = strip.of_lines(self._weights)
        clamped, outside = advance(data, base, change, scale, lower, upper, excess, flags, z, y, x)
        self.clamped += clamped
        self._outside |= outside

    def adding_to_means(self, out: Field, base: Field, means: Array, scale: float) -> Task:
        """adding(), from a table's means along y of a 2D base, for the `local` limiter along x.

        It saves two passes over memory, and writes only as much of `out` as that limiter reads.
        """

        def add(strip: Whole) -> None:
            self._outside |= advance_means(
                strip.of(out.data), strip.of(base.data), strip.of_table(means, 1),
                strip.of(self._work), scale, *self._range, self._negligible, strip.of(self._flags),
            )  # fmt: skip

        return self._space.engine.halo.fill_for(add, base.data, (1,))

    def _limit(self, out: Field, axis: int, gains: Array, gain: float = 0.0) -> None:
        """Limit along an axis, and add `gain` times what that does to the work array.

        The mass that it draws in from Dirichlet nodes is added to `gains`.
        """
        outside, self._outside = self._outside, False
        if not self.active or (self._alone[axis] and not outside):
            return
        given = [(face, out.owned[face.index].copy()) for face in self._given_faces[axis]]
        self._redistribute(out, axis, gain)
        for face, values in given:
            # The mirror image beyond the face draws as much again.
            gains[face.number] += face.integral(values - out.owned[face.index]) / 2
            out.owned[face.index] = values

    def _limit_locally(self, out: Field, axis: int, gain: float) -> None:
        self._space.engine.halo.fill(out.data, (axis,))
        self.clamped += limit(
            out.data, axis, *self._range, self._flags, *self._weights,
            self._work, gain, self._scratch,
        )  # fmt: skip

    def _limit_whole_lines(self, out: Field, axis: int, gain: float) -> None:
        lines = self._space.shared(("lines", axis), lambda: self._lines(self._space.engine, axis))
        limited = lines.limit(out.owned, *self._range)
        self.clamped += self._space.measure(np.abs(limited - limited.clip(*self._range)))[2]
        limited = limited.clip(*self._range)
        if gain:
            self._work += gain * (limited - out.owned)
        out.owned[...] = limited
