"""What a rank sends in a step, and the scaling that would follow from it."""

import math
from collections.abc import Iterator
from typing import Any

import hoc_petsc
from benchmarks.processes import on_ranks
from benchmarks.timing import MODES, in_turns, stepping
from hoc_petsc.cli.console import table
from hoc_petsc.simulation.running import simulation_of

_COUNTS = "messages", "bytes", "reductions"
_PIECE = 64
# The model's network. Every message is charged in full, with no overlap.
_LATENCY_SECONDS, _BYTES_A_SECOND = 5e-6, 1e9
_WEAK_PIECE, _STRONG_GRID = 512, 8192


def traffic_of_a_step(case: tuple[dict[str, Any], bool]) -> dict[str, int]:
    """The most that any rank sends. PETSc counts its share only while it keeps a log."""
    settings, matrix_free = dict(case[0]), case[1]
    model = hoc_petsc.load(settings.pop("example"), **settings)._model
    options = "-log_view :/dev/null"
    with simulation_of(model, matrix_free=matrix_free, petsc_options=options) as simulation:
        engine = simulation.engine
        simulation.take_steps(model.end, 1)
        before = engine.traffic()
        simulation.take_steps(model.end, 1)
        used = engine.traffic() - before
        return {name: int(engine.team.maximum(used[name])) for name in _COUNTS}


def scaling_model() -> Iterator[str]:
    """Counts for a step of rotating-gaussian with 64² nodes a rank, and a model built on them."""
    counts = {}
    for side in 2, 3, 4:
        settings = {"example": "rotating-gaussian", "cells": side * _PIECE}
        answers = on_ranks(
            side**2, traffic_of_a_step, [(settings, free) for free in MODES.values()]
        )
        counts |= {(mode, side**2): answer for mode, answer in zip(MODES, answers, strict=True)}
    yield table(
        ["mode", "ranks", *_COUNTS], [[*key, *counts[key].values()] for key in sorted(counts)]
    )

    def compute_seconds(mode: str, piece: int) -> float:
        with stepping(cells=piece, matrix_free=MODES[mode], step=1e-8) as step:
            return in_turns({"step": step}, 7)["step"]

    def cell(mode: str, piece: int) -> str:
        compute, sent = compute_seconds(mode, piece), counts[mode, 16]
        network = (
            sent["messages"] * _LATENCY_SECONDS + sent["bytes"] * piece / _PIECE / _BYTES_A_SECOND
        )
        return f"{1e3 * (compute + network):.3g} ms, {compute / (compute + network):.0%}"

    rows = [
        ["weak", "9 to 10,000", f"{_WEAK_PIECE}²", *(cell(mode, _WEAK_PIECE) for mode in MODES)]
    ]
    for ranks in 16, 100, 1024, 10_000:
        piece = round(_STRONG_GRID / math.sqrt(ranks))
        rows.append(
            [
                f"strong, {_STRONG_GRID}²",
                f"{ranks:,}",
                f"{piece}²",
                *(cell(m, piece) for m in MODES),
            ]
        )
    yield "A model, not a measurement: the time of a step, and the part of it spent computing."
    yield table(["scaling", "ranks", "piece", *MODES], rows)
