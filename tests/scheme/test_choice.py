"""Which scheme runs, and what it says."""

import re

import numpy as np
import pytest
from scipy.special import erfc, erfcx
from support import make_problem, solve

import hoc_petsc

LINE = {"x": (0, 1), "cells": 20, "initial": "1 + sin(2*pi*x)", "end": 0.01}
GYRE = {
    "y": (0, 1), "velocity": ["sin(pi*x**2)*cos(pi*y)", "-2*x*cos(pi*x**2)*sin(pi*y)"],
    "boundary": {"all": "wall"},
}  # fmt: skip
HAZARDS = [
    {"flux": ["u**2"]},
    {"flux": ["u"], "boundary": {"x": "wall"}, "diffusivity": 1},
    {"velocity": [1], "boundary": {"x": "wall"}, "diffusivity": 1},
    {"velocity": ["0.5 - x"], "boundary": {"x": "outflow"}, "diffusivity": 1},
    GYRE,
    {"source": "x", "diffusivity": 1e3},
    {"diffusivity": 0.1, "boundary": {"x": {"dirichlet": 2}}},
    {"diffusivity": 0.1, "boundary": {"x": {"dirichlet": "1 + (t > 0.005)"}}},
    {
        "diffusivity": 0.1, "boundary": {"x": {"dirichlet": "exact"}}, "initial": None,
        "exact": "erfc(x/sqrt(0.4*t + 1e-12))",
    },
]  # fmt: skip


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"velocity": [1]},
        {"flux": ["2*u"]},
        {"flux": ["u**2"], "diffusivity": 0.2},
        {"velocity": ["sin(2*pi*x)"], "diffusivity": 0.1},
        {
            "velocity": [1],
            "exact": "1 + sin(2*pi*(x - t))",
            "boundary": {"x": {"dirichlet": "exact"}},
        },
        GYRE | {"velocity": None, "stream_function": "sin(pi*x**2)*sin(pi*y)"},
        {"diffusivity": 1e3},
    ],
)
def test_the_papers_scheme_runs_where_it_is_right(settings):
    assert solve(**LINE | settings).summary["scheme"] == "split"


@pytest.mark.parametrize(
    "settings",
    [
        *HAZARDS,
        {"diffusivity": "x"},
        {"capacity": 0.3},
        {"order": 6},
        {"limiter": "bounds"},
        {"boundary": {"x": {"gradient": 0}}},
        {"velocity": [1], "boundary": {"x_lower": {"dirichlet": 1}, "x_upper": "outflow"}},
        {"diffusivity": 0.1, "boundary": {"x": {"dirichlet": 1}}},
    ],
)
def test_the_unsplit_scheme_runs_where_it_is_needed(settings):
    assert solve(**LINE | settings).summary["scheme"] == "unsplit"


@pytest.mark.parametrize("settings", HAZARDS)
@pytest.mark.parametrize("key", [{"integrator": "ssprk104"}, {"scheme": "split"}])
def test_a_key_of_the_split_scheme_keeps_it_with_a_warning(settings, key):
    with pytest.warns(hoc_petsc.RunWarning) as caught:
        result = hoc_petsc.run(make_problem(**LINE | settings | key), progress=False)
    assert result.summary["scheme"] == "split"
    assert sum("may be wrong" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scheme": "split", "capacity": 2}, 'cannot honour a capacity: use scheme = "unsplit"'),
        ({"scheme": "unsplit", "tvb": 5}, 'method.tvb: only scheme = "split"'),
        ({"limiter": "paper", "diffusivity": "x"}, "method.limiter: .* a diffusivity that varies"),
    ],
)
def test_a_key_that_the_scheme_cannot_honour_is_refused(settings, words):
    with pytest.raises(hoc_petsc.InputError, match=words):
        solve(**LINE | settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (GYRE | {"end": 1}, 'stream_function, or set project = true, or form = "advective"'),
        (HAZARDS[3], "enters by this outflow.* open"),
        ({"flux": ["u**2"], "boundary": {"x": "outflow"}}, "x: the flow enters by this outflow"),
        (
            {"velocity": [1], "order": 6, "step": 0.1, "end": 0.1},
            "above the unsplit scheme's limit",
        ),
    ],
)
def test_the_unsplit_schemes_warnings(settings, words):
    with pytest.warns(hoc_petsc.RunWarning) as caught:
        hoc_petsc.run(make_problem(**LINE | settings), progress=False)
    assert any(re.search(words, str(each.message)) for each in caught)


def test_ogata_and_banks_column_by_default():
    """Their closed form. The column takes in v t + D/v."""
    speed, dispersion, end = 0.4, 0.08, 30
    result = solve(
        x=(0, 30), cells=150, velocity=[speed], diffusivity=dispersion, initial=0, end=end,
        boundary={"x_lower": {"dirichlet": 1}, "x_upper": "outflow"},
    )  # fmt: skip
    x, width = result.coordinates["x"], np.sqrt(4 * dispersion * end)
    behind, ahead = (x - speed * end) / width, (x + speed * end) / width
    exact = (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2
    np.testing.assert_allclose(result.gather(), exact, atol=1e-3)
    mass = result.summary["fields"]["u"]["mass"]
    assert mass == pytest.approx(speed * end + dispersion / speed, rel=1e-3)


@pytest.mark.parametrize("scheme", ["split", "unsplit"])
def test_a_field_that_does_not_move_ignores_its_side_values(scheme):
    def column(value):
        fields = {
            "mobile": {"velocity": [1], "diffusivity": 0.1, "source": "still - mobile"},
            "still": {"source": "mobile - still"},
        }
        return solve(
            x=(0, 1), cells=10, fields={name: e | {"initial": 1} for name, e in fields.items()},
            boundary={"x": {"dirichlet": {"mobile": 1, "still": value}}}, end=1, scheme=scheme,
        )  # fmt: skip

    for value in 0, 5:
        result = column(value)
        for name in "mobile", "still":
            np.testing.assert_allclose(result.gather(name), 1, rtol=1e-12)


@pytest.mark.parametrize("scheme", ["split", "unsplit"])
def test_a_side_value_does_not_enter_across_the_flow(scheme):
    result = solve(
        x=(0, 1), y=(0, 1), cells=8, velocity=[1, 0], initial=1, end=1, scheme=scheme,
        boundary={"y": {"dirichlet": 0}},
    )  # fmt: skip
    np.testing.assert_allclose(result.gather(), 1, rtol=1e-12)
