"""Convergence, where no boundary matters."""

import numpy as np
import pytest
from support import errors_on, orders, report, solve

from benchmarks.manufactured import plane_wave

pytestmark = pytest.mark.usefixtures("split_scheme")

SINE = {"x": (0, 1), "velocity": [1], "exact": "sin(2*pi*(x - t))"}
WAVENUMBERS = ["2*pi", "-2*pi", "2*pi"]


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize(
    "transport",
    [
        {},
        {"velocity": [1, -0.5]},
        {"velocity": ["sin(2*pi*x)", "cos(2*pi*x + 5*t)"], "divergence": "2*pi*cos(2*pi*x)"},
    ],
    ids=["burgers", "uniform", "varying"],
)
def test_fourth_order_in_space_with_unequal_spacings(integrator, transport):
    problem = plane_wave(WAVENUMBERS[:2], nu=0.01, **transport)
    grids = [(12, 16), (24, 32), (48, 64)]
    errors = errors_on(grids, **problem, end=0.02, step=5e-5, integrator=integrator)
    assert orders(errors).min() > 3.8


@pytest.mark.parametrize(
    ("integrator", "nu", "order"), [("ssprk2", 0.01, 2), ("ssprk104", 0.01, 2), ("ssprk104", 0, 4)]
)
def test_order_in_time_on_one_grid(integrator, nu, order):
    problem = plane_wave(WAVENUMBERS[:2], nu=nu, velocity=["sin(2*pi*y + 5*t)", "cos(2*pi*x)"])
    problem |= {"cells": 16, "end": 0.2, "integrator": integrator, "limiter": "none"}
    fields = [solve(**problem, step=0.2 / steps).gather() for steps in (20, 40, 80, 160)]
    differences = np.abs(np.diff(fields, axis=0)).max(axis=(1, 2))
    assert orders(differences) == pytest.approx(order, abs=0.15)


def test_fourth_order_in_3d():
    problem = plane_wave(WAVENUMBERS, nu=[0.01, 0.02, 0.005])
    grids = [(10, 12, 8), (20, 24, 16), (40, 48, 32)]
    assert orders(errors_on(grids, **problem, end=0.01, step=5e-4)).min() > 3.8


@pytest.mark.parametrize("nu", [[0.05, 0.002], [0, 0.03]])
def test_each_axis_has_its_own_diffusivity(nu):
    exact = f"exp(-4*pi**2*({nu[0]} + 4*{nu[1]})*t) * sin(2*pi*(x - t)) * cos(4*pi*y)"
    problem = {"x": (0, 1), "y": (0, 1), "velocity": [1, 0], "diffusivity": nu, "exact": exact}
    assert orders(errors_on((16, 32, 64), **problem, end=0.125, step="h**2")).min() > 3.8


def test_the_defaults_carry_a_sine_for_ten_periods():
    field = report(**SINE, cells=200, end=10)
    assert field["bounds"] == pytest.approx([-1, 1], abs=1e-12)
    assert field["error_max"] < 1e-3


def test_a_peak_between_nodes_is_not_clipped():
    exact = "exp(-0.04*pi**2*t) * sin(2*pi*(x - t) + 0.37)"
    problem = SINE | {"exact": exact, "diffusivity": 0.01, "end": 0.25, "step": "h**2"}
    assert orders(errors_on((20, 40, 80), **problem)).min() > 3.9


def test_a_system_of_different_fields_is_fourth_order():
    parameters = {
        "U": "2 + sin(x - t)", "Ux": "cos(x - t)", "V": "cos(x + 2*t)", "Vx": "-sin(x + 2*t)",
    }  # fmt: skip
    fields = {
        "u": {
            "diffusivity": 0.1,
            "flux": ["u*v - u**2"],
            "source": "-Ux + Ux*V + U*Vx - 2*U*Ux + 0.1*(U - 2) + (v - V)",
            "exact": "U",
        },
        "v": {
            "diffusivity": 0.03,
            "flux": ["u*v - v**2"],
            "source": "2*Vx + Ux*V + U*Vx - 2*V*Vx + 0.03*V - (u - U)",
            "exact": "V",
        },
    }
    problem = {"x": ("-pi", "pi"), "parameters": parameters, "fields": fields, "end": 0.2}
    runs = [solve(**problem, cells=n, step="h**2/4").summary["fields"] for n in (25, 50, 100)]
    for name in fields:
        assert orders([run[name]["error_max"] for run in runs]).min() > 3.8


def deforming(names):
    """A source that holds a product of cosines still in LeVeque's flow, from its velocity.

    The errors of a flow that reverses cancel, so its return says little about the order.
    """
    scales = {"xy": (1, -1), "xyz": (2, -1, -1)}[names]
    terms = []
    for name, scale in zip(names, scales, strict=True):
        others = [f"sin(2*pi*{other}) * cos(pi*{other})" for other in names if other != name]
        terms.append(f"{-scale}*pi * sin(pi*{name})**3 * {' * '.join(others)}")
    exact = " * ".join(f"cos(pi*{name})" for name in names)
    source = f"({' + '.join(terms)}) * cos(pi*t/period) + {len(names)} * 0.02 * pi**2 * {exact}"
    return {"exact": exact, "source": source, "diffusivity": 0.02, "end": 0.02}


@pytest.mark.parametrize(("example", "names"), [("swirl", "xy"), ("deformation-3d", "xyz")])
def test_leveques_flows_are_fourth_order(example, names):
    problem = deforming(names) | {"example": example, "step": "h**2", "every": None}
    assert orders(errors_on((12, 24, 48), **problem, options={"matrix_free": True})).min() > 3.7


@pytest.mark.parametrize(("limiter", "most"), [("none", 2e-6), ("local", 3e-4)])
def test_the_swirl_returns(limiter, most):
    """The limiter costs accuracy at the peak, which stays on its bound."""
    assert report("swirl", limiter=limiter, options={"matrix_free": True})["error_max"] < most
