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
_KEEPS_TRIAL_UP_TO_NODES = 2**18

# For each axis: its number, its diffusion number and its H1.
_Solves = list[tuple[int, float, Inverse]]
_NONE: tuple[float, _Solves] = math.nan, []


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
        self.cycles = 0
        self._solves: _Solves = []
        # A cycle's length and its solves: for the run's own steps, and for an estimate's trials.
        self._made: dict[bool, tuple[float, _Solves]] = {}

    @property
    def one_cycle_up_to(self) -> float:
        return KEEPS_BOUNDS_UP_TO / max(self._rates.values()) if self._rates else math.inf

    def set_step(self, step: float, cycles: int = 0) -> None:
        """It takes the fewest cycles that keep the bounds, but a trial step is given its number."""
        if not self._rates:
            return
        self.cycles = cycles or math.ceil(step / self.one_cycle_up_to * (1 - 1e-12))
        cycle = step / self.cycles
        is_trial = bool(cycles)
        if not is_trial and math.prod(self._space.piece.grid_shape) > _KEEPS_TRIAL_UP_TO_NODES:
            _close(self._made.pop(True, _NONE)[1])
        if not math.isclose(cycle, self._made.get(is_trial, _NONE)[0], rel_tol=1e-13):
            _close(self._made.pop(is_trial, _NONE)[1])
            self._made[is_trial] = cycle, (solves := [])
            for axis, rate in self._rates.items():
                neighbour = stencils.A_NEIGHBOUR - rate * cycle / 4
                inverse = Inverse(self._space, axis, "H1", neighbour, is_brief=is_trial)
                solves.append((axis, rate * cycle, inverse))
        self._solves = self._made[is_trial][1]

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
        for _, solves in self._made.values():
            _close(solves)
        self._solves, self._made = [], {}
