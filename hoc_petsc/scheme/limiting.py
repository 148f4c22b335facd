"""Adds a change to a field and keeps the result inside its bounds."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Field
from hoc_petsc.kernels.limiter import advance, advance_means, limit
from hoc_petsc.problem.model import Bounds, Kind
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.whole_lines import WholeLines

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
        self._weights = space.padded_weights
        self._work = space.engine.work
        self._flags = np.zeros(space.piece.shape[:2], bool)
        self._scratch = np.zeros((5, space.piece.padded_shape[2]))
        self._given_faces = [space.faces_of(axis, Kind.DIRICHLET) for axis in space.axes]
        self._alone = [len(sizes) == 1 for sizes in space.piece.splits]
        self.is_local = kind == "local"
        self._redistribute = self._limit_locally if self.is_local else self._limit_whole_lines
        self.limit_means = space.engine.logged("Limit", self._limit_means)
        self.add_and_limit = space.engine.logged("Limit", self._add_and_limit)
        self.add_and_clamp = space.engine.logged("Limit", self._add_and_clamp)

    def add(self, out: Field, base: Array, change: Array, scale: float) -> None:
        """out = base + scale * change, with no regard to the bounds."""
        advance(out.data, base, change, scale, -_HUGE, _HUGE, 0.0, self._flags, *self._weights)

    def _advance(self, out: Field, base: Array, change: Array, scale: float, upto: float) -> bool:
        clamped, outside = advance(
            out.data, base, change, scale, *self._range, upto, self._flags, *self._weights
        )
        self.clamped += clamped
        return outside

    def _add_and_clamp(self, out: Field, base: Array, change: Array, scale: float) -> None:
        """For a result that only round-off can put out of range."""
        self._advance(out, base, change, scale, math.inf if self.active else 0.0)

    def _add_and_limit(
        self, out: Field, base: Array, scale: float, axis: int, feed_back: bool = False
    ) -> float:
        """out = base + scale * work, limited along an axis.

        With `feed_back`, the work array takes on what the limiter does, so that the equation
        still holds. Returns the mass that the limiter drew in from Dirichlet nodes.
        """
        outside = self._advance(out, base, self._work, scale, self._negligible)
        return self._limit(out, axis, 1 / scale if feed_back else 0.0, outside)

    def _limit_means(self, scratch: Field, base: Field, means: Array, scale: float) -> float:
        """add_and_limit along x with feed_back, from a table's means along y of a 2D base.

        It saves two passes over memory, and serves the `local` limiter alone.
        """
        self._space.engine.halo.fill(base.data, (1,))
        outside = advance_means(
            scratch.data, base.data, means, self._work, scale,
            *self._range, self._negligible, self._flags,
        )  # fmt: skip
        return self._limit(scratch, 0, 1 / scale, outside)

    def _limit(self, out: Field, axis: int, gain: float, outside: bool) -> float:
        if not self.active or (self._alone[axis] and not outside):
            return 0.0
        given = [(face, out.owned[face.index].copy()) for face in self._given_faces[axis]]
        self._redistribute(out, axis, gain)
        drawn = 0.0
        for face, values in given:
            # The mirror image beyond the face draws as much again.
            drawn += face.integral(values - out.owned[face.index]) / 2
            out.owned[face.index] = values
        return drawn

    def _limit_locally(self, out: Field, axis: int, gain: float) -> None:
        self._space.engine.halo.fill(out.data, (axis,))
        self.clamped += limit(
            out.data, axis, *self._range, self._flags, *self._weights,
            self._work, gain, self._scratch,
        )  # fmt: skip

    def _limit_whole_lines(self, out: Field, axis: int, gain: float) -> None:
        engine = self._space.engine
        lines = self._space.shared(("lines", axis), lambda: WholeLines(engine, axis))
        limited = lines.limit(out.owned, *self._range)
        self.clamped += self._space.measure(np.abs(limited - limited.clip(*self._range)))[2]
        limited = limited.clip(*self._range)
        if gain:
            self._work += gain * (limited - out.owned)
        out.owned[...] = limited
