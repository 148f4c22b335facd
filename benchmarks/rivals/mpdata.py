"""PyMPDATA, with its own Fickian term for diffusion."""

import time

import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic

from benchmarks.rivals.cases import CASES, END, Array, Grid

VARIANTS = {case: {"infinite gauge, third-order terms": {"courant": 0.3}} for case in CASES}
# Its diffusion divides by the field, and blows up where that is zero.
_BACKGROUND = 10


def solve(grid: Grid, courant: float) -> tuple[float, Array]:
    options = Options(non_zero_mu_coeff=True, infinite_gauge=True, third_order_terms=True)
    sides = Periodic(), Periodic()
    # Its upwind pass carries diffusion too, so the two share one limit.
    steps = max(grid.steps(courant), grid.steps(0.42) + grid.steps(np.inf, 0.21))
    ratio = END / steps / grid.spacing
    across, along = (ratio * component for component in grid.velocity)
    faces = np.vstack([along, along[:1]]), np.hstack([across, across[:, :1]])
    solver = Solver(
        Stepper(options=options, n_dims=2, n_threads=1),
        ScalarField(grid.initial() + _BACKGROUND, options.n_halo, sides),
        VectorField(faces, options.n_halo, sides),
    )
    diffusion_numbers = (grid.nu * ratio / grid.spacing,) * 2
    solver.advance(0, mu_coeff=diffusion_numbers)  # Compiles.
    began = time.perf_counter()
    solver.advance(steps, mu_coeff=diffusion_numbers)
    return time.perf_counter() - began, solver.advectee.get() - _BACKGROUND
