"""Implicit diffusion on several stiff axes at once.

One solve for each axis would be cheaper, but its steady state depends on the step. The limiter
cannot undo that near a bound, and a run to steady state would need thousands of short steps.
The high-order step may be factored by axis, but is then unstable unless the axes commute.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Poisson
from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Loop, Maxima, Plan, add_loop, carry_out
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import ZERO, Expression, maximum, of, total
from hoc_petsc.scheme.coefficient import Moment
from hoc_petsc.scheme.geometry.gauge import CellGauge
from hoc_petsc.scheme.geometry.geometry import Cells
from hoc_petsc.scheme.geometry.laplacian import laplacian
from hoc_petsc.scheme.implicit.one_axis import RecentSolvers, StiffFlux
from hoc_petsc.scheme.terms.side_flux import Sides

# Relative to the field's size: the residual to aim for and to accept, and the excess over a bound.
_AIM, _ACCEPTED, _EXCESS = 1e-13, 1e-9, 2e-16
_MOST_SOLVES = 8
# Below this diffusion number, multigrid costs more than it saves.
_MULTIGRID_FROM = 300


class Unfactored:
    """Backward Euler over `part` of a step. `guess` holds a first guess, and then the solution.

    Each correction is applied as a flux, so the mass does not depend on how exact the solves are.
    """

    def __init__(
        self,
        cells: Cells,
        fluxes: Mapping[int, StiffFlux],
        sides: Sides,
        gauge: CellGauge,
        moment: Moment,
        part: float,
    ):
        self._cells, self._fluxes, self._sides = cells, fluxes, sides
        self._gauge, self._moment, self._part = gauge, moment, part
        self.guess, self._correction = cells.new_array(), cells.new_array()
        self._solvers: RecentSolvers[Poisson] = RecentSolvers()
        rates = [cells.pull(axis) * flux.conductance for axis, flux in fluxes.items()]
        self._rate = float(cells.engine.team.maximum(Maxima(cells.piece, [total(rates)])())[0])

    def _new_solver(self) -> Poisson:
        cells, step, fluxes = self._cells, self._part * self._moment.step, self._fluxes
        exchange = total(cells.areas[axis] * flux.exchange for axis, flux in fluxes.items())
        conductances = [step * fluxes[a].conductance if a in fluxes else ZERO for a in cells.axes]
        weights = laplacian(cells, conductances, cells.volume + step * exchange)
        multigrid = self._rate * self._moment.length.item() > _MULTIGRID_FROM
        return cells.engine.poisson("diffuse", weights, multigrid=multigrid)

    def _add_effect(
        self, plan: Plan, values: Expression, of_what: Expression, gains: Array | None
    ) -> None:
        cells, step = self._cells, self._part * self._moment.step
        add_exchange(
            plan, cells.engine.team, cells.piece, dict.fromkeys(self._fluxes, [of_what]), (1, 1)
        )
        moved = [
            step * self._fluxes[a].whole(of_what) if a in self._fluxes else ZERO for a in cells.axes
        ]
        if gains is not None:
            self._sides.add_gains(plan, gains, moved)
        add_loop(plan, cells.piece, [(values, values + cells.net(moved))])

    def add(self, plan: Plan, values: Expression, gains: Array | None) -> None:
        """In place. With `gains`, the values are the field's and must end within its bounds."""
        cells, piece = self._cells, self._cells.piece
        self._add_effect(plan, values, self.guess, gains)
        correcting: Plan = []
        self._add_effect(correcting, values, self._correction, gains)
        add_loop(correcting, piece, [(self.guess, self.guess + self._correction)])
        residual = cells.free * (values - self.guess)
        excess = cells.free * abs(self._gauge.clipped(values) - values) * (gains is not None)
        sizes = Maxima(piece, [abs(residual), excess, maximum(abs(values), abs(self.guess))])
        write = Loop(piece, [(of(cells.engine.work), cells.volume * residual)]).run
        correct = cells.engine.logged("Solve K", lambda: self._correct(write, correcting))
        plan.append(lambda: self._converge(sizes, correct))

    def _correct(self, write: Callable[[], object], correcting: Plan) -> None:
        slopes = np.concatenate([flux.slopes.ravel() for flux in self._fluxes.values()])
        solver = self._solvers.get(self._moment.length.item(), slopes, self._new_solver)
        write()
        solver.solve(self._cells.engine.work)
        self._correction.array[self._cells.piece.owned] = self._cells.engine.work
        carry_out(correcting)

    def _converge(self, sizes: Maxima, correct: Callable[[], None]) -> None:
        team, before = self._cells.engine.team, math.inf
        for _ in range(_MOST_SOLVES):
            left, excess, size = team.maximum(sizes())
            if (left <= _AIM * size and excess <= _EXCESS * size) or not 0 < left < before / 2:
                break
            correct()
            before = left
        if left > _ACCEPTED * size:
            self._moment.faults.record(
                RunError(
                    f"the solve for stiff diffusion did not converge at t = {self._moment.end:g}: "
                    "change the -diffuse_ksp and -diffuse_pc options"
                )
            )

    def close(self) -> None:
        self._solvers.close()
