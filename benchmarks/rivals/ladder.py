"""Runs one solver on finer and finer grids, and prints the results as JSON."""

import importlib
import json
import statistics
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.rivals.cases import CASES, Grid
from benchmarks.rivals.field_cases import Aquifer, Island

_CASES: dict[str, Any] = CASES | {case.name: case for case in (Aquifer, Island)}
_CELLS = 40, 60, 80, 100, 120, 160, 200, 240, 320, 400, 480, 640, 800, 960, 1280, 1600, 1920
_ROUGH_UP_TO_CELLS = 60
_REPEAT_BELOW_SECONDS = 2


def _rungs(
    rival: Any, settings: dict[str, Any], grids: Iterator[Grid], budget: float
) -> Iterator[dict[str, float]]:
    """Until the target is met, or a run takes more than `budget` seconds."""
    before = 1.0
    for grid in grids:
        seconds, values = rival.solve(grid, **settings)
        # A finer grid has more steps, in which a slight instability can show.
        while not (error := grid.error(values)) < before and settings.get("courant", 0) > 0.1:
            settings["courant"] *= 0.85
            seconds, values = rival.solve(grid, **settings)
        before = error if grid.cells > _ROUGH_UP_TO_CELLS else 1.0
        if seconds < _REPEAT_BELOW_SECONDS and error < 4 * grid.target:
            again = [rival.solve(grid, **settings)[0] for _ in range(4)]
            seconds = statistics.median([seconds, *again])
        yield {
            "cells": grid.cells,
            "seconds": seconds,
            "error": error,
            "minimum": float(values.min()),
            "mass_error": grid.mass_error(values),
        }
        if error <= grid.target or seconds > budget:
            return


def main(module: str, case: str, budget: str, options: str) -> None:
    rival: Any = importlib.import_module(f"benchmarks.rivals.{module}")
    ladders = {}
    for name, settings in rival.VARIANTS[case].items():
        grids = map(_CASES[case], getattr(rival, "CELLS", _CELLS))
        ladders[name] = list(_rungs(rival, settings | json.loads(options), grids, float(budget)))
    print(json.dumps(ladders))


if __name__ == "__main__":
    main(*sys.argv[1:])
