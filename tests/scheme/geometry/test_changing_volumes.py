"""A capacity that changes in time."""

import numpy as np
import pytest
from support import assert_within, errors_on, orders, report, solve

from hoc_petsc import InputError

FAST = {"options": {"matrix_free": True}}
BASIN = {
    "x": (0, 1), "parameters": {"depth": "5 + 2*sin(t)"}, "capacity": "depth", "end": 4,
    "velocity": ["-2*x*cos(t)/depth"], "boundary": {"x_lower": "wall", "x_upper": {"open": 0}},
}  # fmt: skip
BAY = {
    "x": (0, 2), "y": (0, 1), "cells": (16, 8), "capacity": "2 + x + sin(3*t + y)", "end": 1,
    "velocity": ["sin(y + t)", "x/3"], "boundary": {"all": "wall", "x_upper": {"open": 35}},
    "initial": 35, "limiter": "none",
}  # fmt: skip


def test_a_tide_squeezes_a_patch_at_fourth_order():
    exact = "exp(-((x*depth/5 - 0.35)/0.07)**2)"
    assert orders(errors_on((60, 120), **BASIN, exact=exact, step="h", **FAST)).min() > 3.7


@pytest.mark.parametrize("diffusivity", [0, [0, 30], 100], ids=["explicit", "one", "both"])
@pytest.mark.parametrize("limiter", ["none", "monotone"])
def test_a_projected_flow_keeps_an_even_field_even_and_its_mass(diffusivity, limiter):
    field = report(
        **BAY | {"limiter": limiter}, project=True, diffusivity=diffusivity, bounds="none", **FAST
    )
    assert_within(field, 35 - 1e-10, 35 + 1e-10)
    assert abs(field["mass_error"]) < 1e-13 * field["mass"]
    volume = 6 + 2 * (np.cos(3) - np.cos(4))
    assert field["mass"] == pytest.approx(35 * volume, rel=1e-3)


def test_the_advective_form_keeps_an_even_field_even():
    assert_within(report(**BAY, form="advective", **FAST), 35 - 1e-11, 35 + 1e-11)


def test_evaporation_concentrates_what_a_source_and_a_release_bring():
    """The mass is 3 at first, and gains 2 times the depth's integral, and 0.5 + 1."""
    result = solve(
        x=(0, 1), cells=8, capacity="3 - t", initial=1, source=2, diffusivity=50, end=2,
        releases=[{"at": [0.3], "rate": "t/4"}, {"at": [0.6], "mass": 1, "time": 0.5}],
    )  # fmt: skip
    assert result.summary["fields"]["u"]["mass"] == pytest.approx(3 + 8 + 1.5, rel=1e-12)
    np.testing.assert_allclose(result.gather(), 12.5, rtol=1e-3)


@pytest.mark.parametrize("diffusivity", [0.01, 1], ids=["explicit", "implicit"])
def test_diffusion_and_decay_go_on_as_the_volume_changes(diffusivity):
    """The factors of an implicit step must follow the capacity."""
    exact = f"(2 + cos(pi*x)*exp(-{diffusivity}*pi**2*t))*exp(-t)/(1 + 9*t)"
    field = report(
        x=(0, 1), cells=40, capacity="1 + 9*t", diffusivity=diffusivity, source="-u", exact=exact,
        boundary={"x": "wall"}, end=0.3, step=2e-3,
    )  # fmt: skip
    assert field["error_max"] < 1e-4


def test_a_flux_and_a_side_see_the_capacity():
    """Through the side comes the integral of 2 (1 + t), and the flux moves the centre by 0.1."""
    problem = {"x": (0, 1), "cells": 50, "capacity": "1 + t", "end": 1}
    heated = report(
        **problem, initial=0, diffusivity=1, boundary={"x_lower": {"flux": 2}, "x_upper": "wall"}
    )
    assert heated["mass"] == pytest.approx(3, rel=1e-12)
    carried = report(**problem, flux=["u/10"], initial="exp(-((x - 0.4)/0.08)**2)")
    assert carried["centre_of_mass"] == pytest.approx([0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("capacity", "words"),
    [("1 - t", "must be positive.*Leave a film"), ("1 + (t > 1)", "must not jump in time")],
)
def test_a_capacity_that_cannot_hold_the_mass_is_named(capacity, words):
    with pytest.raises(InputError, match=words):
        solve(x=(0, 1), cells=8, capacity=capacity, initial=1, end=2)
