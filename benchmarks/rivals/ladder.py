"""Runs one solver on finer and finer grids, and prints the results as JSON."""

import importlib
import json
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.rivals.cases import CASES, Array, Grid

_CELLS = 40, 60, 80, 100, 120, 160, 200, 240, 320, 400, 480, 640, 800, 960, 1280, 1600, 1920
_REPEAT_BELOW_SECONDS = 2


def _rungs(
    solve: Callable[[Grid], tuple[float, Array]], grids: Iterator[Grid], budget: float
) -> Iterator[dict[str, float]]:
    """Until the target is met, or a run takes more than `budget` seconds."""
    for grid in grids:
        seconds, values = solve(grid)
        error = grid.error(values)
        if not error < 1:
            raise RuntimeError(f"the solver is unstable on {grid.cells} cells")
        if seconds < _REPEAT_BELOW_SECONDS and error < 4 * grid.target:
            seconds = statistics.median([seconds, solve(grid)[0], solve(grid)[0]])
        yield {
            "cells": grid.cells,
            "seconds": seconds,
            "error": error,
            "minimum": float(values.min()),
            "mass_error": float(abs(values.sum() / grid.initial().sum() - 1)),
        }
        if error <= grid.target or seconds > budget:
            return


def main(module: str, case: str, budget: str, options: str) -> None:
    rival: Any = importlib.import_module(f"benchmarks.rivals.{module}")
    ladders = {}
    for name, settings in rival.VARIANTS[case].items():
        solve = partial(rival.solve, **settings, **json.loads(options))
        grids = map(CASES[case], getattr(rival, "CELLS", _CELLS))
        ladders[name] = list(_rungs(solve, grids, float(budget)))
    print(json.dumps(ladders))


if __name__ == "__main__":
    main(*sys.argv[1:])
