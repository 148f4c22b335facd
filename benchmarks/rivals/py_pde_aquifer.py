"""py-pde on the aquifer, compiled by Numba. Diffusion across the layers sets the explicit step."""

import numpy as np
import pde

from benchmarks.rivals.field_cases import Aquifer, Array

VARIANTS = {"aquifer": {"Euler, a row for 24 cells": {"cells_a_row": 24}}}
# It compiles anew for each grid.
CELLS = 160, 240, 400


def solve(case: Aquifer, cells_a_row: int) -> tuple[float, Array]:
    rows = case.rows(cells_a_row)
    box = pde.CartesianGrid([(0, case.length), (0, case.thickness)], (case.cells, rows))
    x, y = np.moveaxis(box.cell_coords, -1, 0)
    values = {
        "speed": case.layered(case.speeds, y),
        "along": case.layered(case.along, y),
        "across": case.across_faces(rows) + 0 * x,
    }
    flat = {"derivative": 0}
    equation = pde.PDE(
        {"u": "along*d2_dx2(u) - speed*d_dx(u) + d_dy_backward(across*d_dy_forward(u))"},
        bc={"x-": {"value": 0}, "x+": flat, "y": flat},
        bc_ops={"u:d_dy_backward": {"x": flat, "y": {"virtual_point": "0"}}},
        consts={name: pde.ScalarField(box, each) for name, each in values.items()},
    )
    rate = max(case.across) * (rows / case.thickness) ** 2 + max(case.along) / case.spacing**2
    steps = np.ceil(case.end * rate / 0.49)
    result = equation.solve(
        pde.ScalarField(box, case.initial(x)), case.end, case.end / steps,
        tracker=None, solver="euler", adaptive=False, backend="numba",
    )  # fmt: skip
    return equation.diagnostics["controller"]["profiler"]["solver"], result.data.T
