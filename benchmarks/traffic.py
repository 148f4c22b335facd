"""What a rank sends in a step, and the scaling that would follow from it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import hoc_petsc
from benchmarks.collectives import collectives_so_far, on_counted_ranks
from benchmarks.timing import MODES, SCHEMES, in_turns, stepping, triad
from hoc_petsc.cli.console import table
from hoc_petsc.simulation.running import simulation_of

_COUNTS = "messages", "bytes", "reductions", "overlapped messages", "overlapped bytes"
_PIECE = 64
# The model's network. Messages go one after another, and only work that overlaps them hides any.
LATENCY_SECONDS, BYTES_A_SECOND = 5e-6, 1e9
# Its file system, which all ranks share, and how often they write to it.
DISK_BYTES_A_SECOND, STEPS_A_FRAME = 1e11, 1000
WEAK_PIECE, _STRONG_GRID = 512, 8192


def traffic_of_a_step(case: tuple[dict[str, Any], bool]) -> dict[str, int]:
    """The most that any rank sends. PETSc counts its share only while it keeps a log."""
    settings, matrix_free = dict(case[0]), case[1]
    options = f"-log_view :/dev/null {settings.pop('petsc_options', '')}"
    model = hoc_petsc.load(settings.pop("example"), **settings)._model
    with simulation_of(model, matrix_free=matrix_free, petsc_options=options) as simulation:
        engine = simulation.engine
        simulation.take_steps(model.end, 1)
        before, collectives = engine.traffic(), collectives_so_far()
        simulation.take_steps(model.end, 1)
        used = engine.traffic() - before
        used["reductions"] = collectives_so_far() - collectives
        return {name: int(engine.team.maximum(used[name])) for name in _COUNTS}


def _reductions_a_step(scheme: str) -> float:
    """The step control's, over a run with the automatic step."""
    model = hoc_petsc.load("rotating-gaussian", cells=128, step="auto", **SCHEMES[scheme])._model
    with simulation_of(model, matrix_free=True) as simulation:
        before = simulation.engine.traffic()
        simulation.take_steps(model.end, 10**6)
        return (simulation.engine.traffic() - before)["reductions"] / simulation.clock.steps


def scaling_model() -> Iterator[str]:
    """Counts for a step of rotating-gaussian with 64² nodes a rank, and a model built on them."""
    runs = list(itertools.product(SCHEMES, MODES))
    counts = {}
    for side in 3, 4:
        settings = {"example": "rotating-gaussian", "cells": side * _PIECE}
        jobs = [(settings | SCHEMES[scheme], MODES[mode]) for scheme, mode in runs]
        answers = on_counted_ranks(side**2, traffic_of_a_step, jobs)
        counts |= {(*run, side**2): answer for run, answer in zip(runs, answers, strict=True)}
    rows = [[*key, *counts[key].values()] for key in sorted(counts)]
    yield table(["scheme", "mode", "ranks", *_COUNTS], rows)
    reductions = {scheme: _reductions_a_step(scheme) for scheme in SCHEMES}
    yield "The control's reductions a step: " + ", ".join(
        f"{k} {n:.2f}" for k, n in reductions.items()
    )

    def cell(scheme: str, mode: str, ranks: int, piece: int) -> str:
        options = {"matrix_free": MODES[mode], "step": 1e-8, **SCHEMES[scheme]}
        with stepping(cells=piece, **options) as step:
            compute, one_pass = in_turns({"step": step, "triad": triad(piece**2)}, 7).values()
        sent = counts[scheme, mode, 16]
        sending, overlapped = (
            sent[f"{kind}messages"] * LATENCY_SECONDS
            + sent[f"{kind}bytes"] * piece / _PIECE / BYTES_A_SECOND
            for kind in ("", "overlapped ")
        )
        # An exchange is two messages, and overlaps at least a triad over the rows well inside.
        inside = max(1 - _PIECE / piece, 0)
        hidden = min(overlapped, sent["overlapped messages"] / 2 * inside * one_pass)
        reducing = reductions[scheme] * 2 * math.log2(ranks) * LATENCY_SECONDS
        whole = compute + sending - hidden + reducing
        speed = min(BYTES_A_SECOND, DISK_BYTES_A_SECOND / ranks)
        output = 8 * piece**2 / speed / STEPS_A_FRAME
        return f"{1e3 * whole:.3g} ms, {compute / whole:.0%} ({compute / (whole + output):.0%})"

    sizes = [("weak", 10_000, WEAK_PIECE)]
    sizes += [("strong", n, round(_STRONG_GRID / math.sqrt(n))) for n in (100, 1024, 10_000)]
    yield (
        "A model, not a measurement: the time of a step, the part of it spent computing, and in "
        "brackets that part with output."
    )
    yield table(
        ["scaling", "ranks", "piece", *map(", ".join, runs)],
        [
            [name, f"{ranks:,}", f"{piece}²", *(cell(*run, ranks, piece) for run in runs)]
            for name, ranks, piece in sizes
        ],
    )
