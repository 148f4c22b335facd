"""Implicit diffusion on several stiff axes at once.

One solve for each axis would be cheaper, but its steady state depends on the step. The limiter
cannot undo that near a bound, and a run to steady state would need thousands of short steps.
The high-order step may be factored by axis, but is then unstable unless the axes commute.
"""

import math
from collections.abc import Mapping

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Poisson
from hoc_petsc.engines.loops import Action, Loop, Maxima
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import ZERO, Expression, maximum, of, total
from hoc_petsc.scheme.geometry.laplacian import laplacian
from hoc_petsc.scheme.implicit.factors import RecentSolvers
from hoc_petsc.scheme.operator.stiff_flux import StiffFlux
from hoc_petsc.scheme.terms.term import FieldContext

# Relative to the field's size: the residual to aim for and to accept, and the excess over a bound.
_AIM, _ACCEPTED, _EXCESS = 1e-13, 1e-9, 2e-16
_MOST_SOLVES = 8
# Below this diffusion number, multigrid costs more than it saves.
_MULTIGRID_FROM = 300


class UnfactoredSolve:
    """Backward Euler over `part` of a step. `guess` holds a first guess, and then the solution.

    Each correction is applied as a flux, so the mass does not depend on how exact the solves are.
    """

    def __init__(self, context: FieldContext, fluxes: Mapping[int, StiffFlux], part: float):
        self._geometry = geometry = context.geometry
        self._fluxes, self._gauge, self._step = fluxes, context.gauge, context.step
        self._length = part * context.step.length
        self.guess, self._correction = geometry.new_array(), geometry.new_array()
        self._solvers = RecentSolvers(fluxes.values(), self._new_solver)
        rate = total(geometry.inverse_volume(a) * flux.conductance for a, flux in fluxes.items())
        self._rate = float(geometry.engine.team.maximum(Maxima(geometry.piece, [rate])())[0])

    def _new_solver(self) -> Poisson:
        geometry, length, fluxes = self._geometry, self._length, self._fluxes
        exchange = total(geometry.face_part(axis) * flux.exchange for axis, flux in fluxes.items())
        links = [length * fluxes[a].conductance if a in fluxes else ZERO for a in geometry.axes]
        weights = laplacian(geometry, links, geometry.volume + length * exchange)
        multigrid = self._rate * self._step.length.array.item() > _MULTIGRID_FROM
        return geometry.engine.poisson("diffuse", weights, multigrid=multigrid)

    def _add_effect(
        self, plan: Plan, values: Expression, of_what: Expression, gains: Array | None
    ) -> None:
        moved = [
            self._length * self._fluxes[axis].whole(of_what) if axis in self._fluxes else ZERO
            for axis in self._geometry.axes
        ]
        if gains is not None:
            self._gauge.add_side_gains(plan, gains, moved)
        plan.loop([(values, values + self._geometry.convergence(moved))])

    def add(self, plan: Plan, values: Expression, gains: Array | None) -> None:
        """In place. With `gains`, the values are the field's and must end within its bounds."""
        geometry, engine = self._geometry, self._geometry.engine
        self._add_effect(plan, values, self.guess, gains)
        residual = geometry.free * (values - self.guess)
        correcting = engine.plan()
        correcting.call(Loop(plan.piece, [(of(engine.work), geometry.volume * residual)]).run)
        correcting.call(self._solve, [self._correction])
        self._add_effect(correcting, values, self._correction, gains)
        correcting.loop([(self.guess, self.guess + self._correction)])
        correct = engine.logged("Solve K", correcting.finish())
        excess = geometry.free * abs(self._gauge.clipped(values) - values) * (gains is not None)
        sizes = Maxima(plan.piece, [abs(residual), excess, maximum(abs(values), abs(self.guess))])
        plan.call(lambda: self._converge(sizes, correct), [values, self.guess, self._correction])

    def _solve(self) -> None:
        work = self._geometry.engine.work
        self._solvers.get(self._step.length.array.item()).solve(work)
        self._correction.array[self._geometry.piece.owned] = work

    def _converge(self, sizes: Maxima, correct: Action) -> None:
        team, before = self._geometry.engine.team, math.inf
        for _ in range(_MOST_SOLVES):
            left, excess, size = team.maximum(sizes())
            if (left <= _AIM * size and excess <= _EXCESS * size) or not 0 < left < before / 2:
                break
            correct()
            before = left
        if left > _ACCEPTED * size:
            self._step.faults.record(
                RunError(
                    f"the solve for stiff diffusion did not converge at t = {self._step.end:g}: "
                    "change the -diffuse_ksp and -diffuse_pc options"
                )
            )

    def close(self) -> None:
        self._solvers.close()
