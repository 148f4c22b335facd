"""A run says why it may be wrong or slow, and says nothing when it is not."""

import warnings

import pytest
from support import make_problem, solve

import hoc_petsc
from hoc_petsc.simulation.running import simulation_of

LINE = {"x": (0, 10), "cells": 50, "initial": 0, "diffusivity": 0.1, "end": 0.1}


def warnings_of(settings, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hoc_petsc.run(make_problem(**settings), progress=False, matrix_free=True, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("settings", "noun"),
    [
        ({"source": "exp(-((x - 5.1)/0.05)**2)"}, "source"),
        ({"source": "exp(-((x - 5)/0.05)**2)"}, "source"),
        ({"source": "(0.03 < t < 0.04) * (5.03 < x < 5.031)"}, "source"),
        ({"source": lambda x: abs(x - 5.1) < 0.06}, "source"),
        ({"initial": "2 + exp(-((x - 5.037)/1e-4)**2)"}, "initial data"),
        ({"initial": "hypot(x - 5.03, y - 3.07) < 0.01", "y": (0, 10)}, "initial data"),
    ],
)
def test_data_narrower_than_a_cell_are_named(settings, noun):
    assert f"the grid misses the {noun}" in warnings_of(LINE | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"source": "exp(-((x - 5.1)/0.2)**2)"},
        {"source": "x < 100*t"},
        {"initial": "4.93 < x < 5.51"},
        {"initial": "exp(-x/0.3)", "boundary": {"x": "wall"}},
        {"initial": "exp(-(x + 9)**2) + sin(pi*x)"},
    ],
)
def test_data_that_the_grid_sees_are_not(settings):
    assert warnings_of(LINE | settings) == ""


@pytest.mark.parametrize(
    ("flow", "sides"),
    [
        ({"velocity": ["0.5 - x"]}, "x_lower and x_upper"),
        ({"velocity": ["sin(20*t)"], "end": 0.3}, "x_lower and x_upper"),
        ({"flux": ["-u**2/2"]}, "x_upper"),
        ({"velocity": ["x - 0.5"]}, None),
    ],
)
def test_flow_that_enters_by_an_outflow_is_named(flow, sides):
    box = {"x": (0, 1), "cells": 20, "diffusivity": 0.1, "initial": "1 + x", "end": 0.1}
    said = warnings_of(box | {"boundary": {"x": "outflow"}, "scheme": "split"} | flow)
    if sides:
        assert f"the outflow at {sides}, " in said and "{ open = value }" in said
    else:
        assert "outflow" not in said


def test_the_warning_of_wiggles_goes_only_when_they_do():
    square = {"x": (0, 1), "cells": 100, "velocity": [1], "initial": "abs(x - 0.5) < 0.2"}
    square |= {"bounds": (-1, 2), "end": 0.1}
    assert 'scheme = "unsplit"' in warnings_of(square | {"scheme": "split"})
    assert "has wiggles" in warnings_of(square | {"tvb": 1e6})
    for remedy in {"tvb": 0}, {"scheme": "unsplit"}:
        assert "wiggles" not in warnings_of(square | remedy)
        assert solve(**square | remedy).summary["fields"]["u"]["max"] < 1.01


@pytest.mark.parametrize(
    ("settings", "is_wrong"),
    [
        ({"source": "sin(2*pi*x)", "step": 0.05}, True),
        ({"source": "sin(2*pi*x)", "step": 0.002}, False),
        ({"source": "0.52 < t < 0.53", "step": 0.05}, True),
        ({"source": "exp(-((t - 0.52)/0.001)**2)", "step": 0.05}, True),
        ({"initial": "x < 0.5", "step": 0.002}, False),
    ],
)
def test_a_fixed_step_with_a_large_error_is_named(settings, is_wrong):
    box = {"x": (0, 1), "cells": 16, "diffusivity": 1, "initial": 0, "end": 1, "scheme": "split"}
    assert ("error in time" in warnings_of(box | settings)) == is_wrong


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"velocity": [1e7]}, "takes to cross a cell.*fewer cells"),
        ({"source": "-1e8*u"}, "the fastest reaction"),
        ({"step": 1e-8}, "time.step"),
        ({"max_step": 1e-8}, "time.max_step"),
    ],
)
def test_a_very_long_run_says_why_before_its_first_step(settings, words):
    model = make_problem(**LINE | {"initial": 1, "scheme": "split"} | settings)._model
    with simulation_of(model) as simulation, pytest.warns(match=f"more than a million.*{words}"):
        simulation.prepare()


def test_a_restart_does_not_warn_of_speeds_that_are_past():
    problem = {"x": (0, 1), "cells": 20, "initial": "sin(2*pi*x)", "diffusivity": 0.01}
    problem |= {"velocity": ["50*exp(-100*t)"], "every": 0.5, "scheme": "split"}
    assert warnings_of(problem | {"end": 0.5}, checkpoint="state.nc") == ""
    assert warnings_of(problem | {"end": 1}, restart="state.nc") == ""


def test_a_long_assembled_run_is_told_once_of_matrix_free():
    model = make_problem("rotating-gaussian", cells=150, scheme="split", end=1e4)._model
    for matrix_free in False, True:
        with simulation_of(model, matrix_free=matrix_free) as simulation:
            said = []
            simulation.advise = said.append
            simulation.take_steps(model.end, 1)
            simulation.seconds = 100
            for _ in range(2):
                simulation.advise_on_speed()
            assert sum("--matrix-free" in each for each in said) == (not matrix_free)
