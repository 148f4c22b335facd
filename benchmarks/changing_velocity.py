"""The cost of a velocity from a file that changes in time, against a steady one.

`python -m benchmarks.changing_velocity` runs it alone.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from benchmarks.timing import MODES, in_turns, stepping
from hoc_petsc.cli.console import table

_POINTS = 129
_STEPS_A_FRAME = 25
_FRAMES = 30
# Over the cells along an axis.
_STEP = 0.02
_SIDES = {"periodic": {}, "Dirichlet": {"all": {"dirichlet": 0}}}


def _write_flow(path: Path, step: float) -> None:
    """A rotation that speeds up and slows down."""
    line = np.linspace(-1, 1, _POINTS)
    x, y = xarray.DataArray(line, {"x": line}), xarray.DataArray(line, {"y": line})
    frames = np.arange(_FRAMES)
    rate = xarray.DataArray(3 + np.cos(frames / 5), {"time": frames * _STEPS_A_FRAME * step})
    flow = xarray.Dataset({"east": -rate * y + 0 * x, "north": rate * x + 0 * y})
    flow.transpose("time", "y", "x").to_netcdf(path)


def _seconds_a_step(path: Path, cells: int, **settings: Any) -> list[float]:
    """With the last frame held steady, and with all of them."""
    step = _STEP / cells
    settings |= {"cells": cells, "step": step, "end": _FRAMES * _STEPS_A_FRAME * step}
    with ExitStack() as stack:
        frames = {}
        for rule in "last", "repeat":
            flow = [{"file": path, "variable": name, "time": rule} for name in ("east", "north")]
            go = stack.enter_context(
                stepping(velocity=flow, scheme="split", integrator="ssprk104", **settings)
            )
            frames[rule] = lambda go=go: [go() for _ in range(_STEPS_A_FRAME)]
        return [seconds / _STEPS_A_FRAME for seconds in in_turns(frames, 5).values()]


def changing_velocity(sizes: tuple[int, ...] = (128, 512)) -> Iterator[str]:
    """Steps of the split scheme with a new frame every 25, reading and interpolating included."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for cells, (sides, boundary), (mode, free) in product(sizes, _SIDES.items(), MODES.items()):
            path = Path(folder, "flow.nc")
            _write_flow(path, _STEP / cells)
            steady, changing = _seconds_a_step(path, cells, boundary=boundary, matrix_free=free)
            each = (f"{1e9 * seconds / cells**2:.3g}" for seconds in (steady, changing))
            rows.append([f"{cells}²", sides, mode, *each, f"{changing / steady:.2f}"])
    yield table(["grid", "sides", "mode", "steady, ns a node", "changing", "ratio"], rows)


if __name__ == "__main__":
    print(*changing_velocity(), sep="\n")
