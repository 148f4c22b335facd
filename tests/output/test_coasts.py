"""Results and restarts of the unsplit scheme, with land."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from file_support import assert_same_files, assert_same_ledger, cli, each, failure
from support import outcome, report, solve

from benchmarks.processes import ROOT

# On four ranks, one is all land.
BAY = {
    "x": (0, 24), "y": (0, 24), "cells": 24, "fluid": "x < 10.5 or y < 10.5",
    "velocity": [0, -1], "diffusivity": 0.5, "initial": 0.5, "source": "-0.1*u",
    "boundary": {"x_lower": {"dirichlet": "1 + t"}, "x_upper": "wall", "y": {"open": 0.25}},
    "releases": [{"at": [9.8, 12], "rate": 2}, {"at": [12, 3], "mass": 5, "time": 2.5}],
    "probes": {"shore": [10.3, 10.4], "open": [11.7, 2.2]}, "limiter": "bounds", "every": 1,
}  # fmt: skip


@pytest.mark.parametrize(("before", "after"), [(1, 4), (4, 3)])
@pytest.mark.parametrize("change", [{"step": 0.1}, {"step": 0.1, "form": "advective"}])
def test_a_restart_is_the_uninterrupted_run(before, after, change):
    whole = solve(**BAY | change, end=4, options={"output": "whole.nc"})
    files = {"output": "u.nc", "checkpoint": "c.nc"}
    each(before, outcome, [BAY | change | {"end": 2, "options": files}])
    ((summary, fields),) = each(
        after, outcome, [BAY | change | {"end": 4, "options": files | {"restart": "c.nc"}}]
    )
    assert_same_ledger(summary, whole.summary, 1e-11)
    assert_same_files("u.nc", "whole.nc")
    field = summary["fields"]["u"]
    assert ("divergence" in field["budget"]) == ("form" in change)
    assert field["budget"]["releases"] == pytest.approx(13, rel=1e-13)
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-13)
    with xarray.open_dataset("u.nc") as result:
        land = (result.y > 10.5) & (result.x > 10.5)
        assert (result.u.isnull() == land).all() and np.isnan(result.u.encoding["_FillValue"])
        np.testing.assert_array_equal(fields["u"], result.u[-1])
        assert field["run_min"] > 0 and result.u_min[-1] == result.u[-1].min()


def test_a_restart_from_mid_run_repeats_the_automatic_steps():
    def keep_a_checkpoint(t, u):
        if Path("c.nc").exists() and not Path("middle.nc").exists():
            shutil.copy("c.nc", "middle.nc")
        return -0.1 * u

    problem = BAY | {"source": keep_a_checkpoint, "limiter": None, "end": 6}
    whole = solve(**problem, options={"checkpoint": "c.nc", "checkpoint_every": 7})
    resumed = solve(**problem, options={"restart": "middle.nc"})
    assert whole.summary["steps"] > 14
    assert_same_ledger(resumed.summary, whole.summary)
    for name, values in whole.history.items():
        np.testing.assert_allclose(resumed.history[name], values, rtol=0, atol=1e-12)


def test_land_stays_land_in_thinned_frames():
    each(
        4,
        outcome,
        [BAY | {"end": 0, "stride": 5, "precision": "single", "options": {"output": "u.nc"}}],
    )
    with xarray.open_dataset("u.nc") as result:
        assert result.u.shape == (1, 5, 5)
        assert (result.u.isnull() == (result.y > 10.5) & (result.x > 10.5)).all()


@pytest.mark.parametrize("ranks", [1, 4])
def test_a_probe_on_land_is_refused_with_the_nearest_fluid_node(ranks):
    (message,) = each(ranks, failure, [BAY | {"end": 1, "probes": {"hill": [20.2, 14]}}])
    assert "output.probes.hill" in message and "on land" in message and "[20, 10]" in message


def test_a_probe_reads_nothing_across_a_thin_wall():
    field = report(
        x=(0, 20), cells=20, fluid="abs(x - 10) > 0.5", initial="where(x < 10, x**3, 1e6)", end=0,
        boundary={"x": "wall"}, probes={"near": [8.5], "shore": [9.4], "beyond": [10.6]},
    )  # fmt: skip
    lasts = [probe["last"] for probe in field["probes"].values()]
    assert lasts == pytest.approx([8.5**3, 9**3, 1e6], rel=1e-14)


def test_errors_leave_out_the_land():
    field = report(x=(0, 1), cells=10, fluid="x < 0.55", initial=2, exact="2.5 / (x < 0.55)", end=0)
    assert (field["error_max"], field["error_l2"]) == pytest.approx((0.5, 0.5 * 0.6**0.5))


@pytest.mark.parametrize(("first", "then"), [("split", "unsplit"), ("unsplit", "split")])
def test_a_restart_keeps_its_scheme_unless_another_is_named(first, then):
    rod = {"x": (0, 1), "cells": 20, "diffusivity": 0.01, "initial": "x**2", "step": 0.01}
    rod["boundary"] = {"x": {"dirichlet": "x + t"}}
    solve(**rod, scheme=first, end=0.1, options={"checkpoint": "c.nc"})
    for named, expected in (None, first), (then, then):
        summary = solve(**rod, scheme=named, end=0.2, options={"restart": "c.nc"}).summary
        field = summary["fields"]["u"]
        assert summary["scheme"] == expected
        assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-13)


def test_the_files_of_format_2_open():
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-2", ".", dirs_exist_ok=True)
    cli("plot result.nc --budget")
    cli("plot checkpoint.nc")
    before = xarray.load_dataset("result.nc")
    summary = solve(
        "problem.toml", options={"restart": "checkpoint.nc", "output": "result.nc"}
    ).summary
    field, after = summary["fields"]["u"], xarray.load_dataset("result.nc")
    assert summary["steps"] == 120 and field["budget"]["releases"] == pytest.approx(3 * 4 * 3600)
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-13)
    xarray.testing.assert_equal(
        after.isel(time=slice(3), history=slice(61)).drop_vars("volume"), before
    )
    assert after.time[-1] == np.datetime64("2024-02-29T03:00")
    assert (after.x.standard_name, after.y.units) == ("longitude", "degrees_north")
    between = after.u[-1].interp(x=180.01, y=59.99)
    assert field["probes"]["intake"]["last"] == pytest.approx(float(between), rel=0.1)
