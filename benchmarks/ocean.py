"""A race of whole processes, to a map of a spill in a real ocean's currents.

Set OCEAN_FILE to the ROMS output Nordic_subset.nc, from MET Norway's Nordic-4km model. OpenDrift's
repository keeps it in tests/test_data/2Feb2016_Nordic_sigma_3d.
"""

import functools
import os
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial import KDTree

from benchmarks.processes import ROOT, execute
from benchmarks.rivals import ocean_case as case
from benchmarks.timing import seconds_of
from hoc_petsc.arrays import Array
from hoc_petsc.cli.console import table

_PEERS_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
_TARGET = 0.05
# Into how many a map cuts the side of the model's cells, which is 4 km.
_MAPS = {"1 km": 4, "500 m": 8}
_REFERENCE_REFINE = 16
_OURS = {"defaults": [], "matrix-free": ["--matrix-free"]}
# The random walk is of first order, so RK4 needs steps as short as these, and takes longer.
_PEERS_STEPS = 900, 1800
_MOST_PARTICLES = 200_000
_ROUNDS = 3


class Runner(NamedTuple):
    solver: str
    size: str
    error: float
    action: Callable[[], object]


def _gathered(masses: Array, cells: tuple[int, ...]) -> Array:
    """The mass in each of another number of even cells, from a monotone curve through its sums."""
    for axis, count in enumerate(cells):
        sums = np.insert(np.cumsum(masses, axis), 0, 0, axis)
        curve = PchipInterpolator(np.linspace(0, 1, sums.shape[axis]), sums, axis)
        masses = np.diff(curve(np.linspace(0, 1, count + 1)), axis=axis)
    return masses


class _Course:
    """Runs each solver in a folder, and judges what it leaves there. Judging is not timed."""

    def __init__(self, flow: Path, folder: Path):
        self._flow, self._folder = flow, folder
        (folder / "spill.toml").write_text(
            f"[flow]\nfile = '{flow}'\nlayers = 'surface'\n"
            f"[equation]\ndiffusivity = {case.DIFFUSIVITY}\ninitial = 0\n"
            f"[[releases]]\nat = {list(case.PLACE)}\n"
            f"rate = 'where(t < {case.SPILL_SECONDS}, 1/{case.SPILL_SECONDS}, 0)'\n"
            f"[time]\nstart = {case.START}Z\nend = {case.END_SECONDS}\n"
        )
        self.run_ours(_REFERENCE_REFINE, "--matrix-free")
        self._reference = self.our_masses()
        with netCDF4.Dataset(folder / "spill.nc") as file:
            self._nodes = KDTree(self._on_a_plane(file["lon"][:], file["lat"][:]))

    @staticmethod
    def _on_a_plane(longitudes: Array, latitudes: Array) -> Array:
        east = np.ravel(longitudes) * np.cos(np.radians(case.PLACE[1]))
        return np.column_stack([east, np.ravel(latitudes)])

    def _execute(self, *command: object) -> None:
        execute(*command, time_out=None, cwd=self._folder, environment={"PYTHONPATH": str(ROOT)})

    def run_ours(self, refine: int, *options: str) -> None:
        files = "spill.toml", "--output", "spill.nc", "--overwrite"
        self._execute(
            sys.executable, "-m", "hoc_petsc", "run", *files, "--refine", refine, *options
        )

    def our_masses(self) -> Array:
        with netCDF4.Dataset(self._folder / "spill.nc") as file:
            return (file["u"][-1] * file["volume"][:]).filled(0)

    def run_peer(self, count: int, step: int) -> None:
        module = "benchmarks.rivals.parcels_ocean"
        self._execute(_PEERS_PYTHON, "-m", module, self._flow, "particles.npy", count, step)

    def particles_nodes(self) -> Array:
        return self._nodes.query(self._on_a_plane(*np.load(self._folder / "particles.npy")))[1]

    def masses_of(self, nodes: Array) -> Array:
        counts = np.bincount(nodes, minlength=self._reference.size)
        return counts.reshape(self._reference.shape) / len(nodes)

    def error(self, masses: Array, parts: int) -> float:
        cells = tuple(size // _REFERENCE_REFINE * parts for size in self._reference.shape)
        return float(np.abs(_gathered(masses, cells) - _gathered(self._reference, cells)).sum())


def _ours(course: _Course, parts: int) -> Iterator[Runner]:
    for refine in range(parts, _REFERENCE_REFINE):
        course.run_ours(refine, "--matrix-free")
        if course.error(course.our_masses(), parts) <= _TARGET:
            break
    for name, options in _OURS.items():
        (action := functools.partial(course.run_ours, refine, *options))()
        error = course.error(course.our_masses(), parts)
        yield Runner(f"hoc-petsc, {name}", f"refine = {refine}", error, action)


def _peer(course: _Course, parts: int, step: int, many: Array) -> Iterator[Runner]:
    """Particles are independent, so an even choice among many shows how few will do."""
    for count in np.geomspace(len(many) / 100, len(many), 49).round(-2).astype(int).tolist():
        some = many[np.linspace(0, len(many) - 1, count).astype(int)]
        if course.error(course.masses_of(some), parts) > _TARGET:
            continue
        (action := functools.partial(course.run_peer, count, step))()
        if (error := course.error(course.masses_of(course.particles_nodes()), parts)) <= _TARGET:
            yield Runner(f"Parcels, steps of {step} s", f"{count:,} particles", error, action)
            return


def ocean_race() -> Iterator[str]:
    """Whole processes' times to a map of a spill off Lofoten, with an L1 error of 5%."""
    if not (os.environ.get("OCEAN_FILE") and _PEERS_PYTHON.exists()):
        yield "Left out: it needs --peers, and OCEAN_FILE. See benchmarks/ocean.py."
        return
    with tempfile.TemporaryDirectory() as folder:
        course, many = _Course(Path(os.environ["OCEAN_FILE"]).resolve(), Path(folder)), {}
        for step in _PEERS_STEPS:
            course.run_peer(_MOST_PARTICLES, step)
            many[step] = course.particles_nodes()
        rows = []
        for name, parts in _MAPS.items():
            runners = [*_ours(course, parts)]
            runners += [e for step in many for e in _peer(course, parts, step, many[step])]
            turns = [[seconds_of(each.action) for each in runners] for _ in range(_ROUNDS)]
            times = [statistics.median(each) for each in zip(*turns, strict=True)]
            rows += [
                [name, solver, size, f"{error:.1%}", f"{time:.3g}", f"{time / times[0]:.2g}"]
                for (solver, size, error, _), time in zip(runners, times, strict=True)
            ]
        yield table(["map", "solver", "size", "error", "seconds", "ratio"], rows)
        error = course.error(course.masses_of(many[_PEERS_STEPS[0]]), 1)
        yield (
            f"The reference is hoc-petsc's, with refine = {_REFERENCE_REFINE}. On the model's own "
            f"cells, {_MOST_PARTICLES:,} of Parcels' particles differ from it by {error:.1%}."
        )
