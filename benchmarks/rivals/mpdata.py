"""PyMPDATA, with its own Fickian term for diffusion."""

import time
from typing import Any

import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic

from benchmarks.rivals.cases import CASES, END, Array, Grid

VARIANTS = {
    case: {
        "infinite gauge, third-order terms": {
            "n_iters": 2,
            "infinite_gauge": True,
            "third_order_terms": True,
        }
    }
    for case in CASES
}


def solve(
    grid: Grid, courant: float = 0.5, static: bool = False, **settings: Any
) -> tuple[float, Array]:
    options, sides = Options(non_zero_mu_coeff=True, **settings), (Periodic(), Periodic())
    steps = grid.steps(courant, 0.12)
    ratio = END / steps / grid.spacing
    across, along = (ratio * component for component in grid.velocity)
    faces = np.vstack([along, along[:1]]), np.hstack([across, across[:, :1]])
    shape = {"grid": across.shape} if static else {"n_dims": 2}
    solver = Solver(
        Stepper(options=options, n_threads=1, **shape),
        ScalarField(grid.initial(), options.n_halo, sides),
        VectorField(faces, options.n_halo, sides),
    )
    diffusion_numbers = (grid.nu * ratio / grid.spacing,) * 2
    solver.advance(0, mu_coeff=diffusion_numbers)  # Compiles.
    began = time.perf_counter()
    solver.advance(steps, mu_coeff=diffusion_numbers)
    return time.perf_counter() - began, solver.advectee.get()
