"""Crank-Nicolson diffusion, one axis at a time."""

import math
from collections.abc import Sequence

from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme import stencils
from hoc_petsc.scheme.inverse import Inverse
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.split.dirichlet import Dirichlet
from hoc_petsc.scheme.split.limiting import Limiter
from hoc_petsc.scheme.state import Unknown

# In terms of the diffusion number, nu tau / h^2, of a whole step.
KEEPS_BOUNDS_UP_TO = 5 / 3
M_MATRIX_FROM = 1 / 3


class Diffusion:
    """Solves H1 (u' - u) = (tau nu / 2) delta^2 u. Solving for the change keeps the mass."""

    def __init__(
        self, space: Space, diffusivity: Sequence[float], limiter: Limiter, dirichlet: Dirichlet
    ):
        self._space = space
        self._limiter = limiter
        self._dirichlet = dirichlet
        self._rates = {
            axis: diffusivity[axis] / space.spacings[axis] ** 2
            for axis in space.axes
            if diffusivity[axis] > 0
        }
        self._differences = {
            axis: space.operator(
                space.name("delta2", [axis]), {axis: space.table(stencils.second_difference, axis)}
            )
            for axis in self._rates
        }
        self._faces = [space.faces_of(axis, Kind.DIRICHLET) for axis in space.axes]
        self._step = math.nan
        self._cycles = 0
        self._solves: list[tuple[int, float, Inverse]] = []

    def set_step(self, step: float) -> None:
        if not self._rates or math.isclose(step, self._step, rel_tol=1e-13):
            return
        self.close()
        self._step = step
        self._cycles = math.ceil(
            step * max(self._rates.values()) / KEEPS_BOUNDS_UP_TO * (1 - 1e-12)
        )
        for axis, rate in self._rates.items():
            number = rate * step / self._cycles
            inverse = Inverse(self._space, axis, "H1", stencils.A_NEIGHBOUR - number / 4)
            self._solves.append((axis, number, inverse))

    def half_step(self, field: Unknown) -> None:
        work = self._space.engine.work
        for _ in range(self._cycles):
            for axis, number, inverse in self._solves:
                scale = number / 2
                difference = self._differences[axis].start(field, work)
                given = {}
                for face in self._faces[axis]:
                    given[face] = self._dirichlet.diffuse(face, field, 0.5 / self._cycles) / scale
                    drop = field.owned[face.index] - field.owned[face.next_index]
                    field.gains[face.number] += scale * face.integral(drop)
                in_bounds = number >= M_MATRIX_FROM
                add = self._limiter.adding(field, field.data, scale, clamp=in_bounds)
                for side, gained in inverse.solve(given, difference, add):
                    field.gains[side] += scale * gained
                if not in_bounds:
                    self._limiter.limit(field, axis, field.gains)

    def close(self) -> None:
        for _, _, inverse in self._solves:
            inverse.close()
        self._solves = []
