"""The velocity of a stream function or a vector potential, with no discrete divergence."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, along, layers
from hoc_petsc.engines.operators import LoopOperator, Stencil
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.problem.model import Kind
from hoc_petsc.problem.quantities import Quantity
from hoc_petsc.problem.samples import Samples
from hoc_petsc.scheme import stencils, walls
from hoc_petsc.scheme.inverse import Inverse
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.state import Faults, Sampler

# Interpolates the step across a seam from the three steps on each side, nearest first.
_SEAM_WEIGHTS = np.array([15, -6, 1]) / 20


class Curl:
    """Each derivative is B^-1 D. A potential need not be periodic, so it is never wrapped."""

    def __init__(self, space: Space, potential: Sequence[Quantity], faults: Faults):
        self._space = space
        self._field = Field(space.piece)
        coordinates = space.piece.coordinates(ghosts=GHOSTS)
        self._samplers = {}
        for component, quantity in enumerate(potential):
            if isinstance(quantity, Samples):
                self._read(quantity)
            if not quantity.is_zero:
                formula = not isinstance(quantity, Samples)
                self._samplers[component] = formula and Sampler(quantity, coordinates, faults)
        self._differences = []
        for axis in space.axes:
            lower, upper = (Kind.OUTFLOW if k == Kind.WALL else k for k in space.kinds[axis])
            table = stencils.first_difference(space.piece.axes[axis], (lower, upper))
            stencil = Stencil(space.name("D", [axis]), [{axis: table}])
            self._differences.append(LoopOperator(space.piece, space.engine.halo, stencil))

    def write(self, time: float, velocity: Sequence[Array]) -> None:
        for component in velocity:
            component[...] = 0
        for number, sampler in self._samplers.items():
            if sampler:
                self._field.data[...] = sampler(time)
            after, before = (number + 1) % 3, (number + 2) % 3
            velocity[after][...] += self._derivative(before)
            velocity[before][...] -= self._derivative(after)

    def _derivative(self, axis: int) -> Array:
        space, potential = self._space, self._field.owned
        self._differences[axis].apply_as_filled(self._field, space.engine.work)
        for face in space.faces_of(axis, Kind.WALL):
            walls.correct_difference(face, potential, space.engine.work)
        Inverse.of_b(space, axis).solve(
            {
                face: face.one_sided(stencils.ONE_SIDED_FIRST, potential)
                * face.inward
                / face.spacing
                for face in space.faces_of(axis, Kind.DIRICHLET)
            }
        )
        return space.engine.work

    def _read(self, samples: Samples) -> None:
        """Samples stop short of a periodic seam, so carry them over it with their rise."""
        piece, engine = self._space.piece, self._space.engine
        with engine.team.together():
            self._field.owned[...] = samples.read(piece.index)
            rises = [
                _rise(samples, axis) if piece.axes[axis].periodic else 0.0
                for axis in self._space.axes
            ]
        for axis, rise in enumerate(rises):
            engine.halo.fill(self._field.data, (axis,))
            for side, at_seam in enumerate((0, len(piece.splits[axis]) - 1)):
                if piece.position[axis] == at_seam:
                    self._field.data[layers(axis, side, GHOSTS)] += (2 * side - 1) * rise


def _rise(samples: Samples, axis: int) -> float:
    """How much a potential grows over one period. For a periodic velocity it is one number."""
    strips = [samples.read(along(axis, part)) for part in (slice(0, 4), slice(-4, None))]
    start, end = (strip.mean(tuple({0, 1, 2} - {2 - axis})) for strip in strips)
    return float(end[-1] - start[0] + _SEAM_WEIGHTS @ (np.diff(start) + np.diff(end)[::-1]))
