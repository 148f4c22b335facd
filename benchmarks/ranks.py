"""Two ranks against one, beside the same ratio for a triad."""

import statistics
from collections.abc import Iterator

from benchmarks.processes import on_ranks
from benchmarks.timing import MODES, SCHEMES, seconds_of, stepping, triad
from hoc_petsc.cli.console import table
from hoc_petsc.engines.selection import start_team

_LAUNCHES, _CELLS = 3, 2048


def _seconds(case: tuple[str, bool]) -> tuple[float, float]:
    """Of a step, and of a triad over each rank's share of the grid."""
    scheme, matrix_free = case
    team = start_team("petsc")[1]
    share = triad(_CELLS**2 // team.size)
    times = []
    with stepping(cells=_CELLS, matrix_free=matrix_free, **SCHEMES[scheme]) as step:
        for _ in range(7):
            times.append(
                [float(team.maximum(seconds_of(*each))) for each in ((step, 2), (share, 10))]
            )
    step_seconds, triad_seconds = map(statistics.median, zip(*times, strict=True))
    return step_seconds, triad_seconds


def two_ranks() -> Iterator[str]:
    """The speed-up of two ranks over one, on rotating-gaussian at 2048²."""
    cases = [(scheme, free) for scheme in SCHEMES for free in MODES.values()]
    launches = [[on_ranks(n, _seconds, cases, None) for n in (1, 2)] for _ in range(_LAUNCHES)]
    rows = []
    for number, (scheme, free) in enumerate(cases):
        ratios = [
            statistics.median(one[number][part] / two[number][part] for one, two in launches)
            for part in (0, 1)
        ]
        rows.append([scheme, list(MODES)[free], *(f"{ratio:.2f}" for ratio in ratios)])
    yield table(["scheme", "mode", "step", "triad"], rows)
