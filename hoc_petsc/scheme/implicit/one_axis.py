"""Implicit diffusion along one axis, solved for the face flux so that a step stays in flux form."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Poisson, Solver
from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Loop, Plan, add_loop, arrays_of, task_of
from hoc_petsc.kernels.expressions import Expression, of, thinned, total
from hoc_petsc.scheme.geometry.geometry import Cells
from hoc_petsc.scheme.terms.diffusion import Conduction
from hoc_petsc.scheme.terms.side_flux import Sides

# A step and its half, between which an error estimate goes to and fro.
_SOLVERS_KEPT = 2


Kept = TypeVar("Kept", Solver, Poisson)


class RecentSolvers(Generic[Kept]):
    """A matrix is made only for a step, or for slopes, that it was not lately made for."""

    def __init__(self) -> None:
        self._solvers: dict[tuple[float, ...], Kept] = {}

    def get(self, step: float, slopes: Array, make: Callable[[], Kept]) -> Kept:
        key = float(f"{step:.13g}"), *slopes.ravel().tolist()
        if key not in self._solvers and len(self._solvers) == _SOLVERS_KEPT:
            self._solvers.pop(next(iter(self._solvers))).close()
        self._solvers[key] = self._solvers.pop(key) if key in self._solvers else make()
        return self._solvers[key]

    def close(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].close()


class StiffFlux:
    """The flux that can be implicit: diffusion, and a side's flux as far as it falls with u.

    `slopes` has that fall for each side. Any value at least as steep as the true one is stable.
    """

    def __init__(self, cells: Cells, axis: int, conduction: Conduction, sides: Sides):
        self.cells, self.axis = cells, axis
        self.conductance = cells.open[axis] * conduction.conductance
        self.slopes = np.zeros((2, 1, 1, 1))
        self.edges = [edge for edge in sides.crossed_edges if edge.axis == axis]
        self.exchange = total(of(self.slopes[e.side]) * sides.exchanging(e) for e in self.edges)

    def set_slopes(self, slopes: Array) -> None:
        """Rounded up to a few values in each octave, since a change costs new factors."""
        with np.errstate(divide="ignore"):
            self.slopes[:, 0, 0, 0] = 2 ** (np.ceil(8 * np.log2(slopes)) / 8)

    def inside(self, values: Expression) -> Expression:
        return self.conductance * (values - values.shifted(self.axis))

    def whole(self, values: Expression) -> Expression:
        """On the sides' own faces too."""
        leaving, axis = self.exchange * values, self.axis
        on_sides = (1 - self.cells.inside[axis]) * (leaving - leaving.shifted(axis))
        return self.inside(values) + on_sides

    def subtract_on_sides(self, plan: Plan, out: Expression, values: Expression) -> None:
        for edge in self.edges:
            flux = edge.face(out) + edge.inward * self.exchange * values
            add_loop(plan, self.cells.piece, [(edge.face(out), flux)], edge.region)


class Implicit:
    """Solves for the stiff flux of some values plus `part` of a step times that flux's own effect.

    `mass` is the weight of a face's neighbours, which makes the flux more like the compact one.
    """

    def __init__(self, flux: StiffFlux, part: float, mass: float):
        self._flux, self._part = flux, part
        cells, axis = flux.cells, flux.axis
        self._length = np.zeros((1, 1, 1))
        pull = of(self._length) * cells.pull(axis)
        # A side's own face is eliminated: it damps whatever its node is given.
        self._damping = 1 / (1 + pull * flux.exchange)
        self._pull = pull * self._damping
        lower, upper = (flux.conductance * self._pull.shifted(axis, nodes) for nodes in (0, 1))
        below, above = (cells.open[axis] * cells.open[axis].shifted(axis, n) for n in (-1, 1))
        centre = 1 - mass * (below + above) + lower + upper
        self._rows = below * (mass - lower), centre, above * (mass - upper)
        self._solvers: RecentSolvers[Solver] = RecentSolvers()

    def set_step(self, step: float) -> None:
        engine, axis = self._flux.cells.engine, self._flux.axis
        self._length[...] = self._part * step
        name = f"K_{engine.piece.axes[axis].name}"

        def factor() -> Solver:
            rows = [thinned(row) for row in arrays_of(engine.piece, self._rows)]
            return engine.varying_solver(name, axis, rows)

        solver = self._solvers.get(step, self._flux.slopes, factor)
        self._solve = engine.logged(f"Solve {name}", solver.solve)

    def add(
        self, plan: Plan, out: Expression, base: Expression, scale: float, values: Expression
    ) -> None:
        """out = base + scale * the flux of `values`, on the lower ghost's face too."""
        flux, cells, axis = self._flux, self._flux.cells, self._flux.axis
        team, piece, work = cells.engine.team, cells.piece, of(cells.engine.work)
        add_exchange(plan, team, piece, {axis: [values]}, (0, 1))
        before = task_of([Loop(piece, [(work, flux.inside(self._damping * values))])])
        loops = [Loop(piece, [(out, base + scale * work)])]
        for edge in flux.edges:
            leaving = edge.inward * (work.shifted(axis, -1) if edge.side else work)
            solved = self._damping * values - self._pull * leaving
            on_side = edge.face(base) - scale * edge.inward * flux.exchange * solved
            loops.append(Loop(piece, [(edge.face(out), on_side)], edge.region))
        after = task_of(loops)
        plan.append(lambda: self._solve(before, after))
        add_exchange(plan, team, piece, {axis: [out]}, (1, 0))

    def close(self) -> None:
        self._solvers.close()
