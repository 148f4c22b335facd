"""Files that follow CF, on maps and on curved grids."""

from itertools import product

import numpy as np
import pytest
import xarray
from model_files import (
    ALL,
    DEGREE,
    HOURS,
    assert_close,
    opened,
    polar,
    polar_degrees,
    refused,
    roms,
    rotated,
    speed,
    whole,
)


def with_longitudes(dataset):
    longitude, latitude = polar_degrees(dataset)
    bare = dataset.drop_vars(["map", "x", "y"])
    return bare.assign_coords(lon=(("y", "x"), longitude), lat=(("y", "x"), latitude))


@pytest.mark.parametrize("change", [lambda each: each, with_longitudes])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("falls", [False, True])
def test_an_east_wind_is_turned_onto_a_polar_map(change, transposed, falls):
    wind = polar().isel(y=slice(None, None, -1 if falls else 1))
    longitude, latitude = polar_degrees(wind)
    wind = change(wind)
    cells, frame = whole(wind.transpose() if transposed else wind)
    assert_close(cells.x, longitude)
    assert_close(cells.y, latitude)
    assert_close(cells.widths, 2e4 * (1 + np.sin(np.radians(latitude))) / 2, 1e-8)
    # The faces of the middle cell lie 10 km from it.
    x, y = 1000 * polar().x.values[5], 1000 * polar().y.values[4]
    assert_close(frame.velocity[0][0, 4, 6], 3 * -y / np.hypot(x + 1e4, y), 1e-8)
    ahead = -1 if falls else 1
    assert_close(frame.velocity[1][0, 5, 5], ahead * 3 * x / np.hypot(x, y + ahead * 1e4), 1e-8)
    assert "east and north, and are turned" in opened().notes[1]


@pytest.mark.parametrize("change", [lambda each: each, with_longitudes])
def test_a_wind_along_the_grid_is_not_turned_and_points_to_the_higher_index(change):
    frame = whole(change(polar(("x_wind", "y_wind"), 3, 4).isel(y=slice(None, None, -1))))[1]
    assert_close(frame.velocity[0], 3)
    assert_close(frame.velocity[1], -4)


def test_a_file_that_does_not_say_which_way_is_refused_until_the_problem_does():
    assert 'velocity = { east = "u", north = "v" }' in refused(polar(("", "")))
    assert_close(whole(velocity={"x": "u", "y": "v"})[1].velocity[0], 3)
    assert_close(
        whole(velocity={"east": "u", "north": "v"})[1].velocity[0][0, 4, 5:7].mean(), 1.5, 1e-5
    )


def test_a_rotated_pole():
    cells, frame = whole(rotated())
    assert_close(cells.x[0, :, 4], 10)
    assert_close(cells.y[0, :, 4], np.arange(46, 55))
    assert_close(cells.widths[0][0, :, 2], DEGREE * np.cos(np.radians(np.arange(-4, 5))), 1e-7)
    assert_close(frame.velocity[0], 1)
    assert "where its pole is" in refused(rotated().drop_vars("pole"))


def test_a_mapping_that_contradicts_the_longitudes_is_not_used():
    longitude, latitude = polar_degrees(polar())
    flow = opened(
        polar().assign_coords(lon=(("y", "x"), longitude + 1), lat=(("y", "x"), latitude))
    )
    assert flow.output.grid_mapping is None and "does not agree" in flow.notes[-1]
    assert_close(flow.output.cells(ALL, ALL).x, longitude + 1)


def plane(x, y, u=0.0, v=0.0):
    components = {
        name: speed("j i", value + 0 * x, standard_name=f"{axis}_wind")
        for name, value, axis in (("u", u, "x"), ("v", v, "y"))
    }
    return xarray.Dataset(components, {"x": (("j", "i"), x), "y": (("j", "i"), y)})


def test_widths_and_face_velocities_are_of_fourth_order_on_an_annulus():
    errors = []
    for count in 16, 32:
        angle, log_radius = np.mgrid[:count, :count] / count
        radius = np.exp(log_radius)
        cells, frame = whole(plane(radius * np.cos(angle), radius * np.sin(angle), 1 / radius))
        faces = np.exp(-(np.arange(1, count) - 0.5) / count)
        misses = [
            *(np.array(cells.widths) * count / radius - 1),
            frame.velocity[0][..., 1:-1] - faces,
        ]
        errors.append([np.abs(each).max() for each in misses])
    assert np.log2(np.divide(*errors)).min() > 3.8 and not opened().warnings


def test_widths_stay_near_the_spacing_where_it_jumps():
    x, y = np.meshgrid(np.cumsum([1.0] * 6 + [10] * 6), np.arange(5.0) / 2)
    assert_close(whole(plane(x, y))[0].widths[0], [1] * 5 + [5.5] + [10] * 6)


def test_a_sheared_grid_warns():
    y, x = np.mgrid[:6.0, :6.0]
    (warning,) = opened(plane(x + y, y)).warnings
    assert "45 degrees from a right angle" in warning


def sea(longitudes=range(10), latitudes=range(8)):
    """u is 2 at the surface, and falls by 0.1 with each metre."""
    depth = np.array([0.0, 10, 20])
    u = 2 - 0.1 * depth[:, None, None] + np.zeros((2, 1, len(latitudes), len(longitudes)))
    return xarray.Dataset(
        {"uo": speed("time depth lat lon", u), "vo": speed("time depth lat lon", 1 + 0 * u)},
        {"time": HOURS, "depth": ("depth", depth, {"units": "m"})}
        | {"lat": np.array(latitudes, float), "lon": np.array(longitudes, float)},
    )


def test_layers_at_fixed_depths_over_a_shoal():
    shoal = sea()
    shoal.uo[:, 2, 3, 3] = np.nan
    cells, frame = whole(shoal, layers="all")
    assert cells.heights.ravel().tolist() == [-20, -10, 0]
    assert frame.thickness[:, 3, 2:4].tolist() == [[10, 0], [10, 10], [5, 5]]
    assert_close(whole(layers="mean")[1].velocity[0][0, 3, 2:4], [20 / 25, 20 / 20])
    assert_close(whole(layers={"depth": 12})[1].velocity[0][0, 3, 2:4], [0.8, 1])
    assert_close(whole(layers="surface")[1].velocity[0], 2)
    assert_close(whole(layers={"index": 1})[1].velocity[0], 1)
    assert "from 0 to 25 m down" in refused(layers={"depth": 30})


def test_a_global_grid_has_no_poles_and_a_window_may_cross_its_seam():
    globe = sea(range(0, 360, 10), range(90, -91, -10))
    globe["uo"] = globe.uo * 0 + (globe.lon + 180) % 360 - 180
    globe.uo.attrs["units"] = "cm/s"
    flow = opened(globe, layers="surface")
    assert flow.output.shape == (1, 17, 36) and "circles the globe" in flow.warnings[0]
    assert flow.output.cells(ALL, ALL).x[0, 0].tolist() == list(range(0, 360, 10))
    cells, frame = whole(layers="surface", window={"x": [-30, 20]})
    assert cells.x[0, 0].tolist() == list(range(-30, 21, 10))
    assert_close(frame.velocity[0], np.arange(-35, 26, 10) / 100)
    assert_close(frame.velocity[1], -1)


def test_longitudes_do_not_jump_at_the_date_line():
    cells = whole(sea([177, 178, 179, -180, -179, -178]), layers="surface")[0]
    assert np.diff(cells.x[0, 0]).tolist() == [1] * 5
    assert_close(cells.widths[0][0, 0], DEGREE, 1e-7)


def test_a_c_grid_with_a_file_for_each_component():
    centres = 10 * np.arange(6.0) + 5
    faces = np.zeros((6, 1)) + centres - 5
    xarray.Dataset({"u": speed("y x", faces)}, {"y": centres, "x": centres - 5}).to_netcdf("u.nc")
    xarray.Dataset({"v": speed("y x", faces.T + 10)}, {"y": centres + 5, "x": centres}).to_netcdf(
        "v.nc"
    )
    cells, frame = whole(file=["u.nc", "v.nc"])
    assert (cells.x[0, 0, 0], cells.y[0, 0, 0], cells.x.shape) == (5, 15, (1, 5, 5))
    assert frame.velocity[0][0, 0].tolist() == [0, 10, 20, 30, 40, 50]
    assert frame.velocity[1][0, :, 0].tolist() == [10, 20, 30, 40, 50, 60]


def test_meshes_and_several_flows_are_named():
    mesh = xarray.Dataset(
        {"nv": (("three", "cell"), np.ones((3, 5), int)), "u": ("cell", np.ones(5))}
    )
    assert "mesh of triangles" in refused(mesh)
    two = sea().assign(utide=lambda each: each.uo, vtide=lambda each: each.vo)
    assert '["uo", "vo"] or ["utide", "vtide"]' in refused(two, layers="surface")


@pytest.mark.parametrize("layers", ["all", "mean", {"depth": 12}])
@pytest.mark.parametrize("make", [roms, sea])
def test_values_do_not_depend_on_the_blocks(make, layers):
    random, dataset = np.random.default_rng(1), make()
    for name in dataset.keys() & {"u", "v", "uo", "vo", "h", "zeta"}:
        dataset[name].values *= random.uniform(0.2, 1, dataset[name].shape)
    if make is sea:
        dataset.uo[:, 1:, 3:5, 4] = np.nan
    output = opened(dataset, layers=layers).output

    def arrays(rows, columns):
        cells, frame = output.cells(rows, columns), output.frame(1, rows, columns)
        return [cells.x, cells.y, *cells.widths, cells.wet, *frame.velocity, frame.thickness]

    expected = arrays(ALL, ALL)
    for rows, columns in product([slice(0, 1), slice(1, 5)], [slice(0, 4), slice(4, 6)]):
        for part, own in zip(arrays(rows, columns), expected, strict=True):
            if own is not None:
                own = own[:, rows.start :, columns.start :]
                np.testing.assert_array_equal(part, own[:, : part.shape[1], : part.shape[2]])
