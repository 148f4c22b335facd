"""end = "steady", against exact solutions and against marching."""

import math

import numpy as np
import pytest
from aquifers import flow_of
from file_support import cli, cli_refusal
from flow_files import bay, lambert
from scipy import optimize, special
from support import errors_on, orders, outcome, report, solve

import hoc_petsc
from benchmarks.processes import on_ranks

LINE = {"x": (0, 1), "cells": 40, "end": "steady"}
SQUARE = LINE | {"y": (0, 1), "cells": 24}
HELD = {"boundary": {"all": {"dirichlet": "exact"}}, "initial": 0}
FED = {"x_lower": {"dirichlet": 1}, "x_upper": "wall"}
GYRE = SQUARE | {"stream_function": "sin(pi*x)*sin(pi*y)", "diffusivity": 0.05}
AGE = GYRE | {"source": 1, "boundary": {"all": "wall", "y_upper": {"dirichlet": 0}}}
STEP = "where(y > 0.2 + x/2, 1, 0)"
FRONT = SQUARE | {"velocity": [1, 0.5], "boundary": {"all": {"open": STEP}}}


def test_it_is_of_fourth_order():
    problem = SQUARE | HELD | {"velocity": [1, 0], "diffusivity": 0.5, "source": "-(0.5 + 2)*u"}
    del problem["cells"]
    # 0.5 (k^2 - 4) - k - 2.5 = 0
    errors = errors_on([16, 32], **problem, exact="exp((1 - sqrt(10))*x)*cos(2*y)")
    assert orders(errors).min() > 3.7


def test_it_is_the_state_that_marching_reaches_and_its_rates_balance():
    steady, marched = solve(**AGE), solve(**AGE | {"end": 120, "initial": 0})
    np.testing.assert_allclose(
        steady.gather(), marched.gather(), atol=1e-3 * marched.gather().max()
    )
    budget = steady.summary["fields"]["u"]["budget"]
    assert "start" not in budget and abs(sum(budget.values())) < 1e-11
    assert budget["source"] == pytest.approx(1 - 0.5 / 24)  # All but the Dirichlet nodes' cells.


@pytest.mark.parametrize(
    ("settings", "within"),
    [
        (HELD | {"diffusivity": "u**2", "exact": "(1 - x)**(1/3)"}, 1e-8),
        (HELD | {"flux": ["u*u/2"], "diffusivity": 0.1, "exact": "-tanh(5*x - 2.5)"}, 1e-4),
        (HELD | {"diffusivity": 1, "source": 1e-25, "exact": "1e-25*x*(1 - x)/2"}, 1e-35),
        ({"source": "where(u > 0, -8, 0)", "diffusivity": 1, "boundary": FED, "initial": 0,
          "exact": "max(1 - 2*x, 0)**2"}, 1e-3),
        ({"diffusivity": 1, "exact": "1 - 2*x/3", "initial": 0,
          "boundary": FED | {"x_upper": {"flux": "-2*u"}}}, 1e-10),
        # Marching leaves the root u = 0, and so must the solve.
        ({"diffusivity": 0.01, "source": "u*(1 - u)", "initial": "1e-6*x", "exact": 1}, 1e-8),
        ({"diffusivity": 1, "source": "-1e-6*u", "initial": 1, "exact": 0}, 1e-9),
        # A closed ring keeps the mass that it has: the mean of u + u^2 is 2 + 1/8.
        ({"diffusivity": 1, "storage": "u + u*u", "initial": "1 + sin(2*pi*x)/2",
          "exact": "sqrt(2.375) - 0.5"}, 1e-5),
    ],
)  # fmt: skip
def test_exact_states(settings, within):
    assert report(**LINE | settings)["error_max"] < within


def test_of_two_roots_it_takes_the_stable_one():
    """Bratu's problem. Its peak is 2 log cosh(k/4), where k = sqrt(6) cosh(k/4)."""
    k = optimize.brentq(lambda k: k - math.sqrt(6) * math.cosh(k / 4), 0, 4.5)
    field = report(**LINE, diffusivity=1, source="3*exp(u)", boundary={"x": {"dirichlet": 0}})
    assert field["max"] == pytest.approx(2 * math.log(math.cosh(k / 4)), rel=1e-5)


def test_a_daughter_that_is_far_smaller_than_its_parent_is_as_exact():
    shared = HELD | {"velocity": [1]}
    fields = {
        "a": shared | {"source": "-a", "exact": "exp(-x)"},
        "b": shared | {"source": "1e-18*a - 2*b", "exact": "1e-18*(exp(-x) - exp(-2*x))"},
    }
    found = solve(**LINE, fields=fields).summary["fields"]
    assert found["a"]["error_max"] < 1e-4 and found["b"]["error_max"] < 1e-22


def test_a_front_keeps_its_bounds_and_a_thin_layer_does_not_ring():
    field = report(**FRONT)
    assert (field["min"], field["max"]) == pytest.approx((0, 1), abs=1e-12) and field["min"] >= 0
    assert abs(field["mass_error"]) < 1e-12
    layer = solve(
        **LINE, velocity=[1], diffusivity=1e-3, source=1, boundary={"x": {"dirichlet": 0}}
    )
    turns = np.count_nonzero(np.diff(np.sign(np.diff(layer.gather()))))
    assert turns == 1 and layer.gather().max() < 1


def test_a_plume_from_a_point():
    problem = {"x": (0, 120), "y": (0, 80), "cells": [60, 40], "velocity": [1, 0.5]}
    problem |= {"releases": [{"at": [20, 20], "rate": 3}], "probes": {"far": [100, 60]}}
    field = report(**problem, diffusivity=1, boundary={"all": {"open": 0}}, end="steady")
    exact = 3 * special.k0e(math.hypot(1, 0.5) * math.hypot(80, 40) / 2) / (2 * math.pi)
    assert field["probes"]["far"]["last"] == pytest.approx(exact, rel=0.01) and field["min"] >= 0


def test_flow_models_with_one_frame():
    """Half of the marsh's water evaporates, so what leaves is twice as salty."""
    field = report(flow=flow_of("marsh", inflow={"WEL": 3}), capacity=0.3, end="steady")
    assert field["max"] == pytest.approx(6, rel=1e-3)
    assert field["budget"]["CHD"] == pytest.approx(-12, rel=1e-6)
    field = report(**lambert(end="steady", project=True, boundary={"all": {"open": 7}}))
    assert (field["min"], field["max"]) == pytest.approx((7, 7))


ISLAND = FRONT | {"fluid": "hypot(x - 0.5, y - 0.5) > 0.2", "project": True, "diffusivity": 0.01}
RING = {"x": (0, 1), "y": (0, 1), "z": (0, 1), "cells": (8, 7, 6), "end": "steady"}
RING |= {"velocity": [1, 2, 3], "diffusivity": 0.3, "source": "2 + sin(2*pi*x) - u*u", "initial": 1}


@pytest.mark.parametrize(
    ("ranks", "options"),
    [(3, {}), (2, {"matrix_free": True, "petsc_options": "-steady_pc_type bjacobi"})],
)
def test_ranks_and_engines_agree(ranks, options):
    problems = [AGE, ISLAND, RING]
    found = on_ranks(ranks, outcome, [each | {"options": options} for each in problems])
    for problem, (_, fields) in zip(problems, found, strict=True):
        serial = solve(**problem, options={"engine": "scipy"}).gather()
        np.testing.assert_allclose(fields["u"], serial, atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"source": 1}, "u changes without end"),
        ({"source": "u", "initial": 1}, "u changes without end"),
        ({"source": "sin(t) - u"}, "equation.source: it changes in time"),
        ({"releases": [{"at": [0.5], "mass": 1}]}, r"releases\[1\]: it has a mass"),
    ],
)
def test_where_there_is_none(settings, words):
    with pytest.raises(hoc_petsc.InputError, match=words) as caught:
        solve(**LINE | settings, diffusivity=1, options={"output": "u.nc"})
    assert "no steady state" in str(caught.value)
    with pytest.raises(FileNotFoundError):
        open("u.nc")  # noqa: SIM115


def test_other_refusals():
    with pytest.raises(hoc_petsc.InputError, match="flow.file: it has several frames"):
        solve(**bay(end="steady"))
    with pytest.raises(hoc_petsc.InputError, match="does not obey them"):
        solve(**LINE, diffusivity=1, source=-8, bounds=[0, 1], boundary=FED)
    with pytest.raises(hoc_petsc.RunError, match="stalled.*KSP_DIVERGED"):
        solve(**AGE, options={"petsc_options": "-steady_ksp_max_it 1 -steady_pc_type none"})


def test_a_parameter_may_still_be_called_steady():
    assert solve(**LINE, initial=1, parameters={"steady": 0.5}).summary["time"] == 0.5


def test_a_steady_state_starts_a_run_in_time_and_is_drawn(tmp_path):
    (tmp_path / "bar.toml").write_text(
        "[domain]\nx = [0, 1]\ncells = 20\n[equation]\ndiffusivity = 1\nsource = 8\ninitial = 0\n"
        '[boundary]\nx = { dirichlet = 0 }\n[time]\nend = "steady"\n'
        "[output]\nprobes = { mid = [0.5] }\n"
    )
    printed = cli("run bar.toml --output bar.nc --checkpoint state.nc", 2)[0]
    assert "steady after" in printed and "rates" in printed
    cli("plot bar.nc")
    assert "exists" in cli_refusal("run bar.toml --output bar.nc --restart state.nc")
    later = hoc_petsc.run(hoc_petsc.load("bar.toml", end=0.01), restart="state.nc", progress=False)
    field = later.summary["fields"]["u"]
    assert field["max"] == pytest.approx(1) and abs(field["mass_error"]) < 1e-14
    assert field["budget"]["start"] == pytest.approx(field["mass"])
