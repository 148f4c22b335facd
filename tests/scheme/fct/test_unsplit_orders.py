"""Convergence of the unsplit scheme, with its limiter on."""

import numpy as np
import pytest
from support import errors_on, orders, report, solve

from benchmarks.manufactured import plane_wave
from benchmarks.sides import SIDE_KINDS, past_an_island, with_sides

UNSPLIT = {"scheme": "unsplit", "options": {"matrix_free": True}}


def orders_in_time(problem, counts):
    fields = [solve(**problem, step=problem["end"] / count).gather() for count in counts]
    return orders(np.abs(np.diff(fields, axis=0)).reshape(len(counts) - 1, -1).max(axis=1))


@pytest.mark.parametrize("kind", SIDE_KINDS)
def test_order_in_space_with_each_kind_of_side(kind):
    errors = errors_on((32, 64), **with_sides(kind), step="2*h**2", **UNSPLIT)
    assert orders(errors).min() > (3.8 if kind == "dirichlet" else 1.8)


@pytest.mark.parametrize("kind", SIDE_KINDS)
def test_fourth_order_in_time_with_each_kind_of_side(kind):
    problem = with_sides(kind) | UNSPLIT | {"cells": 32, "end": 0.02}
    assert orders_in_time(problem, (50, 100, 200)).min() > 3.7


@pytest.mark.parametrize("kind", ["dirichlet", "robin", "wall"])
def test_stiff_axes_are_second_order_in_time_or_better(kind):
    """ROS34PW2 is third order, but loses up to one order at a side where the data move.

    Each of these steps needs both axes implicit. With 320 steps, one would do.
    """
    problem = with_sides(kind, nu=1) | UNSPLIT | {"cells": 16}
    assert orders_in_time(problem, (40, 80, 160)).min() > 1.8


@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize(
    "transport",
    [{}, {"velocity": ["sin(2*pi*x)", "cos(2*pi*x + 5*t)"], "divergence": "2*pi*cos(2*pi*x)"}],
    ids=["burgers", "varying"],
)
def test_order_in_space_on_a_periodic_box(transport, order):
    problem = plane_wave(["2*pi", "-2*pi"], nu=0.01, **transport) | UNSPLIT | {"limiter": "bounds"}
    # At Burgers' peaks the entropy fix leaves a share of order h^4 to the low-order flux.
    expected = order if transport else 4
    errors = errors_on([(24, 32), (48, 64)], **problem, order=order, end=0.02, step=2.5e-4)
    assert orders(errors).min() > expected - 0.25


def test_fourth_order_in_3d_with_dirichlet_sides():
    problem = plane_wave([3, -2, 2.5], nu=0.1, velocity=["1 + y", "0.5 - z", "x"]) | UNSPLIT
    errors = errors_on(
        (10, 20), **problem, boundary={"all": {"dirichlet": "exact"}}, end=0.05, step="h**2/2"
    )
    assert orders(errors).min() > 3.7


@pytest.mark.parametrize("profile", ["(1 + sin(2*pi*(x - t)))/2", "sin(pi*(x - t))**4"])
def test_a_peak_on_its_bound_keeps_fourth_order(profile):
    problem = {"x": (0, 1), "velocity": [1], "exact": profile, "bounds": (0, 1), "end": 1}
    assert orders(errors_on((50, 100, 200), **problem, step="0.9*h", **UNSPLIT)).min() > 3.8


@pytest.mark.parametrize("order", [4, 6])
def test_a_stream_function_keeps_the_order(order):
    """Differences of its values at the corners of cells would be second order."""
    velocity = ["1 + sin(2*pi*x)*cos(2*pi*y)", "-cos(2*pi*x)*sin(2*pi*y)"]
    problem = plane_wave(["2*pi", "2*pi"], nu=0, velocity=velocity) | UNSPLIT
    problem |= {"velocity": None, "stream_function": "y + sin(2*pi*x)*sin(2*pi*y)/(2*pi)"}
    errors = errors_on((24, 48), **problem, order=order, end=0.05, step=1e-3)
    assert orders(errors).min() > order - 0.25


def test_the_rotating_gaussian_at_sixth_order():
    """Fourth order needs 200 cells for this error, by the paper's table."""
    settings = {"integrator": None, "limiter": None, "step": "auto", "order": 6, "cells": 112}
    field = report("rotating-gaussian", **settings, **UNSPLIT)
    assert field["error_max"] < 1e-5 and field["run_min"] >= 0


def test_a_stepped_coast_is_first_order():
    errors = errors_on((60, 120), **past_an_island(0.01), coast="stepped", step="h/8", **UNSPLIT)
    assert orders(errors).min() > 0.8


@pytest.mark.parametrize("rate", [-2, 2])
def test_a_smooth_wave_that_decays_or_grows_keeps_fourth_order(rate):
    """The limiter once took the change of the whole field for an overshoot at each crest."""
    problem = {"x": (0, 1), "velocity": [1], "source": f"{rate}*u", "end": 1, "step": "0.8*h"}
    exact = f"exp({rate}*t)*(1 + sin(2*pi*(x - t))/2)"
    assert orders(errors_on((64, 128, 256), **problem, exact=exact, **UNSPLIT)).min() > 3.8


def test_a_linear_and_steady_step_has_rk4s_polynomial():
    """The wave's rate follows from the symbol of the compact derivative."""
    angle = 2 * np.pi / 8
    z = 0.5 * (-3j * np.sin(angle) / (2 + np.cos(angle)) - 0.3)
    factor = 1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24
    wave = {"x": (0, 8), "cells": 8, "velocity": [1], "source": "-0.3*u", "limiter": "none"}
    found = solve(**wave, initial=f"cos({angle}*x)", step=0.5, end=1.5, **UNSPLIT).gather()
    expected = (factor**3 * np.exp(1j * angle * np.arange(8))).real
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "settings",
    [
        {"source": "-u*u"},
        {"source": "-t*u"},
        {"source": lambda u: -u * u},
        {"velocity": ["1 + t/2"]},
        {"diffusivity": "u/20"},
        {"capacity": "1 + t"},
        {"storage": "u + u*u"},
        {"releases": [{"at": [4], "rate": "t*t"}]},
    ],
)
def test_any_other_step_is_of_fourth_order_too(settings):
    wave = {"x": (0, 8), "cells": 8, "velocity": [1], "initial": "1 + cos(pi*x/4)/2", "end": 1}
    problem = wave | {"limiter": "none"} | settings | UNSPLIT
    assert orders_in_time(problem, (8, 16, 32)) > 3.7
