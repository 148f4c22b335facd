"""NetCDF as models write it. Every file holds one known function, which must come back."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray
from support import orders, solve

import hoc_petsc
from hoc_petsc import InputError, Problem, RunWarning
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.problem.files.reports import data_notes

X, Y = np.linspace(0, 8000, 9), np.array([0.0, 700, 2000, 3500, 6000])
LINE = np.arange(5.0)
HOURS = np.array([0.0, 1, 3])
BOX = {"x": [500, 7500], "y": [100, 5900], "cells": [7, 5], "boundary": {"all": "wall"}}
DATES = {"start": "2016-01-14", "end": "3 h"}
POINTS = {"x": np.array([500, 1234.5, 7500]), "y": np.array([100, 4321.0, 5900]), "t": 5000.0}


def truth(x, y, t):
    """Linear in each of x, y and t, so that linear interpolation is exact."""
    return (1 + x / 8000) * (2 - y / 5000) * (1 + t / 7200)


def flow():
    coordinates = {
        "time": ("time", HOURS, {"units": "hours since 2016-01-14 00:00:00"}),
        "y": ("y", Y, {"units": "m"}),
        "x": ("x", X, {"units": "m"}),
    }
    values = truth(X, Y[:, None], 3600 * HOURS[:, None, None])
    return xarray.DataArray(values, coordinates, list(coordinates), "c", {"units": "m s-1"})


def source_of(data, **settings):
    return Problem(**BOX | DATES | settings, initial=0, source=data)._model.equations[0].source


def with_attributes(array, **attributes):
    return array.assign_coords({k: array[k].assign_attrs(v) for k, v in attributes.items()})


def in_kilometres(array):
    array = array.assign_coords(x=("x", X / 1000, {"units": "km"}))
    return (100 * array).assign_attrs(units="centimeter second-1")


def by_attributes(array):
    named = array.rename(x="a", y="b", time="c0")
    return with_attributes(named, a={"axis": "X"}, b={"standard_name": "projection_y_coordinate"})


def like_roms(array):
    x, y = np.meshgrid(X, Y)
    named = array.drop_vars(["x", "y"]).rename(x="xi_rho", y="eta_rho", time="ocean_time")
    plane = "eta_rho", "xi_rho"
    return named.assign_coords(x_rho=(plane, x), y_rho=(plane, y))


def with_levels(array):
    depths = xarray.DataArray([1, 5], {"depth": np.float32([0.494, 47.37])})
    return (array * depths).expand_dims("member").assign_attrs(array.attrs).rename("c")


def timed(units, values, **more):
    return lambda array: array.assign_coords(time=("time", values, {"units": units, **more}))


LAYOUTS = {
    "plain": (lambda a: a, {}),
    "transposed": (lambda a: a.transpose("x", "time", "y"), {}),
    "falling": (lambda a: a[::-1, ::-1, ::-1], {}),
    "kilometres": (in_kilometres, {}),
    "attributes": (by_attributes, {}),
    "usual names": (lambda a: a.rename(x="XC", y="yt_ocean", time="time_counter"), {}),
    "named axes": (lambda a: a.rename(x="p", y="q"), {"axes": {"x": "p", "y": "q"}}),
    "roms": (like_roms, {"axes": {"x": "xi_rho", "t": "ocean_time"}}),
    "select": (with_levels, {"select": {"depth": 0}}),
    "select by formula": (with_levels, {"select": {"depth": "2*0.247"}}),
    "index": (with_levels, {"index": {"depth": 0}}),
    "zone": (timed("minutes since 2016-1-13 18:0:0 -6:00", 60 * HOURS), {}),
    "bare hour": (timed("hours since 2016-01-13 06", 18 + HOURS), {}),
    "single days": (timed("days since 2000-01-01", np.float32(5857 + HOURS / 24)), {}),
    "360 days": (timed("hours since 2015-12-30", 14 * 24 + HOURS, calendar="360_day"), {}),
    "no leap": (timed("days since 2012-01-14", 1460 + HOURS / 24, calendar="noleap"), {}),
    "undated": (timed("h", HOURS), {}),
    "wrong units": (lambda a: (100 * a).assign_attrs(units="K"), {"units": "cm/s"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_function(layout):
    change, keys = LAYOUTS[layout]
    change(flow()).to_netcdf("flow.nc")
    with xarray.open_dataarray("flow.nc", chunks={}) as lazy:
        for file in ["flow.nc", lazy][: 1 if layout == "single days" else 2]:
            values = source_of({"file": file, **keys}).evaluate(**POINTS)
            np.testing.assert_allclose(values, truth(**POINTS), rtol=1e-13)


@pytest.mark.parametrize("limits", [{}, {"valid_range": np.float32([-125, 160])}])
def test_packed_integers_and_their_fill_value(limits):
    gappy = flow().where(flow().x < 8000).assign_attrs(limits)
    packing = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 5.0, "_FillValue": -32767}
    gappy.to_netcdf("flow.nc", encoding={"c": packing})
    source = source_of({"file": "flow.nc", "missing": -1})
    assert source.evaluate(x=3000, y=700, t=0) == pytest.approx(truth(3000, 700, 0), abs=5e-4)
    assert source.evaluate(x=8000, y=700, t=0) == -1


@pytest.mark.parametrize(
    ("units", "kind", "factor"),
    [
        *((each, "speed", 1) for each in ("meter second-1", "m s**-1", "M/S", "m.s-1", "ms-1")),
        *((each, "speed", 1) for each in ("metres per second", "m s^-1", "m/sec", "m s⁻¹")),
        ("cm s-1", "speed", 0.01),
        ("knots", "speed", 1852 / 3600),
        ("km/h", "speed", 1 / 3.6),
        ("m/day", "speed", 1 / 86400),
        ("Kilometers", "length", 1000),
        ("ft", "length", 0.3048),
        ("m2 s-1", "diffusivity", 1),
        *((each, "other", 1) for each in ("C", "mM", "AU", "kg m-3", "psu", "9**9**9", "degC")),
    ],
)
def test_units(units, kind, factor):
    assert measure_of(units)[:2] == (kind, pytest.approx(factor, rel=1e-14))


@pytest.mark.parametrize(
    "longitudes",
    [
        np.arange(0.0, 360, 2),
        np.arange(-180.0, 181, 2),
        np.r_[330.0:360:2, 0:31:2],
        np.r_[0.0:31:2, 330:360:2],
    ],
    ids=["from 0", "from -180, closed", "across 0", "across 0, sorted"],
)
@pytest.mark.parametrize("shift", [0, 360])
def test_longitudes_wrap(longitudes, shift):
    values = xarray.DataArray((longitudes + 180) % 360 - 180, {"lon": longitudes})
    source = source_of(values, x=[shift - 20, shift + 20])
    x = np.array([-20, -1.5, -0.25, 0, 7.3])
    np.testing.assert_allclose(source.evaluate(x=x + shift), x, atol=1e-12)


@pytest.mark.parametrize(("method", "order"), [("nearest", 1), ("linear", 2), ("cubic", 4)])
@pytest.mark.parametrize("periodic", [False, True])
def test_orders_of_interpolation_on_lines_and_at_scattered_points(method, order, periodic):
    def wave(x, y):
        return np.sin(2 * np.pi * x + 1) * np.exp(y)

    x, y = np.random.default_rng(1).random((2, 150))
    x = 1.2 * x - 0.1 if periodic else x
    errors = []
    for count in 20, 40, 80:
        xs, ys = np.linspace(0, 1, count, endpoint=not periodic), np.linspace(0, 1, count) ** 1.2
        data = xarray.DataArray(wave(xs, ys[:, None]), {"y": ys, "x": xs})
        sides = {"all": "wall", "x": "periodic" if periodic else "wall"}
        source = source_of(
            {"file": data, "interpolation": method}, x=[0, 1], y=[0, 1], boundary=sides
        )
        on_lines = source.evaluate(x=x[:, None], y=y)
        np.testing.assert_allclose(source.evaluate(x=x, y=y), on_lines.diagonal(), atol=1e-14)
        errors.append(np.sqrt(np.mean((on_lines - wave(x[:, None], y)) ** 2)))
    assert orders(errors) == pytest.approx(order, abs=0.35)


def test_like_takes_what_staggered_components_both_cover():
    faces, centres = np.arange(9.0), np.arange(8) + 0.5
    east = xarray.DataArray(np.add.outer(centres, 0 * faces), {"YC": centres, "XG": faces})
    north = xarray.DataArray(np.add.outer(0 * faces, centres), {"YG": faces, "XC": centres})
    xarray.Dataset({"U": east, "V": north}).to_netcdf("flow.nc")
    velocity = [{"file": "flow.nc", "variable": name} for name in "UV"]
    settings = {"like": "flow.nc", "velocity": velocity, "initial": 0, "end": 1}
    model = Problem(**settings, boundary={"all": "wall"})._model
    assert [(a.lower, a.upper, a.cells) for a in model.axes] == [(0.5, 7.5, 7)] * 2
    assert [each.evaluate(x=1.2, y=3.4) for each in model.equations[0].velocity] == [3.4, 1.2]
    narrow = Problem(**settings, x=[1, 6], boundary={"all": "wall"})._model
    assert [axis.cells for axis in narrow.axes] == [5, 7]
    with pytest.raises(InputError, match="name y_lower, y_upper"):
        Problem(**settings, boundary={"x": "wall"})


@pytest.mark.parametrize("closed", [False, True])
def test_like_on_a_periodic_axis_is_one_period(closed):
    x = np.linspace(0, 2, 16 + closed, endpoint=closed)
    data = xarray.DataArray(np.sin(np.pi * x + 1), {"x": x})
    (axis,) = Problem(like=data, initial=data, boundary={"x": "periodic"}, end=0)._model.axes
    assert (axis.lower, axis.upper, axis.cells) == (0, 2, 16)


def unstructured(array):
    return array.stack(node=("y", "x")).reset_index("node")


def curvilinear(array):
    bent = like_roms(array)
    return bent.assign_coords(x_rho=bent.x_rho + 0.1 * bent.y_rho)


@pytest.mark.parametrize(
    ("change", "keys", "settings", "words"),
    [
        (None, {"variable": "uo"}, {}, "no variable 'uo': set 'variable' to one of c"),
        (with_levels, {}, {}, "select = { depth = 0.494 }"),
        (with_levels, {"select": {"depth": 50}}, {}, "it has 0.494, 47.37"),
        (with_levels, {"index": {"depth": 2}}, {}, "positions 0 to 1"),
        (None, {"select": {"level": 1}}, {}, "no dimension 'level'"),
        (curvilinear, {}, {}, "curvilinear"),
        (unstructured, {}, {}, "x and y share node"),
        (None, {}, {"x": [-1, 7000]}, "from 0 to 8000, but the box needs x from -1 to 7000"),
        (None, {}, {"end": "4 h"}, "to 2016-01-14 03:00, but the run needs 2016-01-14 00:00 to"),
        (None, {}, {"coordinates": "lonlat", "x": [0, 9], "y": [0, 9]}, "is in m"),
        (lambda a: a[[0, 2, 1]], {}, {}, "out of order"),
        (lambda a: a[:, [0, 2, 1, 3, 4]], {}, {}, "y neither rises nor falls"),
        (lambda a: a.assign_attrs(units="degC"), {}, {}, "'degC', which are no speed"),
        (timed("months since 2016-01-01", HOURS), {}, {}, "differ in length"),
        (lambda a: a.drop_vars("time"), {}, {}, "no times"),
        (lambda a: a.drop_vars(["x", "y"]), {}, {}, "no coordinates"),
        (lambda a: a.where(a < 9), {}, {}, "at x = 6500, y = 100, 2016-01-14 03:00: give its gaps"),
    ],
)
def test_bad_files_are_refused_before_the_first_step(change, keys, settings, words):
    (change or (lambda a: a))(flow()).to_netcdf("flow.nc")
    with pytest.raises(InputError) as refusal:
        solve(**BOX | DATES | settings, initial=0, velocity=[{"file": "flow.nc", **keys}, 0])
    assert "flow.nc" in str(refusal.value) and words in str(refusal.value)


def test_a_side_needs_data_only_on_itself_and_a_branch_only_where_it_is_taken():
    edge = flow().where(flow().x < 2000).sel(x=slice(0, 3000))
    sides = {"all": "wall", "x_lower": {"dirichlet": edge}}
    ends = solve(**BOX | DATES | {"boundary": sides}, diffusivity=1, initial=0).gather()[:, 0]
    np.testing.assert_allclose(ends, truth(500, np.linspace(100, 5900, 6), 10800), rtol=1e-13)
    settings = BOX | {"start": "2016-01-14", "end": 0}
    settings["parameters"] = {"c": flow().where(flow().x < 2000)}
    assert solve(**settings, initial="where(x < 1000, c, 7)").gather()[0, 1] == 7
    with pytest.raises(InputError, match="missing"):
        solve(**settings, initial="c > 0")


def warnings_of(**settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RunWarning)
        values = hoc_petsc.run(Problem(**settings), progress=False).gather()
    return values, " ".join(str(each.message) for each in caught)


def test_one_value_for_each_node_is_still_taken_node_for_node_with_a_warning():
    values = np.arange(25.0).reshape(5, 5)
    line = np.arange(5.0)
    stored = xarray.DataArray(values.T, {"lon": 10 + line, "lat": line}, attrs={"units": "cm"})
    stored.rename("u").to_netcdf("start.nc")
    box = {"x": [0, 4], "y": [0, 4], "cells": 4, "boundary": {"x": "wall", "y": "wall"}, "end": 0}
    for initial in {"file": "start.nc"}, stored:
        taken, said = warnings_of(**box, initial=initial)
        np.testing.assert_array_equal(taken, values)
        assert "lon, from 10 to 14, disagrees with the box" in said and "cm, are not conv" in said
    taken, said = warnings_of(
        **box | {"x": [10, 14]}, initial={"file": "start.nc", "interpolation": "linear"}
    )
    assert not said and np.allclose(taken, values / 100)


def test_without_dates_a_velocity_takes_its_last_frame_and_says_so():
    flow().to_netcdf("flow.nc")
    settings = BOX | {"initial": 0, "end": 60, "boundary": {"all": {"open": 0}}}
    for keys, time in ({}, 10800), ({"time": "last"}, 10800), ({"time": "interpolate"}, 30):
        velocity = [{"file": "flow.nc", **keys}, 0]
        east = Problem(**settings, velocity=velocity)._model.equations[0].velocity[0]
        assert east.evaluate(x=900, y=800, t=30) == pytest.approx(truth(900, 800, time))
        assert ("last of its frames" in warnings_of(**settings, velocity=velocity)[1]) == (not keys)


@pytest.mark.parametrize(
    ("lines", "words"),
    [({"lon": LINE}, 'coordinates = "lonlat"'), ({"depth": LINE}, "grows downwards")],
)
def test_a_speed_that_does_not_go_with_its_axis_is_warned_of(lines, words):
    speed = {
        "file": xarray.DataArray(LINE, lines, attrs={"units": "m/s"}),
        "axes": {"x": min(lines)},
    }
    assert words in warnings_of(x=[0, 4], cells=4, initial=0, end=0, velocity=speed)[1]


def test_initial_data_are_the_last_frame_or_with_dates_those_at_the_start():
    for times, time in ({"end": 0}, 10800), ({"start": "2016-01-14 02:00", "end": 0}, 7200):
        assert solve(**BOX | times, initial=flow()).gather()[0, 0] == pytest.approx(
            truth(500, 100, time)
        )


def test_the_run_lists_what_it_took_and_converted():
    in_kilometres(with_levels(flow())).to_netcdf("flow.nc")
    source = {"file": "flow.nc", "select": {"depth": 0}}
    (note,) = data_notes(Problem(**BOX | DATES, initial=0, source=source)._model)
    for words in (
        "c in flow.nc",
        "depth = 0.494",
        "from km",
        "centimeter second-1 to m/s",
        "3 frames",
    ):
        assert words in note


def test_times_as_text_and_coordinates_with_a_time_dimension_as_wrf_has_them():
    with netCDF4.Dataset("wrf.nc", "w") as file:
        for name, size in {"Time": None, "n": 19, "south_north": 5, "west_east": 9}.items():
            file.createDimension(name, size)
        stamps = [list(f"2016-01-14_0{hour:.0f}:00:00") for hour in HOURS]
        file.createVariable("Times", "S1", ("Time", "n"))[:] = np.array(stamps, "S1")
        everywhere = "Time", "south_north", "west_east"
        for name, values in {"XLONG": X / 1000, "XLAT": Y[:, None] / 1000, "U10": flow()}.items():
            file.createVariable(name, "f8", everywhere)[:] = np.broadcast_to(values, (3, 5, 9))
    source = source_of({"file": "wrf.nc"}, x=[1, 7], y=[1, 5], coordinates="lonlat")
    assert source.evaluate(x=2.5, y=3, t=100) == pytest.approx(truth(2500, 3000, 100))
