"""Reactions that are far faster than the answer changes."""

import numpy as np
import pytest
from scipy.special import erf
from support import report, solve

import hoc_petsc
from hoc_petsc import RunError

POINT = {"x": (0, 1), "cells": 8}
ROBERTSON = {
    "a": {"initial": 1, "source": "-0.04*a + 1e4*b*c"},
    "b": {"initial": 0, "source": "0.04*a - 1e4*b*c - 3e7*b*b"},
    "c": {"initial": 0, "source": "3e7*b*b"},
}
AS_CALLABLES = {
    "a": {"initial": 1, "source": lambda a, b, c: -0.04 * a + 1e4 * b * c},
    "b": {"initial": 0, "source": lambda a, b, c: 0.04 * a - 1e4 * b * c - 3e7 * b * b},
    "c": {"initial": 0, "source": lambda b: 3e7 * b * b},
}


@pytest.mark.parametrize("fields", [ROBERTSON, AS_CALLABLES], ids=["formulas", "callables"])
def test_robertsons_reactions_reach_the_published_values(fields):
    """Hairer and Wanner's, at t = 40."""
    summary = solve(**POINT, fields=fields, end=40).summary
    found = [field["max"] for field in summary["fields"].values()]
    assert found == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-3)
    assert sum(found) == pytest.approx(1, abs=1e-13) and summary["steps"] < 200
    assert min(field["run_min"] for field in summary["fields"].values()) == 0


def test_the_step_follows_the_tolerance_and_not_the_rate():
    """Prothero and Robinson's equation."""
    runs = {
        (rate, tolerance): solve(
            **POINT, source=f"-{rate}*(u - 2 - sin(t)) + cos(t)", exact="2 + sin(t)", end=6,
            tolerance=tolerance,
        ).summary
        for rate, tolerance in [(1e4, 1e-3), (1e9, 1e-3), (1e4, 1e-6)]
    }  # fmt: skip
    for (_, tolerance), summary in runs.items():
        assert summary["fields"]["u"]["error_max"] < 3 * tolerance
    assert runs[1e9, 1e-3]["steps"] <= runs[1e4, 1e-3]["steps"] < 200


def test_an_acid_and_a_base_meet_in_a_thin_front():
    """Their difference only diffuses, and they hardly overlap."""
    reactant = {"diffusivity": 0.01, "source": "-1e7*acid*base"}
    fields = {"acid": reactant | {"initial": "x < 0"}, "base": reactant | {"initial": "(x > 0)/4"}}
    result = solve(x=(-1, 1), cells=101, fields=fields, boundary={"x": "wall"}, end=1)
    difference = 0.375 - 0.625 * erf(result.coordinates["x"] / 0.2)
    np.testing.assert_allclose(result.gather("acid"), np.maximum(difference, 0), atol=3e-3)
    acid, base = result.summary["fields"].values()
    assert acid["mass"] - base["mass"] == pytest.approx(0.75, rel=1e-12)
    assert acid["run_min"] == base["run_min"] == 0 and result.summary["steps"] < 500


def test_a_fast_exchange_retards_a_cloud():
    cloud = "exp(-(x - 3 - t/3)**2/(0.25 + 0.08*t/3))*sqrt(0.25/(0.25 + 0.08*t/3))"
    fields = {
        "u": {"velocity": [1], "diffusivity": 0.02, "source": "-1e6*(2*u - s)", "exact": cloud},
        "s": {"source": "1e6*(2*u - s)", "exact": f"2*{cloud}"},
    }
    summary = solve(x=(0, 10), cells=100, fields=fields, boundary={"x": {"open": 0}}, end=6).summary
    assert summary["fields"]["u"]["error_max"] < 1e-3 and summary["steps"] < 200


@pytest.mark.parametrize(
    ("sink", "exact"),
    [
        ("-8*u/(1e-6 + u)", "max(1 - 2*x, 0)**2"),
        ("where(u > 0, -8, 0)", "max(1 - 2*x, 0)**2"),
        ("-30*sqrt(u)", "max(1 - x*sqrt(2.5), 0)**4"),
    ],
)
def test_a_sharp_sink_fed_by_stiff_diffusion_takes_few_steps(sink, exact):
    sides = {"x_lower": {"dirichlet": 1}, "x_upper": "wall"}
    film = {"x": (0, 1), "cells": 100, "diffusivity": 1, "initial": 0, "boundary": sides, "end": 5}
    summary = solve(**film, source=sink, exact=exact).summary
    assert summary["fields"]["u"]["error_max"] < 1e-4 and summary["steps"] < 400
    assert summary["fields"]["u"]["run_min"] == 0


def test_growth_is_not_damped_by_a_long_implicit_step():
    field = report(**POINT, source="1e3*u*(1 - u)", exact="1/(1 + 1e9*exp(-1e3*t))", end=10)
    assert field["error_max"] < 1e-6


def test_a_solve_that_fails_stops_with_its_place_and_a_checkpoint():
    """At x = 0.5 the solution ends at t = 1, so the fourth step has no implicit solution."""
    problem = hoc_petsc.Problem(
        **POINT, initial="0.55 - 0.45*cos(2*pi*x)", source="u*u", end=3, step=0.3, scheme="unsplit"
    )
    words = r"implicit solve for u did not converge at x = 0.5, in a step.*--restart state.nc"
    with pytest.raises(RunError, match=words):
        hoc_petsc.run(problem, checkpoint="state.nc", progress=False)
    shorter = problem.replace(step="auto", end=0.95)
    result = hoc_petsc.run(shorter, restart="state.nc", progress=False)
    assert result.gather()[0] == pytest.approx(1 / (10 - 0.95), rel=1e-4)
