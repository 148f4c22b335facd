"""hoc-petsc, with its limiter and its automatic step."""

import warnings
from typing import Any

import hoc_petsc
from benchmarks.rivals.cases import CASES, Array, Grid

_METHODS = {
    "defaults": {},
    "unsplit, order 6": {"order": 6},
    "unsplit, order 6, bounds": {"order": 6, "limiter": "bounds"},
}
VARIANTS = {case: {name: {"method": each} for name, each in _METHODS.items()} for case in CASES}


def solve(grid: Grid, method: dict[str, Any], **options: Any) -> tuple[float, Array]:
    box = grid.centres[0], grid.centres[0] + grid.width
    problem = hoc_petsc.load(
        grid.name, x=box, y=box, cells=grid.cells, initial=grid.initial(), diffusivity=grid.nu,
        step="auto", every=None, **{"integrator": None, "limiter": None} | method,
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        result = hoc_petsc.run(problem, progress=False, **options)
    return result.summary["seconds"], result.gather()
