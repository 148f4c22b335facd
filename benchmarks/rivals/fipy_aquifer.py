"""FiPy on the aquifer: central differences, and the implicit midpoint rule."""

import time

import fipy
import numpy as np

from benchmarks.rivals.field_cases import Aquifer, Array

VARIANTS = {
    "aquifer": {
        f"Courant {courant}, a row for {n} cells": {"courant": courant, "cells_a_row": n}
        for courant, n in ((1.5, 12), (3, 12), (3, 24))
    }
}


def solve(case: Aquifer, courant: float, cells_a_row: int) -> tuple[float, Array]:
    rows = case.rows(cells_a_row)
    mesh = fipy.Grid2D(dx=case.spacing, dy=case.thickness / rows, nx=case.cells, ny=rows)
    (x, y), heights = np.asarray(mesh.cellCenters), np.asarray(mesh.faceCenters)[1]
    u = fipy.CellVariable(mesh, value=case.initial(x))
    below = np.rint(heights * rows / case.thickness).astype(int) - 1
    is_across = np.asarray(mesh.faceNormals)[1] != 0
    nu = np.where(is_across, case.across_faces(rows)[below], case.layered(case.along, heights))
    speeds = np.array([case.layered(case.speeds, heights), 0 * heights])
    outlet = case.layered(case.speeds, y) * (x > case.length - case.spacing) / case.spacing
    equation = (
        fipy.TransientTerm()
        + fipy.CentralDifferenceConvectionTerm(fipy.FaceVariable(mesh, value=speeds, rank=1))
        + fipy.ImplicitSourceTerm(fipy.CellVariable(mesh, value=outlet))
    ) == fipy.DiffusionTerm(fipy.FaceVariable(mesh, value=nu))
    steps = int(np.ceil(case.end * max(case.speeds) / case.spacing / courant))
    solver, began = fipy.LinearLUSolver(tolerance=1e-10), time.perf_counter()
    for _ in range(steps):
        before = u.value.copy()
        equation.solve(u, dt=case.end / steps / 2, solver=solver)
        u.value = 2 * u.value - before
    return time.perf_counter() - began, u.value.reshape(rows, case.cells)
