"""hoc-petsc on the aquifer and the island, with its limiter and its step control."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray

import hoc_petsc
from benchmarks.rivals.field_cases import Aquifer, Array, Island

VARIANTS = {
    "aquifer": {
        "defaults": {"cells_a_row": 8},
        "a stated step, bounds": {"cells_a_row": 6, "step": 0.6, "limiter": "bounds"},
    },
    "island": {"defaults": {"order": 4}, "order 6": {"order": 6}},
}


def _aquifer(case: Aquifer, cells_a_row: int, **method: Any) -> hoc_petsc.Problem:
    def layered(pair: tuple[float, float]) -> str:
        return f"where(y < {case.thickness / 2}, {pair[0]}, {pair[1]})"

    return hoc_petsc.Problem(
        x=(0, case.length), y=(0, case.thickness), cells=(case.cells, case.rows(cells_a_row) + 1),
        velocity=[layered(case.speeds), 0], diffusivity=[layered(case.along), layered(case.across)],
        initial=case.initial, boundary={"x": {"open": 0}, "y": "wall"}, end=case.end,
        **method,
    )  # fmt: skip


def _island(case: Island, path: Path, order: int) -> hoc_petsc.Problem:
    """The file has a grid of its own, and the steps' time includes reading and interpolating it."""
    x, y = np.linspace(-3, 3, 241), np.linspace(-2, 2, 161)
    velocity = case.strengths[:, None, None] * case.pattern(x + 1j * y[:, None])
    parts = {"u": velocity.real, "v": velocity.imag}
    variables = {name: (("time", "y", "x"), values) for name, values in parts.items()}
    xarray.Dataset(variables, {"time": case.times, "x": x, "y": y}).to_netcdf(path)
    return hoc_petsc.Problem(
        x=case.x[0, [0, -1]], y=case.y[[0, -1], 0], cells=np.array(case.x.shape[::-1]) - 1,
        fluid=1.0 * case.sea, initial=case.initial(), boundary={"all": {"open": 0}}, end=case.end,
        velocity=[{"file": path, "variable": name, "time": "interpolate"} for name in parts],
        order=order, bounds=(0, np.inf),
    )  # fmt: skip


def solve(
    case: Aquifer | Island, matrix_free: bool = False, **settings: Any
) -> tuple[float, Array]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        if isinstance(case, Aquifer):
            problem = _aquifer(case, **settings)
        else:
            problem = _island(case, Path(folder, "flow.nc"), **settings)
        result = hoc_petsc.run(problem, progress=False, matrix_free=matrix_free)
    return result.summary["seconds"], np.nan_to_num(result.gather())
