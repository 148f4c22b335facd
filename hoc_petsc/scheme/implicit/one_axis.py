"""Implicit diffusion along one axis, solved for the face flux so that a step stays in flux form."""

import numpy as np

from hoc_petsc.engines.engine import Solver
from hoc_petsc.engines.loops import Loop, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, of, thinned
from hoc_petsc.scheme.implicit.factors import RecentSolvers
from hoc_petsc.scheme.operator.stiff_flux import StiffFlux


class AxisSolve:
    """Solves for the stiff flux of some values plus `part` of a step times that flux's own effect.

    `mass` is the weight of a face's neighbours, which makes the flux more like the compact one.
    """

    def __init__(self, flux: StiffFlux, part: float, mass: float):
        self._flux, self._part = flux, part
        geometry, axis = flux.geometry, flux.axis
        self._name = f"K_{geometry.piece.axes[axis].name}"
        self._length = np.zeros((1, 1, 1))
        response = of(self._length) * geometry.inverse_volume(axis)
        # A side's own face is eliminated: it damps whatever its node is given.
        self._damping = 1 / (1 + response * flux.exchange)
        self._response = response * self._damping
        lower, upper = (flux.conductance * self._response.shifted(axis, n) for n in (0, 1))
        below, above = (geometry.open[axis] * geometry.open[axis].shifted(axis, n) for n in (-1, 1))
        centre = 1 - mass * (below + above) + lower + upper
        self._rows = below * (mass - lower), centre, above * (mass - upper)
        self._solvers = RecentSolvers([flux], self._factor)

    def _factor(self) -> Solver:
        engine, is_brief = self._flux.geometry.engine, self._flux.geometry.filling.changes
        rows = [thinned(row) for row in arrays_of(engine.piece, self._rows)]
        return engine.varying_solver(self._name, self._flux.axis, rows, is_brief=is_brief)

    def set_step(self, step: float) -> None:
        self._length[...] = self._part * step
        solver = self._solvers.get(step)
        self._solve = self._flux.geometry.engine.logged(f"Solve {self._name}", solver.solve)

    def add(
        self, plan: Plan, out: Expression, base: Expression, scale: float, values: Expression
    ) -> None:
        """out = base + scale * the flux of `values`, through the sides too."""
        flux, piece, work = self._flux, plan.piece, of(self._flux.geometry.engine.work)
        before = [Loop(piece, [(work, flux.inside(self._damping * values))])]
        after = [Loop(piece, [(out, base + scale * work)])]
        for edge in flux.edges:
            leaving = edge.inward * (work.shifted(flux.axis, -1) if edge.side else work)
            solved = self._damping * values - self._response * leaving
            on_side = edge.face(base) + scale * flux.on_side(edge, solved)
            after.append(Loop(piece, [(edge.face(out), on_side)], edge.region))
        plan.solve(lambda *tasks: self._solve(*tasks), before, after)

    def close(self) -> None:
        self._solvers.close()
