"""Report versions, the engine and the MPI in use, and try a small run."""

import argparse
import importlib.metadata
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
    problem = load(example_path("coupled-burgers"), cells=max(50, 2 * team.size), end=0.01)
    error = run(problem, progress=False).summary["fields"]["u"]["error_max"]
    if not error < 1e-6:
        raise RunError(f"a small test run is wrong by {error:.2g}")
    report("test run", f"passed, with an error of {error:.1e}")
    return 0
