"""hoc-petsc, with its limiter and its automatic step."""

import warnings
from typing import Any

import hoc_petsc
from benchmarks.rivals.cases import CASES, Array, Grid

VARIANTS = {case: {name: {"integrator": name} for name in ("ssprk104", "ssprk2")} for case in CASES}


def solve(grid: Grid, integrator: str, **options: Any) -> tuple[float, Array]:
    box = grid.centres[0], grid.centres[0] + grid.width
    problem = hoc_petsc.load(
        grid.name, x=box, y=box, cells=grid.cells, initial=grid.initial(), diffusivity=grid.nu,
        step="auto", integrator=integrator, every=None,
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        result = hoc_petsc.run(problem, progress=False, **options)
    return result.summary["seconds"], result.gather()
