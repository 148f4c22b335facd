"""Sums over a rank's nodes that tell a field's variance, and what is removing it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Action, Assignment, Into, Loop
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of

# Places among the sums. The two of the result without the limiter are 0 if there is none.
# From BY_AXIS on, each axis has the squares of the rises and then the diffusivity's mixing.
VOLUME, MASS, SQUARES, UNLIMITED_MASS, UNLIMITED_SQUARES, DAMPING, BY_AXIS = range(7)


class MixingFaces(NamedTuple):
    """A field's faces across one axis. The last three count only the part that lies in the box.

    `inner` faces have `open` neighbours along the axis. `damping` is a flux that the scheme adds.
    `cross_flux` is at the nodes, and comes of the entries off a diffusivity's diagonal.
    """

    open: Expression
    inner: Expression
    conductance: Expression
    damping: Expression = ZERO
    cross_flux: Expression = ZERO


class VarianceSums:
    """Of one field, whose values are weighted by `volume`. Making it is collective.

    A flux F removes the variance 2 F (u below - u above) at each face, in a unit of time.
    """

    def __init__(
        self, plan: Plan, values: Expression, volume: Expression, faces: Iterable[MixingFaces]
    ):
        """Each axis's faces are asked for in turn, so their fluxes may share an array."""
        self._piece = plan.piece
        self._volume, self._sums = volume, np.zeros(BY_AXIS + 2 * len(plan.piece.axes))
        self._of_unlimited: dict[int, Action] = {}
        sums = {VOLUME: volume, MASS: volume * values, SQUARES: volume * values * values}
        for axis, face in enumerate(faces):
            fall = face.open * (values - values.shifted(axis))
            second = face.inner * (fall.shifted(axis, -1) + fall.shifted(axis) - 2 * fall)
            # Both are of fourth order: on the face, and in the mean of a node's two.
            slope, half = fall - second / 12, fall / 2 - second / 12
            sums[DAMPING] = 2 * face.damping * fall
            sums[BY_AXIS + 2 * axis] = volume * slope * fall
            sums[BY_AXIS + 2 * axis + 1] = 2 * (
                face.conductance * slope * fall + face.cross_flux * (half + half.shifted(axis, -1))
            )
            plan.loop([(Into(self._sums, place), value) for place, value in sums.items()])
            sums = {}
        self._measure = plan.finish()

    def forget_unlimited(self) -> None:
        self._sums[:] = 0

    def add_unlimited(self, values: Array) -> None:
        """The result of a step without its limiter. That of an earlier try is forgotten."""
        if id(values) not in self._of_unlimited:  # The loop keeps its array alive.
            mass = self._volume * of(values)
            sums: list[Assignment] = [(Into(self._sums, UNLIMITED_MASS), mass)]
            sums.append((Into(self._sums, UNLIMITED_SQUARES), mass * of(values)))
            self._of_unlimited[id(values)] = Loop(self._piece, sums).run
        self.forget_unlimited()
        self._of_unlimited[id(values)]()

    def take(self) -> Array:
        """For the present state. It exchanges ghosts."""
        self._measure()
        sums = self._sums.copy()
        self.forget_unlimited()
        return sums
