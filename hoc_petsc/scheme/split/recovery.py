"""Recovers point values from the means that an Euler step of convection gives."""

import numpy as np

from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.strips import Task, nothing
from hoc_petsc.scheme.split.dirichlet import Dirichlet
from hoc_petsc.scheme.split.inverse import Inverse
from hoc_petsc.scheme.split.limiting import Limiter
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.state import Unknown


class Recovery:
    """R: solve with B along each axis in turn, and limit after each solve.

    It solves for the change from a base state, which keeps the mass. The limiter needs whole
    values, so between two solves it gets the base's remaining means plus the change so far.
    """

    def __init__(self, space: Space, limiter: Limiter, dirichlet: Dirichlet):
        self._limiter = limiter
        self._dirichlet = dirichlet
        self._inverses = [Inverse.of_b(space, axis) for axis in space.axes]
        self._last = space.axes[-1]
        self._fused_means = None
        if (
            space.engine.matrix_free
            and len(space.axes) == 2
            and limiter.active
            and limiter.is_local
        ):
            self._fused_means = space.means([1])[1][space.piece.ranges[1]]
        self._means = [
            space.operator(space.name("B", later), space.means(later))
            for later in (space.axes[axis + 1 :] for axis in space.axes[:-1])
            if limiter.active and self._fused_means is None
        ]
        if limiter.active and len(space.axes) > 1:
            self._partial = space.shared("partial", lambda: Field(space.piece))
        if self._means:
            self._base_means = space.shared("base means", lambda: np.zeros(space.piece.shape))

    def recover(self, out: Unknown, base: Field, scale: float, write: Task) -> None:
        """out = R(W base + scale * work), once `write` has filled the work array.

        The mass drawn from Dirichlet nodes is added to out's gains.
        """
        limiter = self._limiter
        for axis, inverse in enumerate(self._inverses):
            last, given = axis == self._last, self._dirichlet.changes(axis, base, scale)
            add = limiter.adding(out, base.data, scale) if last else self._adding(axis, base, scale)
            for side, gained in inverse.solve(given, nothing if axis else write, add):
                out.gains[side] += scale * gained
            if last:
                limiter.limit(out, axis, out.gains)
            elif limiter.active:
                limiter.limit(self._partial, axis, out.gains, 1 / scale)

    def _adding(self, axis: int, base: Field, scale: float) -> Task:
        if not self._limiter.active:
            return nothing
        if self._fused_means is not None:
            return self._limiter.adding_to_means(self._partial, base, self._fused_means, scale)
        self._means[axis].apply(base, self._base_means)
        return self._limiter.adding(self._partial, self._base_means, scale)
