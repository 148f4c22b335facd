"""py-pde: central differences and Runge-Kutta, compiled by Numba. Its arrays are indexed [x, y]."""

import pde

from benchmarks.rivals.cases import CASES, END, Array, Grid

VARIANTS = {case: {"RK4, largest stable step": {"solver": "runge-kutta"}} for case in CASES}
# It compiles anew for each grid.
CELLS = 160, 320, 640, 960, 1280


def solve(grid: Grid, solver: str) -> tuple[float, Array]:
    box = pde.CartesianGrid([(grid.lower, grid.lower + grid.width)] * 2, grid.cells, periodic=True)
    across, along = (pde.ScalarField(box, component.T) for component in grid.velocity)
    constants = {"nu": grid.nu, "a": across, "b": along}
    equation = pde.PDE({"u": "nu*laplace(u) - a*d_dx(u) - b*d_dy(u)"}, consts=constants)
    result = equation.solve(
        pde.ScalarField(box, grid.initial().T), END, END / grid.steps(1.3, 0.33),
        tracker=None, solver=solver, adaptive=False, backend="numba",
    )  # fmt: skip
    return equation.diagnostics["controller"]["profiler"]["solver"], result.data.T
