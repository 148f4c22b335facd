"""Report versions, the engine and the MPI in use, and try a small run."""

import argparse
import importlib.metadata
import math
import platform
import shutil
import sys

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.engines.petsc_start import describe_installation
from hoc_petsc.engines.selection import start_team
from hoc_petsc.errors import RunError
from hoc_petsc.problem.statement import example_path, load
from hoc_petsc.simulation.running import run
from hoc_petsc.version import VERSION

_PACKAGES = ("numpy", "scipy", "numba", "netCDF4", "matplotlib", "petsc4py", "mpi4py")
_CELLS_A_RANK, _STEPS = 32, 3


def configure(parser: Parser) -> None:
    parser.epilog = "Run it under mpiexec too, to check the launcher."


def execute(options: argparse.Namespace) -> int:
    def report(name: str, value: object) -> None:
        console.say(f"{name:12}{value}")

    report("hoc-petsc", VERSION)
    report("python", f"{platform.python_version()} ({sys.executable})")
    for package in _PACKAGES:
        try:
            report(package, importlib.metadata.version(package))
        except importlib.metadata.PackageNotFoundError:
            report(package, "not installed")
    report("mpiexec", shutil.which("mpiexec") or "not on PATH")
    for name, value in describe_installation().items():
        report(name, value)
    engine, team = start_team(None)
    report("engine", f"{engine}, on {team.size} rank(s)")
    # Wide pieces and few steps: the test then costs a rank the same, however many there are.
    cells = max(50, _CELLS_A_RANK * team.size)
    end = _STEPS * (2 * math.pi / cells) ** 2
    problem = load(example_path("coupled-burgers"), cells=cells, end=end)
    error = run(problem, progress=False).summary["fields"]["u"]["error_max"]
    if not error < 1e-4 * end + 1e-13:  # The solution changes by about `end`.
        raise RunError(f"a small test run is wrong by {error:.2g}")
    report("test run", f"passed, with an error of {error:.1e}")
    return 0
