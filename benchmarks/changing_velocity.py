"""The cost of a velocity from a file that changes in time, against a steady one.

`python -m benchmarks.changing_velocity` runs it alone.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray

from benchmarks.timing import MODES, in_turns, stepping
from hoc_petsc.cli.console import table

_POINTS = 129
_STEPS_A_FRAME = 50
_FRAMES = 200


def _write_flow(path: Path, step: float) -> None:
    """A rotation that speeds up and slows down."""
    line = np.linspace(-1, 1, _POINTS)
    x, y = xarray.DataArray(line, {"x": line}), xarray.DataArray(line, {"y": line})
    frames = np.arange(_FRAMES)
    rate = xarray.DataArray(3 + np.cos(frames / 5), {"time": frames * _STEPS_A_FRAME * step})
    flow = xarray.Dataset({"east": -rate * y + 0 * x, "north": rate * x + 0 * y})
    flow.transpose("time", "y", "x").to_netcdf(path)


def changing_velocity(sizes: tuple[int, ...] = (128, 512, 1024)) -> Iterator[str]:
    """Steps of the split scheme with a new frame every 50, reading and interpolating included."""
    rows = []
    for cells in sizes:
        step = 0.02 / cells
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "flow.nc")
            _write_flow(path, step)
            for mode, free in MODES.items():
                with ExitStack() as stack:
                    frames = {}
                    for rule in "last", "repeat":
                        flow = [
                            {"file": path, "variable": v, "time": rule} for v in ("east", "north")
                        ]
                        one_step = stack.enter_context(
                            stepping(
                                matrix_free=free, cells=cells, velocity=flow, step=step,
                                end=1e5 * step, scheme="split", integrator="ssprk104",
                            )
                        )  # fmt: skip
                        frames[rule] = lambda go=one_step: [go() for _ in range(_STEPS_A_FRAME)]
                    steady, changing = in_turns(frames, 5).values()
                each = (f"{1e9 * s / _STEPS_A_FRAME / cells**2:.3g}" for s in (steady, changing))
                rows.append([f"{cells}²", mode, *each, f"{changing / steady:.2f}"])
    yield table(["grid", "mode", "steady, ns a node", "changing, ns a node", "ratio"], rows)


if __name__ == "__main__":
    print(*changing_velocity(), sep="\n")
