import numpy as np
import pytest
from support import assert_conserves, assert_within, solve

LINE = {"x": (0, 1), "cells": 100}


@pytest.mark.parametrize(("integrator", "courant"), [("ssprk2", 1 / 3), ("ssprk104", 2)])
def test_it_is_the_largest_step_that_keeps_the_bounds(integrator, courant):
    summary = solve(
        **LINE, y=(0, 2), velocity=[1, -4], diffusivity=0.01, initial="x", end=0.2,
        integrator=integrator, tolerance=0.1,
    ).summary  # fmt: skip
    assert summary["step"] == pytest.approx(courant / (1 / 0.01 + 4 / 0.02), rel=1e-3)


def test_it_uses_the_steepest_slope_of_a_flux_between_the_bounds():
    """Both 0 and 1 have zero speed in this flux; its largest is 2."""
    problem = LINE | {"flux": ["u**2 / (u**2 + (1 - u)**2)"], "initial": "x < 0.5", "end": 1}
    assert solve(**problem, scheme="split").summary["step"] == pytest.approx(
        2 * 0.01 / 2, rel=0.011
    )


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize(
    ("speed", "distance"),
    [
        ("20*t", "10*t**2"),
        ("30*max(t - 0.6, 0)", "15*max(t - 0.6, 0)**2"),
        ("9*sin(9*t)", "1 - cos(9*t)"),
    ],
)
def test_it_follows_a_speed_that_starts_at_zero(speed, distance, integrator):
    exact = f"(1 + exp(-0.04*pi**2*t) * sin(2*pi*(x - ({distance})))) / 2"
    problem = LINE | {"velocity": [speed], "diffusivity": 0.01, "end": 1, "integrator": integrator}
    assert solve(**problem, exact=exact).summary["fields"]["u"]["error_max"] < 3e-3
    field = solve(**problem | {"diffusivity": 1e-3}, initial="x < 0.3").summary["fields"]["u"]
    assert_within(field, 0, 1)
    assert_conserves(field)


def test_it_follows_a_solution_that_speeds_itself_up():
    problem = LINE | {"flux": ["u**2/2"], "source": "20 * (1 + sin(2*pi*x))", "diffusivity": 0.05}
    result = solve(**problem, initial=0, end=1)
    field = result.summary["fields"]["u"]
    assert field["mass"] == pytest.approx(20) and field["max"] < 23
    assert_conserves(field, 20)
    assert result.summary["step"] <= 2 * 0.01 / field["max"]


def test_ssprk2_is_held_to_its_stability_condition():
    exact = "exp(-8e-5*pi**2*t) * sin(2*pi*(x - t))"
    problem = {"x": (0, 1), "cells": 200, "velocity": [1], "diffusivity": 2e-5, "exact": exact}
    result = solve(**problem, end=10, integrator="ssprk2")
    assert result.summary["fields"]["u"]["error_max"] < 1e-2


def test_a_step_that_does_not_divide_the_interval_is_shortened():
    summary = solve(**LINE, initial="x", velocity=[0.01], start=1, end=2, step=0.3).summary
    assert (summary["steps"], summary["step"], summary["time"]) == (4, 0.25, 2)


def test_a_run_of_no_length_returns_its_data():
    result = solve(**LINE, initial="x", velocity=[1], end=0)
    assert result.summary["steps"] == 0
    np.testing.assert_array_equal(result.gather(), result.coordinates["x"])
