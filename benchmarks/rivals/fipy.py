"""FiPy: central differences and the implicit midpoint rule, its second-order choice."""

import time

import fipy
import numpy as np

from benchmarks.rivals.cases import CASES, END, Array, Grid

VARIANTS = {case: {"central, Crank-Nicolson": {"courant": 1.5}} for case in CASES}


def solve(grid: Grid, courant: float) -> tuple[float, Array]:
    mesh = fipy.PeriodicGrid2D(dx=grid.spacing, dy=grid.spacing, nx=grid.cells, ny=grid.cells)
    u = fipy.CellVariable(mesh, value=grid.initial().ravel())
    faces = grid.lower + np.asarray(mesh.faceCenters)
    velocity = fipy.FaceVariable(mesh, value=np.array(grid.velocity_at(*faces)), rank=1)
    convection = fipy.CentralDifferenceConvectionTerm(velocity)
    equation = fipy.TransientTerm() + convection == fipy.DiffusionTerm(grid.nu)
    solver, steps = fipy.LinearBicgstabSolver(tolerance=1e-9), grid.steps(courant)
    began = time.perf_counter()
    for _ in range(steps):
        before = u.value.copy()
        equation.solve(u, dt=END / steps / 2, solver=solver)
        u.value = 2 * u.value - before
    return time.perf_counter() - began, u.value.reshape(grid.cells, grid.cells)
