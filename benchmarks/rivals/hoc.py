"""hoc-petsc, with its limiter."""

import warnings
from typing import Any

import hoc_petsc
from benchmarks.rivals.cases import CASES, END, Array, Grid

_METHODS = {
    "defaults": {},
    "unsplit, order 6": {"order": 6},
    "unsplit, order 6, bounds": {"order": 6, "limiter": "bounds"},
}
VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    case: {name: {"method": each} for name, each in _METHODS.items()} for case in CASES
}
# As the Fourier method's, they are at RK4's own limit. Being above the automatic one, it warns.
LONG_STEPS = {"method": _METHODS["unsplit, order 6, bounds"], "courant": 0.58}
VARIANTS["rotating-gaussian"]["unsplit, order 6, bounds, long steps"] = LONG_STEPS


def solve(
    grid: Grid, method: dict[str, Any], courant: float = 0, **options: Any
) -> tuple[float, Array]:
    box = grid.centres[0], grid.centres[0] + grid.width
    problem = hoc_petsc.load(
        grid.name, x=box, y=box, cells=grid.cells, initial=grid.initial(), diffusivity=grid.nu,
        step=END / grid.steps(courant) if courant else "auto", every=None,
        **{"integrator": None, "limiter": None} | method,
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        result = hoc_petsc.run(problem, progress=False, **options)
    return result.summary["seconds"], result.gather()
