"""The velocity of a stream function or a vector potential, with no discrete divergence."""

from collections.abc import Sequence

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.operators import LoopOperator, Stencil
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.inverse import Inverse
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.split.terms import walls
from hoc_petsc.scheme.state import Faults, Sampler


class Curl:
    """Each derivative is B^-1 D. A potential need not be periodic, so it is never wrapped."""

    def __init__(self, space: Space, equation: Equation, faults: Faults):
        self._space = space
        self._field = Field(space.piece)
        self._walls = walls.with_diffusion(space, equation)
        coordinates = space.piece.coordinates(ghosts=GHOSTS)
        self._samplers = {
            component: Sampler(quantity, coordinates, faults)
            for component, quantity in enumerate(equation.potential)
            if not quantity.is_zero
        }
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
