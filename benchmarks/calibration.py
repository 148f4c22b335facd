"""The estimate of the error in space, and the warning of a coarse grid, against exact answers."""

import ast
import itertools
import re
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import hoc_petsc
from benchmarks.exact_answers import Case, cases, further_cases
from benchmarks.timing import MODES, SCHEMES
from hoc_petsc.cli.console import table
from hoc_petsc.simulation.running import simulation_of

_WITHIN = 0.5, 10
# Advice for a larger grid than this is not tried.
_MOST_NODES = 40_000


def _solve(problem: hoc_petsc.Problem, **options: Any) -> tuple[dict[str, Any], str]:
    """The field's summary, and any warning of the grid."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = hoc_petsc.run(problem, progress=False, matrix_free=True, **options)
    said = [str(each.message) for each in caught if "sets the peaks" in str(each.message)]
    return result.summary["fields"]["u"], "".join(said)


def _exact_peak(case: Case) -> float:
    model = case.problem._model
    if case.peak is not None:
        return case.peak
    exact, place = model.equations[0].exact, zip("xyz", model.probes["p"], strict=False)
    point = {axis: np.array([at]) for axis, at in place}
    times = np.linspace(model.start, model.end, 4001)
    return max(float(exact.evaluate(**point, t=each)[0]) for each in times)


def _exact_mass(case: Case) -> float:
    """In the region, which lies beyond some x and gains mass to the end. By Gauss's rule."""
    model = case.problem._model
    ends = [[axis.lower, axis.upper] for axis in model.axes]
    ends[0][0] = float(model.tables["output"]["regions"]["r"].removeprefix("x > "))
    nodes, weights = np.polynomial.legendre.leggauss(400)
    lines = np.ix_(*[(a + b) / 2 + (b - a) / 2 * nodes for a, b in ends])
    values = model.equations[0].exact.evaluate(**dict(zip("xyz", lines, strict=False)), t=model.end)
    for lower, upper in ends:
        values = values @ weights * (upper - lower) / 2
    return float(values)


def _advised(problem: hoc_petsc.Problem, warning: str) -> hoc_petsc.Problem | None:
    key, value = re.search(r"Use (cells|refine) = (\[.*?\]|\d+)", warning).groups()
    finer = problem.replace(**{key: ast.literal_eval(value)})
    return finer if np.prod([axis.nodes for axis in finer._model.axes]) <= _MOST_NODES else None


def _measure(case: Case) -> dict[str, Any]:
    field, warning = _solve(case.problem, estimate_error=True)
    peak, probe = _exact_peak(case), field["probes"]["p"]
    row = {"mixing": field["numerical_mixing"], "low": 1 - probe["max"] / peak, "warns": warning}
    row["probe"] = probe["grid_error"] / abs(probe["max"] - peak)
    if "error_max" in field:
        row["field"] = field["grid_error"] / field["error_max"]
    for region in field["regions"].values():
        row["region"] = region["grid_error"] / abs(region["max"] - _exact_mass(case))
    if warning and (finer := _advised(case.problem, warning)):
        field, row["warns again"] = _solve(finer)
        row["low again"] = 1 - field["probes"]["p"]["max"] / peak
    return row


def _ratio_rows(rows: list[dict[str, Any]]) -> Iterator[list[Any]]:
    found = {
        kind: [row[kind] for row in rows if kind in row] for kind in ("field", "probe", "region")
    }
    for kind, ratios in (found | {"all": sum(found.values(), [])}).items():
        counts = np.histogram(ratios, [0, *_WITHIN, np.inf])[0]
        yield [kind, len(ratios), *counts, f"{statistics.median(ratios):.1f}"]


def _warning_rows(rows: list[dict[str, Any]]) -> Iterator[list[Any]]:
    for least, most in itertools.pairwise([0, 0.1, 0.2, 0.3, np.inf]):
        own = [row for row in rows if least <= abs(row["low"]) < most]
        yield [f"from {least:.0%}", len(own), sum(bool(row["warns"]) for row in own)]


def grid_errors() -> Iterator[str]:
    """The estimated error over the true one, and whether a run warns, on problems of many kinds."""
    with tempfile.TemporaryDirectory() as folder:
        found = {case.name: _measure(case) for case in cases(Path(folder))}
    further = {case.name: _measure(case) for case in further_cases()}
    found |= further
    forms = {"field": ".2g", "probe": ".2g", "region": ".2g", "mixing": ".2f", "low": ".1%"}
    yield table(
        ["problem", *list(forms)[:-1], "probe too low by", "warns", "after the advice"],
        [
            [name, *(format(row[key], form) if key in row else "" for key, form in forms.items())]
            + ["yes" * bool(row["warns"]), f"{row['low again']:.1%}" if "low again" in row else ""]
            for name, row in found.items()
        ],
    )
    rows = list(found.values())
    heads = ["count", "below 0.5", "within", "above 10", "median"]
    yield table([f"of all {len(rows)}", *heads], [*_ratio_rows(rows)])
    yield table([f"of the further {len(further)}", *heads], [*_ratio_rows([*further.values()])])
    yield table(["error of the probe's peak", "problems", "that warn"], [*_warning_rows(rows)])
    tried = [row for row in rows if "low again" in row]
    yield (
        f"Of {len(tried)} runs on the advised grid, {sum(bool(e['warns again']) for e in tried)} "
        f"warn again. Their probes err by at most {max(abs(e['low again']) for e in tried):.1%}."
    )


def _share_of_sampling(settings: dict[str, Any], matrix_free: bool, steps: int) -> float:
    """Two runs take a step in turn. One of them samples nothing."""
    model = hoc_petsc.load("rotating-gaussian", step="auto", end=100, **settings)._model
    seconds = [0.0, 0.0]
    with (
        simulation_of(model, matrix_free=matrix_free) as sampled,
        simulation_of(model, matrix_free=matrix_free) as plain,
    ):
        for each in sampled, plain:
            each.prepare()
        plain.mixing.due = 2**62
        for _, (number, each) in itertools.product(range(steps), enumerate((sampled, plain))):
            began = time.process_time()
            each.take_steps(model.end, 1)
            each.mixing.settle()
            seconds[number] += time.process_time() - began
    return seconds[0] / seconds[1] - 1


def _share_of_the_estimate(settings: dict[str, Any], matrix_free: bool) -> float:
    problem = hoc_petsc.load("rotating-gaussian", step="auto", end=0.2, **settings)
    seconds = []
    for estimates in True, False, True, False, True:  # The first compiles.
        began = time.process_time()
        hoc_petsc.run(problem, progress=False, matrix_free=matrix_free, estimate_error=estimates)
        seconds.append(time.process_time() - began)
    return min(seconds[2::2]) / min(seconds[1::2]) - 1


def cost_of_grid_checks() -> Iterator[str]:
    """The CPU time that measuring the mixing adds to the steps, and the estimate to a whole run."""
    rows = []
    for (scheme, method), (mode, free) in itertools.product(SCHEMES.items(), MODES.items()):
        settings = method | {"cells": 200, "integrator": None}
        _share_of_sampling(settings, free, 2)  # It compiles.
        shares = [_share_of_sampling(settings, free, steps) for steps in (100, 500)]
        shares += [_share_of_the_estimate(settings | {"cells": n}, free) for n in (200, 500)]
        rows.append([scheme, mode, *(f"{each:.1%}" for each in shares)])
    heads = ["mixing at 200², 100 steps", "500 steps", "--estimate-error at 200²", "at 500²"]
    yield table(["scheme", "mode", *heads], rows)
