"""Crank-Nicolson diffusion, one axis at a time."""

import math
from collections.abc import Sequence

from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.dirichlet import Dirichlet
from hoc_petsc.scheme.split.inverse import Inverse
from hoc_petsc.scheme.split.limiting import Limiter
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.state import Unknown

# In terms of the diffusion number, nu tau / h^2, of a whole step.
KEEPS_BOUNDS_UP_TO = 5 / 3
M_MATRIX_FROM = 1 / 3
_KEEPS_SPARE_UP_TO_NODES = 2**18

# For each axis: its number, its diffusion number and its H1.
_Solves = list[tuple[int, float, Inverse]]


def _close(solves: _Solves) -> None:
    for _, _, inverse in solves:
        inverse.close()


class DiffusionHalfStep:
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
        self._cycle = math.nan
        self.cycles = 0
        self._solves: _Solves = []
        self._spare: tuple[float, _Solves] = math.nan, []

    @property
    def one_cycle_up_to(self) -> float:
        return KEEPS_BOUNDS_UP_TO / max(self._rates.values()) if self._rates else math.inf

    def set_step(self, step: float, cycles: int = 0) -> None:
        """It takes the fewest cycles that keep the bounds, unless it is given more."""
        if not self._rates:
            return
        self.cycles = cycles or math.ceil(step / self.one_cycle_up_to * (1 - 1e-12))
        cycle = step / self.cycles
        if math.isclose(cycle, self._cycle, rel_tol=1e-13):
            return
        # Estimates of the error go to half the step and back, so a small grid keeps both.
        wanted, self._spare = self._spare, (self._cycle, self._solves)
        if math.prod(self._space.piece.grid_shape) > _KEEPS_SPARE_UP_TO_NODES:
            _close(self._solves)
            self._spare = math.nan, []
        if math.isclose(cycle, wanted[0], rel_tol=1e-13):
            self._cycle, self._solves = wanted
            return
        _close(wanted[1])
        self._cycle, self._solves = cycle, []
        for axis, rate in self._rates.items():
            inverse = Inverse(self._space, axis, "H1", stencils.A_NEIGHBOUR - rate * cycle / 4)
            self._solves.append((axis, rate * cycle, inverse))

    def half_step(self, field: Unknown) -> None:
        work = self._space.engine.work
        for _ in range(self.cycles):
            for axis, number, inverse in self._solves:
                scale = number / 2
                difference = self._differences[axis].start(field, work)
                given = {}
                for face in self._faces[axis]:
                    given[face] = self._dirichlet.diffuse(face, field, 0.5 / self.cycles) / scale
                    drop = field.owned[face.index] - field.owned[face.next_index]
                    field.gains[face.number] += scale * face.integral(drop)
                in_bounds = number >= M_MATRIX_FROM
                add = self._limiter.adding(field, field.data, scale, clamp=in_bounds)
                for side, gained in inverse.solve(given, difference, add):
                    field.gains[side] += scale * gained
                if not in_bounds:
                    self._limiter.limit(field, axis, field.gains)

    def close(self) -> None:
        _close([*self._solves, *self._spare[1]])
        self._solves, self._spare = [], (math.nan, [])
