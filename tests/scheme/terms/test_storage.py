"""Sorption and melting, against fronts whose speeds are known."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf
from support import assert_within, errors_on, orders, report, solve

import hoc_petsc
from hoc_petsc import InputError

COLUMN = {"x": (0, 10), "cells": 100, "velocity": [1], "initial": 0, "boundary": {"x": {"open": 1}}}


def test_linear_sorption_retards_a_wave_at_fourth_order():
    exact = "2 + sin(2*pi*(x - t/3))*exp(-0.01*4*pi**2*t/3)"
    wave = {"x": (0, 1), "velocity": [1], "diffusivity": 0.01, "exact": exact, "end": 1}
    assert orders(errors_on((20, 40), **wave, storage="3*u", step="h/2")).min() > 3.7


def test_a_nonlinear_storage_keeps_the_order():
    """The source makes u = 2 + sin(2 pi (x - t)) solve (u + u^2/2)_t + u_x = S."""
    source = "-2*pi*cos(2*pi*(x - t))*(2 + sin(2*pi*(x - t)))"
    wave = {"x": (0, 1), "velocity": [1], "exact": "2 + sin(2*pi*(x - t))", "source": source}
    errors = errors_on((32, 64), **wave, storage="u + u*u/2", end=0.3, step="h/2")
    assert orders(errors).min() > 3.7


@pytest.mark.parametrize(
    ("storage", "held"),
    [("u + 2*u**0.5", 3), ("u + 6*u/(1 + u)", 4), (lambda u: u + np.cbrt(u), 2)],
    ids=["freundlich", "langmuir", "callable"],
)
def test_a_favourable_isotherm_makes_a_shock_at_the_speed_of_its_chord(storage, held):
    result = solve(**COLUMN, storage=storage, end=6 * held)
    field, x, values = result.summary["fields"]["u"], result.coordinates["x"], result.gather()
    assert field["mass"] == pytest.approx(6 * held, rel=1e-12)
    assert_within(field, 0, 1)
    assert values[x < 5.7].min() > 0.99 and values[x > 6.3].max() < 0.01


def test_flushing_makes_the_fan_and_not_a_shock():
    """Each value moves at 1/m'(u), so u = sqrt(6/(t/x - 1)) - 1."""
    flushed, errors = COLUMN | {"initial": 1, "boundary": {"x": {"open": 0}}}, []
    for cells in 100, 400:
        result = solve(**flushed | {"cells": cells}, storage="u + 6*u/(1 + u)", end=20)
        exact = np.clip(np.sqrt(6 / (20 / result.coordinates["x"][1:] - 1)) - 1, 0, 1)
        errors.append(np.abs(result.gather()[1:] - exact).mean())
    # Monotone schemes converge at order 1/2 at least. A shock would stay as wrong as it is.
    assert errors[1] < errors[0] / 2


def test_ice_melts_as_stefan_found():
    root = brentq(lambda s: s * np.exp(s * s) * erf(s) - 1 / 4 / np.sqrt(np.pi), 0.01, 2)
    result = solve(
        x=(0, 1), cells=50, storage="u + 4*min(max(u/0.005, 0), 1)", diffusivity=1, initial=0,
        boundary={"x_lower": {"dirichlet": 1}, "x_upper": "wall"}, end=1, tolerance=1e-2,
    )  # fmt: skip
    field = result.summary["fields"]["u"]
    assert field["mass"] == pytest.approx(2 / np.sqrt(np.pi) / erf(root), rel=1e-2)
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-12)
    assert result.summary["steps"] < 50**2 / 5  # Explicit ones would be 3 n^2.


def test_a_release_shares_itself_with_the_solid_and_a_restart_goes_on():
    """A mass of 6 in a length of 1 ends at u + u^2 = 6."""
    problem = hoc_petsc.Problem(
        x=(0, 1), cells=10, storage="u + u*u", diffusivity=1, initial=0, boundary={"x": "wall"},
        releases=[{"at": [0.3], "mass": 6, "time": 0.1}], end=0.2, regions={"all": "x > -1"},
    )  # fmt: skip
    hoc_petsc.run(problem, checkpoint="state.nc", progress=False)
    result = hoc_petsc.run(problem.replace(end=10), restart="state.nc", progress=False)
    np.testing.assert_allclose(result.gather(), 2, rtol=1e-4)
    assert result.summary["fields"]["u"]["regions"]["all"]["last"] == pytest.approx(6, rel=1e-12)
    with pytest.raises(InputError, match="storage"):
        hoc_petsc.run(problem.replace(storage="2*u"), restart="state.nc", progress=False)


def test_a_storage_may_vary_in_space_and_time():
    field = report(
        x=(0, 1),
        cells=8,
        storage="(1 + x*t)*u",
        exact="(2 + x)/(1 + x*t)",
        end=3,
        boundary={"x": "wall"},
    )
    assert field["error_max"] < 1e-13 and field["mass"] == pytest.approx(2.5, rel=1e-13)


@pytest.mark.parametrize(
    ("storage", "words"),
    [
        ("u - 2*u**2", "must rise with u, but near 0.25"),
        (3, r'write "3\*u"'),
        ("u + (u > 0.5)", "jumps at u = 0.5"),
        ("u*(1 + (t > 0.5))", "must not jump in time"),
    ],
)
def test_a_bad_storage_is_refused(storage, words):
    with pytest.raises(InputError, match=words):
        solve(**COLUMN, storage=storage, end=1)
