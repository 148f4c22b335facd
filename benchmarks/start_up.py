"""The time before the first step."""

import sys
from collections.abc import Iterator

from benchmarks.processes import ROOT, execute
from benchmarks.timing import in_turns


def start_up() -> Iterator[str]:
    """A whole one-step run with a warm cache, against importing Numba and PETSc."""
    run = ROOT / "scripts" / "run2d.py", "rotating-gaussian", "--end", 1e-4
    seconds = in_turns(
        {
            "imports": lambda: execute(sys.executable, "-c", "import numba, petsc4py.PETSc"),
            "run": lambda: execute(sys.executable, *run),
        },
        rounds=9,
    )
    ratio = seconds["run"] / seconds["imports"]
    yield f"{seconds['run']:.2f} s, which is {ratio:.2f} times the imports."
