"""What ranks read from a flow model's files and from a checkpoint, as counts (Linux)."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import netCDF4
import numpy as np

import hoc_petsc
from hoc_petsc.engines.selection import start_team

CELL_METRES, FRAME_SECONDS = 100.0, 600.0


def write_ocean(path: Path, cells: int, frames: range, *, chunk: int | None = None) -> None:
    """Surface currents round islands, laid out as ROMS's, in compressed chunks of a whole frame.

    Noise keeps them from shrinking. With `chunk`, that is the side of a chunk.
    """
    y, x = np.mgrid[: cells + 2, : cells + 2]
    with netCDF4.Dataset(path, "w") as file:

        def add(name: str, kind: str, values: Any, **attributes: Any) -> None:
            names = ("ocean_time", f"eta_{kind}", f"xi_{kind}")[-values.ndim :]
            for dimension, size in zip(names, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            chunks = (1, *(min(chunk or n, n) for n in values.shape[-2:]))[-values.ndim :]
            variable = file.createVariable(name, "f4", names, "zlib", 1, chunksizes=chunks)
            variable.setncatts(attributes)
            variable[:] = values

        add("x_rho", "rho", CELL_METRES * x)
        add("y_rho", "rho", CELL_METRES * y)
        add("mask_rho", "rho", np.hypot(x % 64 - 32, y % 64 - 32) > 8)
        for name, shape in ("u", x[:, 1:].shape), ("v", x[1:].shape):
            noise = [np.random.default_rng([n, ord(name)]).random(shape) for n in frames]
            add(name, name, 0.1 + 0.01 * np.array(noise), units="m/s")
        times = file.createVariable("ocean_time", "f8", "ocean_time")
        times.units, times[:] = "seconds since 2026-01-01", FRAME_SECONDS * np.array(frames)


def write_problem(path: Path, files: str, frames: int, more: str = "") -> Path:
    path.write_text(
        f'[flow]\nfile = "{files}"\n'
        '[equation]\ndiffusivity = 1\ninitial = "2 + sin(x/900) * cos(y/700)"\n'
        f"[time]\nstart = 2026-01-01T00:00:00Z\nend = {FRAME_SECONDS * (frames - 1)}\n{more}"
    )
    return path


def _bytes_read() -> int:
    return int(Path("/proc/thread-self/io").read_text().split()[1])


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """Ends with this rank's bytes read, NetCDF files opened and reductions.

    The bytes leave out those of opening, for which the library reads a file's first 4 MB.
    """
    team, counts, open_file = start_team("petsc")[1], Counter[str](), netCDF4.Dataset

    def counted(*arguments: Any, **options: Any) -> Any:
        before, file = _bytes_read(), open_file(*arguments, **options)
        counts.update(opened=1, read=before - _bytes_read())
        return file

    with mock.patch("netCDF4.Dataset", counted):
        before, traffic = _bytes_read(), team.traffic.copy()
        yield counts
        counts.update(team.traffic - traffic, read=_bytes_read() - before)


def over_ranks(counts: Counter[str]) -> dict[str, int]:
    team = start_team("petsc")[1]
    return {
        f"{name}, {kind}": int(combine(counts[name]))
        for name in ("read", "opened", "reductions")
        for kind, combine in (("most", team.maximum), ("all", team.total))
    }


def reading_of_a_run(options: dict[str, Any]) -> dict[str, int]:
    """From loading the problem to its end. A process's first run reads its modules too."""
    with counting() as counts, warnings.catch_warnings():
        warnings.simplefilter("ignore", hoc_petsc.RunWarning)
        hoc_petsc.run(**options, matrix_free=True, overwrite=True, progress=False)
    return over_ranks(counts)
