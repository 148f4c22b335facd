"""A diffusivity of the fields and of time."""

import numpy as np
import pytest
from support import assert_conserves, assert_within, errors_on, orders, report, solve

from hoc_petsc import InputError


def test_a_diffusivity_of_the_field_is_of_fourth_order():
    """The source makes u = 2 + sin(x) exp(-t) solve u_t = (u u_x)_x + S."""
    source = "exp(-t)*sin(x) - exp(-2*t)*cos(2*x)"
    wave = {"x": (0, "2*pi"), "diffusivity": "u", "exact": "2 + sin(x)*exp(-t)", "source": source}
    assert orders(errors_on((16, 32), **wave, end=0.2, step=1e-3)).min() > 3.7


def test_a_front_advances_into_dry_ground_as_barenblatt_found():
    exact = "max(0.3 - x*x/(12*t**(2/3)), 0)/t**(1/3)"
    box = {"x": (-4, 4), "cells": 160, "boundary": {"x": "wall"}, "start": 1, "end": 4}
    result = solve(**box, diffusivity="2*u", exact=exact)
    field = result.summary["fields"]["u"]
    assert field["error_max"] < 0.01 * 0.3
    assert result.gather()[np.abs(result.coordinates["x"]) > 3.3].max() < 1e-6
    assert_within(field, 0, 0.3)
    assert_conserves(field)


def test_a_stiff_one_is_implicit_and_keeps_its_steady_state():
    """Kirchhoff's transform, exp(2 u), is then linear in x."""
    summary = solve(
        x=(0, 1), cells=100, diffusivity="exp(2*u)", initial=0, exact="log(1 + (exp(2) - 1)*x)/2",
        boundary={"x": {"dirichlet": "exact"}}, end=5,
    ).summary  # fmt: skip
    assert summary["fields"]["u"]["error_max"] < 1e-6 and summary["steps"] < 500


def test_one_that_starts_at_zero_and_grows_in_time_is_followed():
    exact = "1 + cos(pi*x)*exp(-pi**2*t**3/3)"
    field = report(
        x=(0, 1), cells=50, diffusivity="t*t", exact=exact, boundary={"x": "wall"}, end=1
    )
    assert field["error_max"] < 1e-3


def test_it_may_follow_another_field():
    fields = {
        "u": {"diffusivity": "heat", "exact": "1 + cos(pi*x)*exp(-pi**2*0.2*(1 - exp(-t)))"},
        "heat": {"source": "-heat", "initial": 0.2},
    }
    assert (
        report(x=(0, 1), cells=30, fields=fields, boundary={"x": "wall"}, end=1)["error_max"] < 1e-3
    )


def test_a_gradient_and_a_solid_take_the_diffusivity_of_the_moment():
    """With the gradient 1 at x = 1, the steady flux is 1 + u there, which is (u + u^2/2)_x."""
    sides = {"x_lower": {"dirichlet": 0}, "x_upper": {"gradient": 1}}
    result = solve(x=(0, 1), cells=20, diffusivity="1 + u", initial=0, boundary=sides, end=20)
    assert result.gather()[-1] == pytest.approx(np.sqrt(2), rel=1e-3)
    sides = {"x": "wall", "solid": {"dirichlet": 2}}
    field = report(
        x=(0, 1), cells=20, fluid="x > 0.22", diffusivity="u", initial=1, boundary=sides, end=9
    )
    assert_within(field, 1, 2)
    assert field["min"] == pytest.approx(2, rel=1e-4)


def test_one_that_turns_negative_is_named():
    with pytest.raises(InputError, match="diffusivity: must not be negative"):
        solve(x=(0, 1), cells=10, diffusivity="0.5 - t", initial="x", end=1, max_step=0.1)
