"""A short, large run of the paper's scheme, against the first release's."""

import statistics
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import ROOT, execute
from benchmarks.timing import MODES
from hoc_petsc.cli.console import table

_RELEASE, _ROUNDS = "e4adf83", 3
_RUN = """
import sys, time, hoc_petsc
def seconds(cells, steps):
    problem = hoc_petsc.load("rotating-gaussian", cells=cells, step=1e-5, end=steps * 1e-5)
    began = time.perf_counter()
    hoc_petsc.run(problem, progress=False, matrix_free=sys.argv[2] == "True")
    return time.perf_counter() - began
seconds(64, 2)
print(*(seconds(int(sys.argv[1]), steps) for steps in (10, 20, 60)))
"""


def first_release(cells: int = 2048) -> Iterator[str]:
    """Runs of the rotating Gaussian at 2048², set-up included: our time over the release's."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        execute("git", "-C", ROOT, "archive", "-o", archive := Path(folder, "all.tar"), _RELEASE)
        with tarfile.open(archive) as files:
            files.extractall(release := Path(folder, "release"), filter="data")
        (script := Path(folder, "timed.py")).write_text(_RUN)

        def seconds(source: Path, matrix_free: bool) -> list[float]:
            path = {"PYTHONPATH": str(source)}
            said = execute(sys.executable, script, cells, matrix_free, environment=path).stdout
            short, middle, long = map(float, said.split())
            return [short, middle, long, long - middle]

        for mode, free in MODES.items():
            turns = [
                zip(seconds(ROOT, free), seconds(release, free), strict=True)
                for _ in range(_ROUNDS)
            ]
            ratios = zip(*([ours / theirs for ours, theirs in each] for each in turns), strict=True)
            rows.append([mode, *(f"{statistics.median(each):.2f}" for each in ratios)])
    yield table(["mode", "10 steps", "20 steps", "60 steps", "a further step"], rows)
