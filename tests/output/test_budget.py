import math

import numpy as np
import pytest
import xarray
from file_support import cli, each
from support import outcome, report, solve

from hoc_petsc.scheme.ledger import RunningSums

ROD = {"x": (0, 2), "cells": 40, "diffusivity": 0.1, "end": 3, "step": 0.01}


def test_a_steady_rod_takes_in_at_one_end_what_it_gives_out_at_the_other():
    ends = {"x_lower": {"dirichlet": 30}, "x_upper": {"dirichlet": 10}}
    budget = report(**ROD, initial="30 - 10*x", boundary=ends)["budget"]
    expected = {"start": 40, "source": 0, "releases": 0, "x_lower": 3, "x_upper": -3}
    assert budget == pytest.approx(expected, abs=1e-11) and list(budget) == list(expected)


def test_a_side_that_rises_counts_its_own_nodes():
    """In u = t + 5 x², all the mass comes in at the upper end."""
    exact = "t + 5*x**2"
    field = report(**ROD, exact=exact, boundary={"x": {"dirichlet": exact}})
    assert field["budget"]["x_lower"] == pytest.approx(0, abs=1e-4)
    assert field["budget"]["x_upper"] == pytest.approx(6, abs=1e-4)
    assert math.fsum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-14)


@pytest.mark.parametrize("ranks", [1, 4])
def test_a_channel_gains_by_each_side_and_by_its_source(ranks):
    """A flow of 0.5 carries u = 1 + x through a channel 3 wide."""
    channel = {
        "x": (0, 2), "y": (0, 3), "cells": (20, 12), "velocity": [0.5, 0], "source": 0.5,
        "initial": "1 + x", "end": 4, "step": 0.02, "options": {"output": "u.nc"},
        "boundary": {"x_lower": {"dirichlet": 1}, "x_upper": "outflow", "y": "wall"},
    }  # fmt: skip
    field = each(ranks, outcome, [channel])[0][0]["fields"]["u"]
    budget = field["budget"]
    assert (budget["start"], budget["y_lower"], budget["y_upper"]) == pytest.approx((12, 0, 0))
    assert budget["x_upper"] == pytest.approx(-18, rel=1e-9)
    # What the source puts on the inlet's half cells counts as coming in by that side.
    assert (budget["x_lower"], budget["source"]) == pytest.approx((6.3, 11.7), rel=1e-9)
    with xarray.open_dataset("u.nc") as result:
        gains = [result[f"u_budget_{entry}"] for entry in budget]
        np.testing.assert_allclose(sum(gains), result.u_mass, rtol=1e-14)
        np.testing.assert_allclose(result.u_budget_x_upper, -4.5 * result.history_time, rtol=1e-9)


def test_a_periodic_side_has_no_entry_and_the_end_of_a_run_prints_the_rest():
    assert list(report("square-wave", cells=8, end=0)["budget"]) == ["start", "source", "releases"]
    printed = cli("run fisher-kpp --cells 40 --end 0.5")[0]
    gains = report("fisher-kpp", cells=40, end=0.5)["budget"]
    assert "budget  start" in printed and f"{gains['source']:+.10g}" in printed


def test_mass_that_the_bounds_removed_has_its_own_entry():
    field = report(**ROD, initial=0, source=1, bounds=[0, 1])
    expected = {"start": 0, "source": 6, "releases": 0, "clamping": -4}
    assert field["budget"] == pytest.approx(expected, abs=1e-12)


def test_the_budget_of_a_long_run_closes_in_every_row():
    history = solve(**ROD | {"cells": 8, "step": 1e-3}, initial=1, source="sin(9*t) * x").history
    assert len(history["u_mass"]) == 1001
    closed = history["u_budget_start"] + history["u_budget_source"]
    np.testing.assert_allclose(closed, history["u_mass"], rtol=2e-14)


def test_running_sums_lose_nothing_however_they_are_batched():
    terms = np.random.default_rng(0).normal(size=(5000, 1)) * np.geomspace(1, 1e-18, 5000)[:, None]
    whole = RunningSums(np.zeros(1)).add(terms)
    assert whole[-1, 0] == math.fsum(terms[:, 0]) != terms[:, 0].cumsum()[-1]
    batched = RunningSums(np.zeros(1))
    parts = [batched.add(part)[1:] for part in np.split(terms, [1, 1, 70, 3000])]
    np.testing.assert_array_equal(np.concatenate(parts), whole[1:])
