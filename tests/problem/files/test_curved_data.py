"""Data on maps and curved grids: placed by their own coordinates, or refused in a box."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray
from file_support import cli
from model_files import assert_close, polar, polar_degrees, roms, rotated, speed
from support import make_problem, solve

from hoc_petsc import InputError

U, V = ({"file": "flow.nc", "variable": name} for name in "uv")
BOX = {"velocity": [U, V], "initial": 0, "boundary": {"all": {"open": 0}}, "end": 1}
AROUND_60 = {"x": [59.5, 60.5], "y": [59.8, 60.2], "cells": 6, "coordinates": "lonlat"}


def croco():
    """Its cells do lie along the meridians, but its coordinates count them."""
    sea = roms().isel(s_rho=0, ocean_time=0, drop=True).drop_vars(["x_rho", "y_rho"])
    return xarray.Dataset(
        {"u": speed("eta_rho xi_u", sea.u.values), "v": speed("eta_v xi_rho", sea.v.values)},
        {"xi_rho": np.arange(8.0), "xi_u": np.arange(7) + 0.5}
        | {"eta_rho": np.arange(7.0), "eta_v": np.arange(6) + 0.5},
    )


def true_at_60(*names):
    wind = polar(*names)
    scale = (1 + np.sin(np.pi / 3)) / 2
    wind["map"].attrs["scale_factor_at_projection_origin"] = scale
    return wind.assign_coords({name: wind[name].copy(data=scale * wind[name]) for name in "xy"})


@pytest.mark.parametrize(
    ("make", "settings", "words"),
    [
        (croco, {}, "xi_u does not count metres"),
        (lambda: roms().isel(s_rho=0), {}, "curvilinear"),
        (lambda: polar(("x_wind", "y_wind")), {}, "up to 1.08 times the true ones"),
        (true_at_60, {}, "points east or north, up to 62 degrees"),
        (rotated, {}, "rotated pole"),
        (rotated, {"coordinates": "lonlat"}, "rotated pole"),
        (polar, AROUND_60 | {"like": None}, "projected"),
    ],
)
def test_a_box_that_would_misread_a_flow_is_refused_with_the_table(make, settings, words):
    make().to_netcdf("flow.nc")
    with pytest.raises(InputError) as refusal:
        make_problem(**BOX | {"like": "flow.nc"} | settings)
    message, table = str(refusal.value).split("\n", 1)
    assert words in message
    assert tomllib.loads(table) == {"flow": {"file": str(Path("flow.nc").resolve())}}


def test_a_box_takes_a_wind_along_a_map_that_is_nearly_true():
    true_at_60(("x_wind", "y_wind")).to_netcdf("flow.nc")
    result = solve(**BOX | {"like": "flow.nc", "initial": 1, "boundary": {"all": {"open": 1}}})
    assert_close(result.gather("u"), 1)


def values_of(formula, **settings):
    return solve(initial=formula, end=1e-14, **settings).gather("u")


def test_data_on_a_map_are_placed_in_a_box_of_degrees():
    wind = polar()
    wind.u[:] = wind.x.values - 2 * wind.y.values[:, None]
    wind.u.attrs = {"grid_mapping": "map"}
    wind.to_netcdf("flow.nc")
    distance = "2*6371*tan((90 - y)*pi/360)"
    exact = f"{distance}*(sin(x*pi/180) + 2*cos(x*pi/180))"
    settings = {"parameters": {"a": U}, "boundary": {"all": "wall"}} | AROUND_60
    # Centres are joined by straight lines, which stray by some metres in cells of 20 km.
    assert np.abs(values_of(f"a - {exact}", **settings)).max() < 0.02
    with pytest.raises(InputError, match="does not cover x = 5"):
        values_of("a", **settings | {"x": [50, 60]})


def test_a_wind_along_a_map_is_turned_east_and_north_on_a_models_cells():
    wind = polar(("x_wind", "y_wind"), 3, 4)
    wind.to_netcdf("flow.nc")
    settings = {"parameters": {"a": U, "b": V}, "flow": {"file": "flow.nc"}}
    angle = np.radians(polar_degrees(wind)[0])
    assert_close(values_of("a", **settings), 3 * np.cos(angle) + 4 * np.sin(angle), 1e-7)
    assert_close(values_of("b", **settings), 4 * np.cos(angle) - 3 * np.sin(angle), 1e-7)
    polar(("", "")).to_netcdf("unsaid.nc")
    with pytest.raises(InputError, match="not known to point east or north"):
        make_problem(**settings, initial=0, end=1, velocity=[U | {"file": "unsaid.nc"}, 0])


def test_a_start_field_from_the_models_own_file_and_a_profile_by_depth():
    sea = roms().assign(dye=lambda sea: sea.x_rho**2)
    sea.to_netcdf("flow.nc")
    profile = xarray.DataArray([1.0, 51], {"depth": [5.0, 55]}, name="c")
    parameters = {"dye": {"file": "flow.nc", "variable": "dye"}, "c": profile}
    settings = {"parameters": parameters, "flow": {"file": "flow.nc", "layers": "all"}}
    assert_close(values_of("dye", **settings)[0, 0], sea.dye[1, 1:-1].values)
    assert_close(values_of("c", **settings)[:, 0, 0], [20, 1])
    with pytest.raises(InputError, match="placed by their coordinates"):
        values_of(np.ones((2, 5, 6)), **settings)


@pytest.mark.parametrize("make", [roms, polar])
def test_inspect_prints_a_flow_problem_that_runs(make):
    make().to_netcdf("flow.nc")
    printed = cli("inspect flow.nc")[0]
    Path("first.toml").write_text(printed)
    assert tomllib.loads(printed)["flow"]["file"].endswith("flow.nc")
    assert solve("first.toml").summary["fields"]["u"]["budget"]["start"] > 0
