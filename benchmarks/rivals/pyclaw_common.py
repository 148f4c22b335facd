"""What Clawpack's two solvers share. Its arrays are indexed [x, y]."""

import time
from typing import Any

from clawpack import pyclaw

from benchmarks.rivals.cases import END, Array, Grid


def evolve(solver: Any, grid: Grid, courant: float) -> tuple[float, Array]:
    solver.all_bcs = pyclaw.BC.periodic
    solver.aux_bc_lower = solver.aux_bc_upper = [pyclaw.BC.periodic] * 2
    solver.cfl_desired, solver.cfl_max = courant, 1.02 * courant
    solver.dt = solver.dt_initial = END / grid.steps(courant)
    solver.max_steps = 10**6
    domain = pyclaw.Domain([grid.lower] * 2, [grid.lower + grid.width] * 2, [grid.cells] * 2)
    state = pyclaw.State(domain, 1, 2)
    state.q[0] = grid.initial().T
    state.aux[:] = [component.T for component in grid.velocity]
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    began = time.perf_counter()
    solver.evolve_to_time(solution, END)
    return time.perf_counter() - began, solution.state.q[0].T
