"""Maps against exact solutions, between steps too, and across ranks and restarts."""

import math
from pathlib import Path

import numpy as np
import pytest
import xarray
from flow_files import bay
from scipy.optimize import brentq
from scipy.special import erf
from support import make_problem, solve

import hoc_petsc
from benchmarks.processes import on_ranks

KINDS = ["max", "time_of_max", "arrival", "exposure"]
# A bell that is 0.1 wide, carried at the speed 1.
BELL = {"x": (-0.5, 1.5), "cells": 200, "velocity": [1], "initial": "exp(-(x/0.1)**2)", "end": 1}
ISLAND = {
    "x": (0, 2),
    "y": (0, 1),
    "cells": (36, 18),
    "fluid": "(x - 1)**2 + (y - 0.5)**2 > 0.04",
    "velocity": [1, 0],
    "project": True,
    "diffusivity": 0.01,
    "initial": 0,
    "boundary": {"x": {"open": 0}, "y": "wall"},
    "end": 1,
    "times": [0.5, 1],
    "releases": [{"at": [0.4, 0.6], "mass": 0.1, "time": 0.1}],
    "maps": KINDS,
    "threshold": 0.2,
    "regions": {"lee": "x > 0.93"},
}


def maps_of(**settings):
    result = solve(maps=KINDS, **settings)
    return result, *(result.gather(f"u_{kind}") for kind in KINDS)


@pytest.mark.parametrize("scheme", ["split", "unsplit"])
def test_a_passing_bell_is_timed_to_a_small_part_of_a_step(scheme):
    result, greatest, when, arrival, exposure = maps_of(**BELL, threshold=0.3, scheme=scheme)
    x, step = result.coordinates["x"], 1 / result.summary["steps"]
    passed = (x > 0.2) & (x < 0.95)
    assert np.abs(greatest[passed] - 1).max() < 2e-3 and greatest.max() <= 1
    assert np.abs(when - x)[passed].max() < 0.2 * step
    half_width = 0.1 * math.sqrt(-math.log(0.3))
    assert np.abs(arrival - (x - half_width))[passed].max() < 0.05 * step
    assert (arrival[np.abs(x) < half_width] == 0).all() and np.isnan(arrival[x > 1.12]).all()
    exact = 0.05 * math.sqrt(math.pi) * (erf(x / 0.1) - erf((x - 1) / 0.1))
    assert np.abs(exposure - exact).max() < 1e-3 * exact.max()


def test_the_exposure_is_of_fourth_order_and_the_peak_of_third():
    """Each node follows sin(t + x), which the steps give far better than their samples do."""
    errors = []
    for step in 0.05, 0.025:
        wave = {"x": (0, 1), "cells": 256, "initial": "sin(x)", "source": "cos(t + x)", "end": 2}
        result, greatest, _, _, exposure = maps_of(**wave, step=step, threshold=0, scheme="unsplit")
        x = result.coordinates["x"]
        errors.append([abs(exposure - np.cos(x) + np.cos(x + 2)).max(), abs(greatest - 1).max()])
    assert (np.log2(np.divide(*errors)) > [3.8, 2.8]).all()


def test_long_implicit_steps_in_real_units():
    """Two modes decay in a slab of 1 m. Their difference rises, peaks and falls."""
    rate = 1e-6 * math.pi**2
    result, greatest, when, arrival, exposure = maps_of(
        x=(0, 1), cells=64, diffusivity=1e-6, initial="sin(pi*x) - sin(3*pi*x)/3", end=4e5,
        boundary={"x": {"dirichlet": 0}}, threshold=0.15, scheme="unsplit",
    )  # fmt: skip
    assert result.summary["step"] > 20 / 64**2 / 2e-6  # Twenty times the explicit limit.
    first, third = math.sin(math.pi / 8), math.sin(3 * math.pi / 8) / 3

    def exact(t):
        return first * math.exp(-rate * t) - third * math.exp(-9 * rate * t)

    peak = math.log(9 * third / first) / (8 * rate)
    integral = (first * -math.expm1(-rate * 4e5) - third / 9) / rate
    assert greatest[8] == pytest.approx(exact(peak), rel=2e-3)
    assert when[8] == pytest.approx(peak, rel=2e-2)
    assert arrival[8] == pytest.approx(brentq(lambda t: exact(t) - 0.15, 0, peak), rel=1e-2)
    assert exposure[8] == pytest.approx(integral, rel=2e-3)


def test_a_sudden_release_arrives_at_its_time_and_counts_from_then():
    _, greatest, when, arrival, exposure = maps_of(
        x=(0, 8), cells=8, initial=0, source="-u", end=5, threshold=1,
        releases=[{"at": [4], "mass": 3, "time": 2}, {"at": [6], "mass": 2, "time": 5}],
    )  # fmt: skip
    assert (greatest[4], when[4], arrival[4]) == (3, 2, 2)
    assert exposure[4] == pytest.approx(3 * -math.expm1(-3), rel=1e-3)
    assert (greatest[6], when[6], arrival[6], exposure[6]) == (2, 5, 5, 0)
    assert (greatest[1], when[1], exposure[1]) == (0, 0, 0) and np.isnan(arrival[1])


def test_no_curve_is_drawn_through_a_switch_or_over_a_plateau():
    tank = {"x": (0, 1), "cells": 8, "initial": 0, "end": 3, "threshold": 0.25, "max_step": 0.2}
    _, greatest, when, arrival, exposure = maps_of(**tank, source="where(t < 1, 1, 0)")
    assert np.allclose([greatest, when, arrival, exposure], [[1], [1], [0.25], [2.5]], 1e-12, 0)


def test_a_front_raises_no_peak_above_its_plateau():
    front = {**BELL, "initial": "abs(x) < 0.2", "bounds": [0, 9], "limiter": "monotone"}
    result, greatest, _, arrival, exposure = maps_of(**front, threshold=1.001, scheme="unsplit")
    assert np.isnan(arrival).all() and exposure.min() >= 0
    assert (greatest >= result.gather()).all()


def test_the_file_has_each_wanted_map_with_its_units_and_dates():
    fields = {"oil": {"initial": 0, "source": 1e-3, "units": "kg m-3"}, "age": {"initial": 1}}
    solve(
        x=(0, 1), y=(0, 1), cells=8, fields=fields, start="2026-03-01", end="1 h", stride=2,
        maps=["max", "arrival", "exposure"], threshold={"oil": 1.8}, precision="single",
        options={"output": "u.nc"},
    )  # fmt: skip
    with xarray.open_dataset("u.nc") as file:
        found = {name for name, each in file.items() if each.dims == ("y", "x")}
        assert found == {"oil_max", "oil_arrival", "oil_exposure", "age_max", "age_exposure"}
        late = file.oil_arrival - np.datetime64("2026-03-01T00:30")
        assert abs(late).max() < np.timedelta64(1, "ms") and file.oil_max.shape == (4, 4)
        assert file.oil_exposure.units == "kg m-3 s" and list(file.oil_max.interval) == [0, 3600]
        assert np.allclose(file.oil_exposure, 1e-3 * 3600**2 / 2) and file.format_version == 3
        assert file.filter_by_attrs(field="oil", kind="max").oil_max_.dims == ("history",)


def answers(case):
    result = solve(**ISLAND | case)
    maps = [result.gather(f"u_{kind}") for kind in KINDS]
    return result.summary["fields"]["u"]["regions"]["lee"], maps


def test_ranks_and_restarts_change_nothing(tmp_path):
    files = {"output": tmp_path / "u.nc", "checkpoint": tmp_path / "state.nc"}
    lee, maps = answers({})
    assert np.isnan(maps[0][9, 18]) and np.isfinite(maps[2]).sum() > 50 and lee["max"] > 0.05
    answers({"end": 0.5, "options": files})
    cases = [{}, {"options": files | {"restart": files["checkpoint"]}}]
    for other_lee, others in on_ranks(3, answers, cases):
        assert other_lee == pytest.approx(lee, rel=1e-9)
        np.testing.assert_allclose(others[::3], maps[::3], atol=1e-9)
        np.testing.assert_allclose(others[2], maps[2], atol=1e-8)
        np.testing.assert_allclose(*(each[1][maps[0] > 1e-4] for each in (others, maps)), atol=1e-7)
    with xarray.open_dataset(files["output"]) as file:
        np.testing.assert_array_equal([file[f"u_{kind}"] for kind in KINDS], others)
        assert file.u_region_lee.max() == other_lee["max"] and len(file.time) == 2


def answers_in_a_tide(case):
    result = solve(**case)
    names = [f"{field}_{kind}" for field in ("dye", "even") for kind in KINDS]
    return result.summary["fields"]["even"], {name: result.gather(name) for name in names}


@pytest.mark.parametrize("layers", ["mean", "all"])
def test_a_system_on_a_flow_models_cells_across_ranks_and_a_restart(layers):
    """Every step is a frame. `even` is 2 everywhere, as the tide fills and drains the cells."""
    tide = bay(layers=layers, step="1 min", every="1 min", end="40 min", maps=KINDS)
    fields = {"dye": {"initial": tide.pop("initial")}}
    fields["even"] = {"initial": 2, "boundary": {"all": {"open": 2}}}
    tide |= {"fields": fields, "threshold": [0.3, 3], "regions": {"everywhere": "x < 0"}}
    even, maps = answers_in_a_tide(tide | {"options": {"output": "whole.nc"}})
    whole = xarray.load_dataset("whole.nc", decode_times=False)
    wet, dye = np.isfinite(whole.dye[0].values), whole.dye.values
    assert not wet.all() and all(np.isnan(each[~wet]).all() for each in maps.values())
    np.testing.assert_allclose(maps["even_exposure"][wet], 2 * 2400, rtol=1e-9)
    assert np.isnan(maps["even_arrival"]).all()
    assert even["regions"]["everywhere"]["last"] == pytest.approx(even["mass"], rel=1e-12)
    # The samples bound a peak, and bracket an arrival.
    change = np.abs(np.diff(dye, axis=0)).max(0)
    assert ((dye.max(0) <= maps["dye_max"]) & (maps["dye_max"] <= dye.max(0) + change))[wet].all()
    first = 60 * (dye > 0.3).argmax(0)
    early = (first - maps["dye_arrival"])[first > 0]
    assert len(early) > 3 and early.min() >= 0 and early.max() <= 60
    files = {"output": str(Path("u.nc").resolve()), "checkpoint": str(Path("c.nc").resolve())}
    solve(**tide | {"end": "20 min", "options": files})
    case = tide | {"options": files | {"restart": files["checkpoint"]}}
    ((_, others),) = on_ranks(3, answers_in_a_tide, [case])
    for name in "dye_max", "dye_arrival", "dye_exposure":
        np.testing.assert_allclose(others[name], maps[name], rtol=1e-7, atol=1e-7)
        np.testing.assert_array_equal(
            xarray.load_dataset("u.nc", decode_times=False)[name], others[name]
        )


def test_a_map_that_begins_at_a_restart_says_so():
    tank = make_problem(x=(0, 1), cells=8, initial=0, source=1, end=1)
    hoc_petsc.run(tank, checkpoint="state.nc", progress=False)
    files = {"restart": "state.nc", "checkpoint": "state.nc", "progress": False}
    with pytest.warns(hoc_petsc.RunWarning, match="u_exposure leaves out all before t = 1"):
        later = hoc_petsc.run(tank.replace(end=2, maps="exposure"), **files)
    assert later.gather("u_exposure") == pytest.approx(1.5)
    with pytest.warns(hoc_petsc.RunWarning):
        hoc_petsc.run(tank.replace(end=3, maps=KINDS, threshold=2.5), output="u.nc", **files)
    with xarray.open_dataset("u.nc") as file:
        assert list(file.u_arrival.interval) == [2, 3] and list(file.u_max.interval) == [1, 3]
        assert np.allclose(file.u_arrival, 2.5) and np.allclose(file.u_exposure, 4)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"maps": ["arival"]}, "did you mean 'arrival'"),
        ({"maps": ["arrival"]}, "needs output.threshold"),
        ({"threshold": {"v": 1}}, "output.threshold: unknown field 'v'"),
        ({"threshold": [1, 2]}, "one value for each of u"),
        ({"threshold": "x"}, "cannot depend on x"),
    ],
)
def test_slips_are_named(settings, words):
    with pytest.raises(hoc_petsc.InputError, match=words):
        make_problem(**BELL, **settings)
