import numpy as np
import pytest
from support import (
    assert_conserves,
    assert_conserves_when_steady,
    assert_within,
    errors_on,
    orders,
    report,
    solve,
)

PATCH = {"x": (0, 1), "cells": 40, "velocity": [1], "initial": "abs(x - 0.3) < 0.1", "end": 0.2}


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
def test_the_fisher_front_converges_at_fourth_order(integrator):
    problem = {"example": "fisher-kpp", "step": "h**2", "end": 0.5, "integrator": integrator}
    assert orders(errors_on((80, 160, 320), **problem)).min() > 3.8


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize("rate", [1, 100, 3000])
@pytest.mark.parametrize("law", ["-u", "u*(1 - u)", "u*(1 - u)*(u - 0.3)", "(1 - u)*(1 + sin(t))"])
def test_the_automatic_step_keeps_the_bounds_without_clamping(law, rate, integrator):
    summary = solve(**PATCH, source=f"{rate} * {law}", bounds=(0, 1), integrator=integrator).summary
    assert_within(summary["fields"]["u"], 0, 1)
    assert_conserves_when_steady(summary)


def test_decay_is_followed_accurately():
    field = report(x=(0, 1), cells=8, source="-5*u", exact="exp(-5*t)", end=1)
    assert field["error_max"] < 1e-6 * np.exp(-5)


@pytest.mark.parametrize("rate", [20, 2000])
def test_two_plumes_keep_their_invariants(rate):
    result = solve("reacting-plumes", cells=32, end=0.5, parameters={"k": rate})
    for field in result.summary["fields"].values():
        assert_within(field, 0, 1)
        assert_conserves(field)
    assert result.summary["fields"]["C"]["mass"] > 1e-4
    for name in "AB":
        invariant = result.history[f"{name}_mass"] + result.history["C_mass"]
        assert np.ptp(invariant) < 1e-14 * invariant[0]


def test_a_second_order_reaction_in_a_flow_converges():
    """With A = B at the start, A = A0 / (1 + k A0 t) along each path."""
    carried = "(1.5 + sin(2*pi*(x - t)))"
    reactant = {"velocity": [1], "source": "-2*A*B", "exact": f"{carried} / (1 + 2*{carried}*t)"}
    product = {"velocity": [1], "source": "2*A*B", "exact": f"{carried} - {reactant['exact']}"}
    problem = {"x": (0, 1), "fields": {"A": reactant, "B": reactant, "C": product}, "end": 0.5}
    runs = [solve(**problem, cells=n, step="h/2").summary["fields"] for n in (32, 64, 128)]
    assert orders([run["C"]["error_max"] for run in runs]).min() > 3.8
