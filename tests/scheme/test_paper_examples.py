"""The values of Kuang, Fu and Xie. They stand here apart from `reproduce`, as a check on it."""

from pathlib import Path

import numpy as np
import pytest
from file_support import cli, colours_in
from support import assert_conserves, assert_within, errors_on, orders, report, solve, summary_of

from hoc_petsc.studies.paper_tables import TABLES

pytestmark = pytest.mark.usefixtures("split_scheme")

FAST = {"matrix_free": True}
ROWS = [
    ("gaussian-1d", 300, "none", 6.1928e-3, 1.7708e-3, 0.005),
    ("gaussian-1d", 300, "local", 6.1924e-3, 1.7704e-3, 0.005),
    ("gaussian-1d", 300, "paper", 6.1924e-3, 1.7704e-3, 0.005),
    *[
        ("gaussian-1d", cells, limiter, error_max, error_l2, 0.005)
        for cells, error_max, error_l2 in [
            (400, 1.8850e-3, 5.4629e-4),
            (500, 7.5069e-4, 2.2092e-4),
            (600, 3.6287e-4, 1.0580e-4),
            (700, 1.9357e-4, 5.6870e-5),
        ]
        for limiter in ("none", "local")
    ],
    ("rotating-gaussian", 100, "none", 1.6433e-4, 1.5794e-5, 0.005),
    ("rotating-gaussian", 100, "local", 1.5550e-4, 1.5477e-5, 0.005),
    ("rotating-gaussian", 200, "none", 9.7788e-6, 9.4946e-7, 0.005),
    ("rotating-gaussian", 200, "local", 9.7788e-6, 9.4946e-7, 0.005),
    ("burgers-ramp", 400, "none", 4.3780e-3, 4.3187e-4, 0.01),
    ("burgers-ramp", 400, "local", 4.3782e-3, 4.3187e-4, 0.01),
    ("coupled-burgers", 50, "none", 1.4857e-6, 2.6386e-6, 0.01),
    ("coupled-burgers", 100, "none", 9.4901e-8, 1.6821e-7, 0.01),
]


@pytest.mark.parametrize(
    ("example", "cells", "limiter", "error_max", "error_l2", "tolerance"), ROWS
)
def test_error_tables(example, cells, limiter, error_max, error_l2, tolerance):
    field = report(example, cells=cells, limiter=limiter, options=FAST)
    assert field["error_max"] == pytest.approx(error_max, rel=tolerance)
    assert field["error_l2"] == pytest.approx(error_l2, rel=tolerance)
    assert limiter == "none" or field["run_min"] >= 0


@pytest.mark.slow
def test_the_quick_reproduction_draws_every_example(monkeypatch):
    """It leaves out the long rows whose very runs and values test_error_tables has."""
    for name in "gaussian-1d", "burgers-ramp":
        table = TABLES[name]
        rows = [row for row in table.rows if (name, *row[:4], table.tolerance) not in ROWS]
        monkeypatch.setitem(TABLES, name, table._replace(rows=rows))
    output = cli("reproduce --quick --matrix-free")[0]
    assert "1.6433e-04" in output and "OFF" not in output
    pictures = list(Path("reproduction").glob("*.png"))
    assert len(pictures) == 11 and min(map(colours_in, pictures)) > 50


def test_the_main_job_on_two_ranks():
    summary = summary_of("rotating-gaussian", "--cells", 200, ranks=2)
    field = summary["fields"]["u"]
    assert (summary["ranks"], summary["engine"], summary["steps"]) == (2, "petsc", 5000)
    assert (f"{field['error_max']:.4e}", f"{field['error_l2']:.4e}") == ("9.7788e-06", "9.4946e-07")
    assert_within(field, 0, 1)


def test_the_unlimited_scheme_undershoots_as_in_the_paper():
    field = report("gaussian-1d", cells=300, limiter="none")
    assert field["min"] == pytest.approx(-2.1743e-5, rel=0.005)


@pytest.mark.parametrize(
    ("integrator", "step", "expected"),
    [
        ("ssprk2", "h/3", [4.59e-2, 1.24e-2, 3.11e-3]),
        ("ssprk104", "2*h", [1.26e-2, 8.36e-4, 5.29e-5]),
    ],
)
def test_the_gaussian_at_each_integrators_largest_step(integrator, step, expected):
    errors = errors_on((300, 600, 1200), example="gaussian-1d", integrator=integrator, step=step)
    assert errors == pytest.approx(expected, rel=0.005)


def test_burgers_in_2d_is_fourth_order():
    errors = [report("burgers-2d", cells=cells)["error_l2"] for cells in (20, 40, 80)]
    assert orders(errors).min() > 3.8


def test_the_burgers_front_is_bounded_and_in_its_place():
    result = solve("burgers-front")
    field, x = result.summary["fields"]["u"], result.coordinates["x"]
    assert_within(field, 1, 2)
    assert_conserves(field, 10)
    assert abs(x[np.argmax(result.gather() < 1.5)] - 1.5) <= 1.01 * (x[1] - x[0])
    assert field["mass"] == pytest.approx(2 * 2.5 + 1 * 1.5, abs=1e-9)


def test_the_breaking_sine_keeps_its_mass():
    assert abs(report("burgers-sine")["mass_error"]) < 1e-15


@pytest.mark.parametrize("example", ["cubic-flux", "buckley-leverett"])
@pytest.mark.parametrize("tvb", [None, 5])
def test_nonconvex_fluxes_keep_their_bounds_and_mass(example, tvb):
    field = report(example, cells=100, tvb=tvb, options=FAST)
    assert_within(field, 0, 1)
    assert_conserves(field, 10)
