"""Bounds and mass, on rough data, coefficients and sides."""

import numpy as np
import pytest
from support import assert_within, outcome, solve

from benchmarks.processes import on_ranks


def random_problem(seed, fewest_cells=6):
    random = np.random.default_rng(seed)
    names = "xyz"[: 1 + seed % 3]
    cells = random.integers(fewest_cells, fewest_cells + 6, len(names))
    bounded = random.random(len(names)) < 0.7
    shape = (cells + bounded)[::-1]

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def side():
        value = pick(0, 1, "sin(30*t)**2")
        whole = [{"dirichlet": value}, {"open": value}, "outflow", "wall", {"gradient": 0}]
        whole.append({"flux": f"{10 ** random.uniform(-1, 3)}*({value} - u)"})
        return pick(*whole, [{"where": f"{names[-1]} < 0.4", "dirichlet": value}, pick(*whole[1:])])

    problem = dict.fromkeys(names, (0, 1)) | {
        "cells": cells.tolist(),
        "boundary": {
            f"{name}_{end}": side()
            for name, has_sides in zip(names, bounded, strict=True)
            for end in ("lower", "upper")
            if has_sides
        },
        "initial": random.integers(0, 2, shape),
        "diffusivity": [
            10 ** (random.uniform(-4, 1) + random.uniform(-2, 0, shape)) for _ in names
        ],
        "capacity": pick(None, random.uniform(0.2, 1, shape)),
        "fluid": pick(None, 1.0 * (random.random(shape) < 0.85)),
        "limiter": pick("monotone", "bounds"),
        "order": pick(4, 6),
        "end": 0.1,
    }
    velocity = [random.normal(size=shape) for _ in names]
    flux = [f"{a}*u + {b}*u**2" for a, b in random.normal(size=(len(names), 2))]
    return problem | pick(
        {"velocity": velocity},
        {"velocity": velocity, "form": "advective", "bounds": (0, 1)},
        {"flux": flux, "source": "-3*u"},
        {"velocity": ["sin(40*t + 5*x)"] * len(names), "source": "5*u*(1 - u)"},
        {"velocity": velocity, "project": True},
    )


@pytest.mark.parametrize("seed", range(30))
def test_bounds_and_the_budget_hold_without_clamping(seed):
    problem = random_problem(seed)
    field = solve(**problem, tolerance=0.1, options={"matrix_free": True}).summary["fields"]["u"]
    assert_within(field, 0, 1 if "form" in problem else np.inf)
    scale = max(1, *map(abs, field["budget"].values()))
    assert abs(field["mass_error"]) < 1e-13 * scale and field["clamped_mass"] < 1e-13 * scale
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], abs=1e-13 * scale)


def half_land(seed):
    """With two ranks along x, the second has no fluid, and its coefficients are all 0."""
    problem = random_problem(seed, fewest_cells=12)
    return problem | {"fluid": "x < 0.4", "tolerance": 0.1, "end": 0.02}


@pytest.mark.parametrize("seed", range(8))
def test_a_rank_may_be_all_land(seed):
    options = {"matrix_free": seed % 2 == 0, "petsc_options": "-da_processors_x 2"}
    ((_, found),) = on_ranks(2, outcome, [half_land(seed) | {"options": options}])
    expected = solve(**half_land(seed), options={"matrix_free": True}).gather()
    np.testing.assert_allclose(found["u"], expected, rtol=0, atol=1e-7)


def test_mass_after_ten_thousand_steps():
    result = solve(
        x=(0, 1), y=(0, 1), cells=16, stream_function="sin(pi*x)*sin(pi*y)/pi", initial="x < 0.4",
        diffusivity="1e-3*exp(x)", boundary={"all": "wall"}, end=10, step=1e-3,
        options={"matrix_free": True},
    )  # fmt: skip
    masses = result.history["u_mass"]
    assert result.summary["steps"] == 10_000 and np.ptp(masses) < 1e-14 * masses[0]
    assert_within(result.summary["fields"]["u"], 0, 1)


def test_a_reaction_keeps_its_totals_at_a_front():
    carried = {"velocity": [1], "diffusivity": "1e-3*(1 + x)"}
    fields = {
        "A": carried | {"source": "-50*A*B", "initial": "x < 0.5"},
        "B": carried | {"source": "-50*A*B", "initial": "0.3 < x < 0.8"},
        "C": carried | {"source": "50*A*B", "initial": 0},
    }
    result = solve(x=(0, 1), cells=50, fields=fields, end=0.5)
    for name in "AB":
        assert np.ptp(result.history[f"{name}_mass"] + result.history["C_mass"]) < 1e-14
    assert result.summary["fields"]["C"]["mass"] > 0.15
    assert all(field["run_min"] >= 0 for field in result.summary["fields"].values())


@pytest.mark.parametrize(
    ("step", "left"), [(0.02, 1e-15), (1, 1.5e-7)], ids=["explicit", "implicit"]
)
def test_a_sink_takes_only_what_is_there_and_passes_it_on(step, left):
    """An implicit step ends within the ramp that stands for the jump: 1e-7 of the field's size."""
    fields = {
        "fuel": {"source": "where(fuel > 0, -2, 0)", "initial": "1 + sin(2*pi*x)/2"},
        "ash": {"source": "where(fuel > 0, 2, 0)", "initial": 0},
    }
    result = solve(x=(0, 1), cells=20, fields=fields, end=1, step=step, scheme="unsplit")
    start = 1 + np.sin(2 * np.pi * result.coordinates["x"]) / 2
    np.testing.assert_allclose(result.gather("ash"), start, atol=1e-13)
    assert result.summary["fields"]["fuel"]["max"] < left


def test_a_formula_never_sees_a_stage_below_its_bound():
    exact = "max(sqrt(1 + sin(2*pi*x)/2) - t/2, 0)**2"
    result = solve(x=(0, 1), cells=20, source="-sqrt(u)", exact=exact, end=2, scheme="unsplit")
    assert result.summary["fields"]["u"]["error_max"] < 1e-3
