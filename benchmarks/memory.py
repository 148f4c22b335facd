"""Peak memory, per node."""

import itertools
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import hoc_petsc
from benchmarks.processes import on_ranks
from benchmarks.timing import MODES, SCHEMES, all_tiles
from hoc_petsc.cli.console import table
from hoc_petsc.engines.selection import start_team


def _peak_bytes(case: tuple[str, str, int, bool]) -> float:
    """The largest resident size of any rank so far, after a run that writes a result."""
    example, scheme, cells, matrix_free = case
    with tempfile.TemporaryDirectory() as folder:
        team = start_team("petsc")[1]
        output = team.broadcast(Path(folder, "u.nc"))
        problem = hoc_petsc.load(example, cells=cells, end=3e-7, step=1e-7, **SCHEMES[scheme])
        with all_tiles():
            hoc_petsc.run(problem, output=output, matrix_free=matrix_free)
        unit = 1 if sys.platform == "darwin" else 1024
        return float(team.maximum(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


def memory() -> Iterator[str]:
    """A rank's peak resident bytes per node of its piece, without and with the libraries."""
    rows = []
    cases = [
        ("rotating-gaussian", 2048, 2, 1),
        ("rotating-gaussian", 2048, 2, 2),
        ("deformation-3d", 128, 3, 1),
    ]
    for scheme, (example, cells, dimensions, ranks) in itertools.product(SCHEMES, cases):
        row = [scheme, example, f"{cells}{'²³'[dimensions - 2]}", ranks]
        for free in MODES.values():
            jobs = [(example, scheme, count, free) for count in (12, cells)]
            idle, peak = on_ranks(ranks, _peak_bytes, jobs, fresh=True)
            nodes = cells**dimensions / ranks
            row.append(f"{(peak - idle) / nodes:.0f} ({peak / nodes:.0f})")
        rows.append(row)
    yield table(["scheme", "example", "grid", "ranks", *MODES], rows)
    yield f"In brackets: with the {idle / 1e6:.0f} MB that Python and the libraries take."
