"""The cost of storing a frame."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hoc_petsc
from benchmarks.processes import on_ranks
from benchmarks.timing import seconds_of
from hoc_petsc.cli.console import table
from hoc_petsc.engines.shared_file import write_at
from hoc_petsc.output.frame_file import FrameFile
from hoc_petsc.output.layout import FileLayout
from hoc_petsc.simulation.running import simulation_of

_CELLS = 4096
_ROUNDS = 9


def _seconds(case: tuple[str, str, int]) -> tuple[float, float]:
    """The medians for a frame and for a plain write. They take turns, and both append."""
    folder, precision, ranks_along_x = case
    box = {"x": (0, 1), "y": (0, 1), "cells": _CELLS}
    model = hoc_petsc.Problem(**box, initial="x + y", end=1, precision=precision)._model
    split = f"-da_processors_x {ranks_along_x}"
    with simulation_of(model, matrix_free=True, petsc_options=split) as simulation:
        team = simulation.engine.team
        layout = FileLayout(model, simulation.accounts.columns, {"content": "result"}, 1)
        file = FrameFile(simulation.engine, layout, Path(folder, "u.nc"), None)
        file.create()
        file.publish()
        content = np.random.default_rng(0).bytes(layout.frame_bytes * team.is_root)

        def frame() -> None:
            file.append_fields(file.frames, simulation.stepper.state.values)
            file.sync()

        def plain() -> None:
            if team.is_root:
                with Path(folder, "plain").open("r+b" if file.frames > 1 else "wb") as other:
                    write_at(other.fileno(), (file.frames - 1) * len(content), content)
                    os.fsync(other.fileno())

        times = [
            [team.maximum(seconds_of(each)) for each in (frame, plain)] for _ in range(_ROUNDS)
        ]
    frames, plains = zip(*times, strict=True)
    return float(statistics.median(frames)), float(statistics.median(plains))


def frame_cost() -> Iterator[str]:
    """A frame of 4096², against one process's plain write of as many bytes. Both are synced."""
    rows = []
    for ranks, along_x, precision in [
        (1, 1, "double"),
        (2, 1, "double"),
        (2, 2, "double"),
        (1, 1, "single"),
    ]:
        # Not in the temporary folder, which may be in memory.
        with tempfile.TemporaryDirectory(dir=".") as folder:
            ((frame, plain),) = on_ranks(ranks, _seconds, [(folder, precision, along_x)])
        times = [f"{1e3 * each:.0f}" for each in (frame, plain)]
        rows.append([f"{along_x} × {ranks // along_x}", precision, *times, f"{frame / plain:.2f}"])
    yield table(["ranks, x × y", "precision", "frame (ms)", "plain (ms)", "ratio"], rows)
