"""Runs that go wrong."""

import sys
import warnings
from pathlib import Path

import pytest
from support import command, make_problem, refusal, solve

import hoc_petsc
from benchmarks.processes import execute

LINE = {"x": (0, 1), "cells": 50, "velocity": [1], "initial": "0.5 + 0.4*sin(2*pi*x)", "end": 1}
SCRIPT = """\
import hoc_petsc, numpy as np

def faulty(x, t):
    if t > 0.1 and x.min() > 0.5:
        raise {error}("my table ends here")
    return 0.5 + 0 * x

hoc_petsc.run(hoc_petsc.Problem(x=(0, 1), cells=30, end=1e6, step=0.01, bounds="none", {settings}))
"""


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ("initial=1, source=lambda x, t: faulty(x, t * (t < 1))", "KeyError"),
        ("initial=1, velocity=[lambda x, t: faulty(x, t * (t < 1))]", "KeyError"),
        ("initial=1, velocity=[faulty]", "KeyError"),
        ("initial=faulty, start=1", "KeyError"),
        ("initial=1, diffusivity=0.01, boundary={'x': {'dirichlet': faulty}}", "KeyError"),
        ("initial=1, flux=[lambda u, x, t: u * faulty(x, t)]", "SystemExit"),
    ],
)
def test_an_exception_on_one_rank_ends_them_all(settings, error):
    Path("script.py").write_text(SCRIPT.format(settings=settings, error=error))
    errors = execute(sys.executable, "script.py", ranks=3, status=1, time_out=60).stderr
    assert "my table ends here" in errors


@pytest.mark.parametrize("limiter", ["local", "paper", "none"])
@pytest.mark.parametrize("step", [0.01, "auto"])
@pytest.mark.parametrize(
    "options", [{}, {"matrix_free": True}, {"engine": "scipy"}, {"petsc_options": "-ksp_type cg"}]
)
def test_a_nan_stops_the_run_and_no_limiter_hides_it(limiter, step, options):
    with pytest.raises(hoc_petsc.RunError, match=r"NaN or infinite at t = 0\.3.*source"):
        solve(
            **LINE | {"cells": 12, "velocity": [1, 1]}, y=(0, 1), diffusivity=1e-3, bounds=(0, 1),
            source="0 * sqrt(0.305 - t + x)", limiter=limiter, step=step, options=options,
        )  # fmt: skip


def test_a_nan_on_one_rank_is_one_message():
    Path("nan.toml").write_text(
        "domain = { x = [0, 1], cells = 300 }\ntime = { end = 1e4, step = 0.01 }\n"
        "equation = { initial = 1, source = 'sqrt(1.105 - t - x)' }"
    )
    assert "at t = 0.11" in refusal("run", "nan.toml", status=1, ranks=3)


def test_an_unstable_step_is_named_as_the_cause():
    with pytest.raises(hoc_petsc.RunError, match="the step is too large"):
        solve(**LINE | {"end": 1000}, step="10*h", limiter="none")


def test_a_solution_that_blows_up_ends_the_run():
    with pytest.raises(hoc_petsc.RunError, match=r"t = (1\.0|0\.99|1 ).*blows up"):
        solve(**LINE | {"end": 2, "initial": 1}, source="u**2")


def warnings_of(**settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hoc_petsc.run(make_problem(**settings))
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"step": "2.5*h"}, "breaks the bound-preserving condition"),
        ({"step": "h/3", "integrator": "ssprk2"}, 'use integrator = "ssprk104"'),
        ({"integrator": "ssprk2"}, "ssprk2 is unstable"),
        ({"initial": "x < 0.5", "diffusivity": 1e-4}, "cell Peclet number is 200"),
        ({"source": "u", "bounds": (0, 1)}, "does not obey these bounds"),
    ],
)
def test_each_warning_comes_once(settings, words):
    assert sum(words in message for message in warnings_of(**LINE | settings, every=0.1)) == 1


@pytest.mark.parametrize(
    "problem",
    [LINE, LINE | {"initial": "x < 0.5", "diffusivity": 0.02}, {"example": "fisher-kpp"}],
)
def test_a_sound_run_has_no_warning(problem):
    assert warnings_of(**problem) == []


def test_a_warning_is_printed_once_on_many_ranks():
    errors = command("run", "square-wave", "--cells", 24, "--step", "h/2", ranks=3).stderr
    assert errors.count("warning: the step") == 1
