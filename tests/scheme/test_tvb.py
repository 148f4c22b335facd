import numpy as np
import pytest
from support import assert_conserves, assert_within, errors_on, orders, report, solve

from benchmarks.manufactured import plane_wave

pytestmark = pytest.mark.usefixtures("split_scheme")


def excess_variation(values):
    """Zero for a profile with one peak, that starts and ends at zero."""
    return np.abs(np.diff(values)).sum() - 2 * values.max()


@pytest.mark.parametrize("limiter", ["none", "local"])
def test_it_removes_the_oscillations_of_the_ramp(limiter):
    problem = {"cells": 200, "step": "h/0.75", "limiter": limiter}
    plain = excess_variation(solve("burgers-ramp", **problem).gather())
    limited = excess_variation(solve("burgers-ramp", **problem, tvb=5).gather())
    assert plain > 0.02 and limited < plain / 10


@pytest.mark.parametrize("wavenumbers", [["2*pi"], ["2*pi", "2*pi"]])
def test_it_keeps_fourth_order_on_smooth_data(wavenumbers):
    problem = plane_wave(wavenumbers, nu=0.01) | {"end": 0.02, "step": "h**2/2", "tvb": 100}
    assert orders(errors_on((20, 40, 80), **problem)).min() > 3.8


def test_with_a_zero_constant_the_means_do_not_gain_variation():
    def variation(end):
        values = solve(
            x=(0, 1), cells=100, flux=["u**2/2"], initial="abs(x - 0.3) < 0.2", end=end, tvb=0,
            limiter="none",
        ).gather()  # fmt: skip
        means = (np.roll(values, 1) + 4 * values + np.roll(values, -1)) / 6
        return np.abs(means - np.roll(means, 1)).sum()

    assert np.diff([variation(end) for end in (0, 0.05, 0.2, 0.6)]).max() < 1e-12


@pytest.mark.parametrize("tvb", [0, 5, 1000])
@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize("example", ["buckley-leverett", "square-wave", "swirl"])
def test_the_automatic_step_keeps_the_bounds_with_it(example, integrator, tvb):
    field = report(example, cells=32, end=0.3, integrator=integrator, tvb=tvb)
    assert_within(field, 0, 1)
    assert_conserves(field, 2)
