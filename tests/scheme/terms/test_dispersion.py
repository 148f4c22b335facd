"""Tensors, against Gaussian clouds."""

import numpy as np
import pytest
from scipy.special import erfc
from support import assert_conserves, assert_within, errors_on, orders, report, solve

from hoc_petsc import InputError

FAST = {"options": {"matrix_free": True}}
PLANE = {"x": (-8, 8), "y": (-8, 8), "boundary": {"all": {"open": 0}}}


def cloud(tensor, velocity, times="t"):
    """One that starts with the variance 1."""
    tensor, count = np.array(tensor), len(velocity)

    def values(t, *place):
        spread = np.eye(count) + 2 * tensor * {"t": t, "t*t/2": t * t / 2}[times]
        moved = [
            x - v * {"t": t, "t*t/2": t * t / 2}[times]
            for x, v in zip(place, velocity, strict=True)
        ]
        square = np.einsum("i...,ij,j...", moved, np.linalg.inv(spread), moved)
        return np.exp(-square / 2) / np.sqrt(np.linalg.det(spread))

    return (
        (lambda x, y, t: values(t, x, y)) if count == 2 else lambda x, y, z, t: values(t, x, y, z)
    )


def scheidegger(velocity, along, across):
    speed = np.linalg.norm(velocity)
    return across * speed * np.eye(2) + (along - across) * np.outer(velocity, velocity) / speed


def test_cross_terms_are_of_fourth_order():
    matrix = [[0.5, -0.3], [-0.3, 0.25]]
    errors = errors_on(
        (32, 64), **PLANE, diffusivity=matrix, exact=cloud(matrix, [0, 0]), end=1, step=0.01
    )
    assert orders(errors).min() > 3.7


@pytest.mark.parametrize("times", ["t", "t*t/2"], ids=["steady", "quickening"])
def test_dispersion_follows_the_flow_at_fourth_order(times):
    velocity = [0.8, 0.6] if times == "t" else ["0.8*t", "0.6*t"]
    exact = cloud(scheidegger([0.8, 0.6], 0.5, 0.05), [0.8, 0.6], times)
    settings = {"velocity": velocity, "dispersivity": [0.5, 0.05], "exact": exact, "step": 0.01}
    assert orders(errors_on((32, 64), **PLANE, **settings, end=1, **FAST)).min() > 3.7


def test_in_3d_the_vertical_dispersivity_acts_across_the_layers():
    tensor = np.diag([0, 0, 0.02])
    tensor[:2, :2] = scheidegger([0.6, -0.8], 0.5, 0.2)
    box = dict.fromkeys("xyz", (-5, 5)) | {"cells": 24, "boundary": {"all": {"open": 0}}}
    settings = {"velocity": [0.6, -0.8, 0], "dispersivity": [0.5, 0.2, 0.02], "end": 0.5}
    field = report(**box, **settings, exact=cloud(tensor, [0.6, -0.8, 0]), **FAST)
    assert field["error_max"] < 2e-3  # With 0.2 for the vertical one too, it would be 0.05.


@pytest.mark.parametrize("step", [0.02, 0.5], ids=["explicit", "implicit"])
def test_a_spike_in_an_extreme_tensor_gives_no_negative_value(step):
    matrix = [[1, 0.999], [0.999, 1]]
    closed = PLANE | {"boundary": {"all": "wall"}, "cells": 32, "initial": "hypot(x, y) < 0.6"}
    result = solve(**closed, diffusivity=matrix, end=2, step=step, **FAST)
    assert_within(result.summary["fields"]["u"], 0, 1)
    assert_conserves(result.summary["fields"]["u"], 10)


def test_a_stiff_tensor_takes_long_steps():
    matrix = [[50, 20], [20, 30]]
    exact = "1 + cos(pi*(x + y)/8)*exp(-120*(pi/8)**2*t)"
    summary = solve(
        x=(-8, 8), y=(-8, 8), cells=64, diffusivity=matrix, exact=exact, end=0.2
    ).summary
    assert summary["fields"]["u"]["error_max"] < 1e-3
    assert summary["steps"] < 0.2 * 160 / 0.25**2 / 10  # A tenth of the explicit steps.


def test_a_column_follows_ogata_and_banks():
    result = solve(
        x=(0, 100), cells=100, velocity=[0.5], dispersivity=[2], diffusivity=0.1, capacity=0.3,
        initial=0, boundary={"x_lower": {"dirichlet": 1}, "x_upper": "outflow"}, end=60,
    )  # fmt: skip
    x, width = result.coordinates["x"], 2 * np.sqrt(1.1 * 60)
    exact = (erfc((x - 30) / width) + np.exp(x * 0.5 / 1.1) * erfc((x + 30) / width)) / 2
    assert np.abs(result.gather() - exact).max() < 2e-3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"diffusivity": [[1, "x/4"], ["x/4", 1]]}, "not a positive matrix.*at x = -8"),
        ({"diffusivity": [[1, 0.2], [0.1, 1]]}, "must be symmetric"),
        ({"diffusivity": [[1, 0.2], [0.2]]}, "2 rows of 2"),
        ({"dispersivity": [1, 0.1]}, "needs a velocity"),
        ({"dispersivity": 1, "velocity": [1, 0]}, r"must be \[along, across\]"),
        ({"dispersivity": [1, -1], "velocity": [1, 0]}, "must not be negative"),
    ],
)
def test_a_bad_tensor_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        solve(**PLANE, cells=8, initial=0, end=1, **settings)
