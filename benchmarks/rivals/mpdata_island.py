"""PyMPDATA on the island. It is given face velocities without divergence, and reads no file."""

import time
from typing import Any

import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Constant

from benchmarks.rivals.field_cases import Array, Island

VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    "island": {
        name: {"courant": 0.9, "third_order_terms": True} | options
        for name, options in (
            ("infinite gauge, third-order terms", {"infinite_gauge": True}),
            ("non-oscillatory too", {"infinite_gauge": True, "nonoscillatory": True}),
        )
    }
}
# It compiles once, but coarser grids say nothing.
CELLS = 120, 160, 240, 320, 400, 480


def solve(case: Island, courant: float, **settings: Any) -> tuple[float, Array]:
    x, y = np.meshgrid(*case.edges)
    sea = np.pad(case.sea, 1, constant_values=True)
    is_wet = sea[1:, 1:] & sea[1:, :-1] & sea[:-1, 1:] & sea[:-1, :-1]
    stream = is_wet * y * (1 - case.radius**2 / np.maximum(x**2 + y**2, case.radius**2))
    faces = -np.diff(stream, axis=1) / case.spacing, np.diff(stream, axis=0) / case.spacing
    # The few faces at the coast are faster, but the patch does not reach them.
    speed = 2 * case.strengths.max()
    steps = 6 * int(np.ceil(case.end * speed / case.spacing / courant / 6))
    options, sides, step = Options(**settings), (Constant(0), Constant(0)), case.end / steps
    solver = Solver(
        Stepper(options=options, n_dims=2, n_threads=1),
        ScalarField(case.initial(), options.n_halo, sides),
        VectorField(faces, options.n_halo, sides),
    )
    solver.advance(0)  # Compiles.
    began = time.perf_counter()
    for strength in np.interp((np.arange(steps) + 0.5) * step, case.times, case.strengths):
        for axis, values in enumerate(faces):
            scale = strength * step / case.spacing
            np.multiply(values, scale, out=solver.advector.get_component(axis))
        solver.advance(1)
    return time.perf_counter() - began, solver.advectee.get()
