"""The velocity of a stream function or a vector potential, with no discrete divergence."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, along, layers
from hoc_petsc.engines.operators import LoopOperator, Stencil
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.problem.samples import Samples
from hoc_petsc.scheme import stencils
from hoc_petsc.scheme.inverse import Inverse
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.state import Faults, Sampler
from hoc_petsc.scheme.terms import walls

_SEAM_REACH = 8
_ROUND_OFF = 1e-14


class Curl:
    """Each derivative is B^-1 D. A potential need not be periodic, so it is never wrapped."""

    def __init__(self, space: Space, equation: Equation, faults: Faults):
        self._space = space
        self._field = Field(space.piece)
        self._walls = walls.with_diffusion(space, equation)
        coordinates = space.piece.coordinates(ghosts=GHOSTS)
        self._samplers = {}
        for component, quantity in enumerate(equation.potential):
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
            # This component gives a flow along its own walls, and has no derivative across them.
            for face in self._walls:
                if face.axis == number:
                    inside = self._field.data[along(number, slice(GHOSTS, -GHOSTS))]
                    walls.add_slope_correction(face, inside)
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
                _rise(samples, number, axis.nodes) if axis.periodic else 0.0
                for number, axis in enumerate(piece.axes)
            ]
        for axis, rise in enumerate(rises):
            engine.halo.fill(self._field.data, (axis,))
            for side, at_seam in enumerate((0, len(piece.splits[axis]) - 1)):
                if piece.position[axis] == at_seam:
                    self._field.data[layers(axis, side, GHOSTS)] += (2 * side - 1) * rise


def _rise(samples: Samples, axis: int, nodes: int) -> float:
    """How much a potential grows over one period. For a periodic velocity it is one number.

    The step across the seam is interpolated from the steps on both sides. A rise within the
    error of that is no rise: the potential is periodic.
    """
    reach = min(_SEAM_REACH, nodes // 2 - 1)
    start, end = (
        np.moveaxis(samples.read(along(axis, part)), 2 - axis, -1)
        for part in (slice(reach + 1), slice(-reach - 1, None))
    )
    steps = np.diff(start) + np.diff(end)[..., ::-1]
    rough, fine = (
        end[..., -1] - start[..., 0] + steps[..., :count] @ _seam_weights(count)
        for count in (reach - 1, reach)
    )
    error = np.abs(fine - rough).max() + _ROUND_OFF * np.abs(start).max()
    return 0.0 if abs(fine.mean()) <= error else float(fine.mean())


def _seam_weights(count: int) -> Array:
    """Of the polynomial through `count` values on each side of a missing one, nearest first."""
    weights = [-((-1) ** j) * math.comb(2 * count, count + j) for j in range(1, count + 1)]
    return np.array(weights) / math.comb(2 * count, count)
