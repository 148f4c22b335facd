"""What a step costs with a flow model's cells, and where it can skip most of the grid."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import hoc_petsc
from benchmarks.reading import write_ocean, write_problem
from benchmarks.timing import MODES, SCHEMES, all_tiles, in_turns, stepping
from hoc_petsc.cli.console import table

_CELLS = 2048
_BOX: dict[str, Any] = {"x": (0, _CELLS), "y": (0, _CELLS), "cells": _CELLS, "end": 150}
_BOX |= {"velocity": [1, 0.5], "boundary": {"all": {"open": 0}}, "diffusivity": 0.02}
# It is above a thousandth of its peak on 1% of the box.
_CLOUD = "exp(-((x - 900)**2 + (y - 1000)**2) / (2*31**2))"


def flow_step(cells: int = _CELLS) -> Iterator[str]:
    """A step on ROMS's cells, with land and a flow that changes, to one of rotating-gaussian."""
    with tempfile.TemporaryDirectory() as folder:
        write_ocean(Path(folder, "ocean.nc"), cells, range(2))
        path = str(write_problem(Path(folder, "ocean.toml"), "ocean.nc", 2))
        for mode, free in MODES.items():
            with (
                stepping(cells=cells, matrix_free=free, **SCHEMES["unsplit"], step=1e-5) as plain,
                stepping(path, matrix_free=free, step=1) as real,
            ):
                seconds = in_turns({"plain": plain, "real": real}, 11)
            yield f"{mode}: {seconds['real'] / seconds['plain']:.2f} times the plain step"


def _cost_of_land() -> str:
    with ExitStack() as stack:
        steps = {
            part: stack.enter_context(
                stepping(
                    **_BOX | {"initial": "2 + sin(y/99)", "exact": None, "velocity": [1, 0]},
                    **SCHEMES["unsplit"] | {"bounds": None, "step": 0.5, "coast": "stepped"},
                    fluid=f"y < {part * _CELLS - 1}",
                    matrix_free=True,
                    skips_tiles=True,
                )
            )
            for part in (0.25, 1)
        }
        seconds = in_turns({str(part): step for part, step in steps.items()}, 11)
    return f"With land on three quarters, a step takes {seconds['0.25'] / seconds['1']:.0%}."


def _with_and_without_skipping(background: float) -> list[str]:
    box = _BOX | {"boundary": {"all": {"open": background}}}
    problem = hoc_petsc.Problem(**box, initial=f"{background} + {_CLOUD}")
    hoc_petsc.run(problem.replace(end=1), matrix_free=True, progress=False)
    skipping = hoc_petsc.run(problem, matrix_free=True, progress=False)
    with all_tiles():
        whole = hoc_petsc.run(problem, matrix_free=True, progress=False)
    return [
        f"{background:g}",
        skipping.summary["steps"],
        f"{whole.summary['seconds']:.3g}",
        f"{skipping.summary['seconds'] / whole.summary['seconds']:.1%}",
        f"{np.abs(skipping.gather() - whole.gather()).max() / (1 + background):.0e}",
        f"{skipping.summary['fields']['u']['mass_error'] / whole.gather().sum():.0e}",
    ]


def work_follows_the_plume() -> Iterator[str]:
    """Matrix-free runs at 2048²: a cloud on 1% of the box, and the same with no tile skipped."""
    heading = ["background", "steps", "seconds on all tiles", "share", "difference", "mass error"]
    yield table(heading, [_with_and_without_skipping(background) for background in (0, 35)])
    yield _cost_of_land()
