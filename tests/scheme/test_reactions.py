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


@pytest.mark.parametrize(("integrator", "limit"), [("ssprk2", 0.1), ("ssprk104", 0.5)])
def test_a_reaction_is_followed_even_where_it_is_too_small_to_count_as_error(integrator, limit):
    """A decay that the error's control cannot see under a background a million times as large."""
    result = solve(
        x=(0, 1), cells=8, initial="where(x < 0.4, 1e6, 1)", source="-where(x < 0.4, 0, 200)*u",
        end=1, integrator=integrator, tolerance=0.1,
    )  # fmt: skip
    assert result.summary["step"] * 200 <= limit
    assert np.log(result.gather()[-1]) == pytest.approx(-200, rel=2e-3)


@pytest.mark.parametrize(
    ("sink", "exact"),
    [
        ("where(u > 0, 2, 0)", "max(1 + sin(2*pi*x)/2 - 2*t, 0)"),
        ("2*u/(u + 1e-12)", "max(1 + sin(2*pi*x)/2 - 2*t, 0)"),
        ("4*sqrt(u)", "max(sqrt(1 + sin(2*pi*x)/2) - 2*t, 0)**2"),
    ],
)
def test_a_sink_that_is_steep_near_zero_feeds_what_it_takes_and_does_not_stall(sink, exact):
    fields = {
        "u": {"source": f"-{sink}", "exact": exact},
        "product": {"source": sink, "initial": 0},
        "other": {"source": "-other", "exact": "exp(-t)"},
    }
    result = solve(x=(0, 1), cells=10, fields=fields, end=0.5, options={"matrix_free": True})
    found = result.summary["fields"]
    assert result.summary["steps"] < 600 and found["u"]["run_min"] >= 0
    assert found["u"]["error_max"] < 3e-3 and found["other"]["error_max"] < 1e-9
    assert_conserves(found["u"])
    assert np.ptp(result.history["u_mass"] + result.history["product_mass"]) < 1e-14


def test_a_sink_in_a_flow_needs_no_clamping_even_with_a_fixed_step():
    for step in "auto", "h":
        field = report(**PATCH, source="-where(u > 0, 8, 0)", step=step, scheme="split")
        assert field["run_min"] >= 0 and field["mass"] < 1e-3
        assert_conserves(field)


def test_a_sink_passes_on_a_supply_that_is_less_than_it_could_take():
    sink = "where(u > 0, 2, 0)"
    fields = {"u": {"source": f"1 - {sink}", "initial": 0}, "v": {"source": sink, "exact": "t"}}
    found = solve(x=(0, 1), cells=8, fields=fields, end=3).summary["fields"]
    assert found["u"]["run_max"] < 1e-14 and found["v"]["error_max"] < 1e-12


def test_a_thermostat_holds_its_level():
    field = report(x=(0, 1), cells=8, source="5*(u < 20) - 0.1*u", initial=10, exact=20, end=10)
    assert field["error_max"] < 1e-3 * 10


def test_a_product_in_other_units_does_not_shorten_the_step():
    def steps(unit):
        fields = {"a": {"source": "-a", "initial": 1}, "b": {"source": f"{unit}*a", "initial": 0}}
        return solve(x=(0, 1), cells=8, fields=fields, end=1).summary["steps"]

    assert steps(1e9) == steps(1e-9) <= 100
