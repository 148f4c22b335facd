"""The time before the first step."""

import sys
from collections.abc import Iterator

from benchmarks.processes import ROOT, execute
from benchmarks.timing import in_turns

_RUNS = {
    "a step of the rotating Gaussian": ("rotating-gaussian", "--end", 1e-4),
    "ten minutes of the coastal spill": ("coastal-spill", "--end", "10 min"),
}


def start_up() -> Iterator[str]:
    """Whole small runs with warm caches, against importing NumPy and PETSc."""

    def python(*words: object) -> None:
        execute(sys.executable, *words, environment={"PYTHONDONTWRITEBYTECODE": ""})

    script = ROOT / "scripts" / "run2d.py"
    runs = {name: lambda words=words: python(script, *words) for name, words in _RUNS.items()}
    seconds = in_turns({"imports": lambda: python("-c", "import numpy, petsc4py.PETSc")} | runs, 9)
    for name in runs:
        ratio = seconds[name] / seconds["imports"]
        yield f"{name.capitalize()}: {seconds[name]:.2f} s, which is {ratio:.2f} times the imports."
