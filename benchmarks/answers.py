"""The cost of maps, regions and steady states."""

import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import hoc_petsc
from benchmarks.timing import MODES, SCHEMES, in_turns, stepping
from hoc_petsc.cli.console import table
from hoc_petsc.problem.model import MAPS

_ANSWERS = {"maps": MAPS, "threshold": 0.05}
_ANSWERS |= {"regions": {"east": "x > 0.1", "disc": "hypot(x, y) < 0.3"}}
_WATER_AGE: dict[str, Any] = {"x": (0, 1), "y": (0, 1), "source": 1, "end": "steady"}
_WATER_AGE |= {"stream_function": "sin(pi*x)*sin(pi*y)", "diffusivity": 0.005}
_WATER_AGE |= {"boundary": {"all": "wall", "y_upper": {"dirichlet": 0}}}
_WATER_AGE |= {"probes": {"centre": [0.5, 0.5]}}


def cost_of_maps() -> Iterator[str]:
    """What all four maps and two regions add to a step. The two runs take turns."""
    cases = [
        ("rotating-gaussian", f"{scheme}, {cells}²", {"cells": cells, **settings})
        for (scheme, settings), cells in itertools.product(SCHEMES.items(), (128, 512, 2048))
    ]
    cases += [("square-wave", "split, 512²", {"cells": 512})]
    rows = []
    for example, words, settings in cases:
        row = [example, words]
        settings |= {"end": 100, "times": [100]}  # Neither run may end.
        for matrix_free in MODES.values():
            with ExitStack() as stack:
                steps = {
                    name: stack.enter_context(
                        stepping(example, matrix_free=matrix_free, **settings | more)
                    )
                    for name, more in {"with": _ANSWERS, "without": {}}.items()
                }
                seconds = in_turns(steps)
            row.append(f"{100 * (seconds['with'] / seconds['without'] - 1):.1f}%")
        rows.append(row)
    yield table(["example", "scheme and grid", *MODES], rows)


def _water_age(cells: int, **settings: Any) -> tuple[float, dict[str, Any]]:
    """The seconds that a whole run takes, with its set-up, and its summary."""
    problem = hoc_petsc.Problem(**_WATER_AGE | settings, cells=cells)
    began = time.perf_counter()
    summary = hoc_petsc.run(problem, progress=False).summary
    return time.perf_counter() - began, summary


def steady_states() -> Iterator[str]:
    """The age of a gyre's water: the steady solve on finer grids, and against marching."""
    _water_age(8)
    rows, solves = [], {cells: _water_age(cells) for cells in (48, 96, 192, 384)}
    for cells, (seconds, summary) in solves.items():
        growth = f"{seconds / solves[cells // 2][0]:.1f}" if cells // 2 in solves else ""
        rows.append([f"{cells}²", summary["steps"], f"{seconds:.3g}", growth])
    yield table(["grid", "steps", "seconds", "times the last"], rows)
    seconds, steady = solves[96]
    # About seven times the greatest age, which leaves the default tolerance to go.
    marching, marched = _water_age(96, end=130, initial=0)
    ages = [each["fields"]["u"]["probes"]["centre"]["last"] for each in (marched, steady)]
    yield (
        f"Marching at 96² comes within {abs(ages[0] / ages[1] - 1):.1e} of it in "
        f"{marched['steps']} steps, and takes {marching / seconds:.0f} times as long."
    )
