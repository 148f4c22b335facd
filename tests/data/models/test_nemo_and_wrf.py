"""NEMO's and WRF's files."""

import numpy as np
import pytest
import xarray
from model_files import DEGREE, HOURS, assert_close, opened, refused, speed, whole

CELLS = "y", "x"


def write_nemo(**mesh):
    """Cells of 0.1 degree on the equator, with one of land. Layers are 2 and 6 m thick."""
    latitude, longitude = 0.1 * np.mgrid[:6, :7] + np.reshape([-0.3, 20], (2, 1, 1))
    u = np.arange(1.0, 8) * np.reshape([1, 2], (2, 1, 1)) + np.zeros((2, 1, 6, 1))
    v = np.ones_like(u)
    u[..., 3, 2:4] = v[..., 2:4, 3] = 0
    for name, values, east, north in ("u", u, 0.05, 0), ("v", v, 0, 0.05):
        xarray.Dataset(
            {f"{name}o": speed(f"time depth{name} y x", values)},
            {
                "time": HOURS,
                f"depth{name}": (f"depth{name}", [1.0, 5], {"units": "m", "positive": "down"}),
                "nav_lon": (CELLS, longitude + east),
                "nav_lat": (CELLS, latitude + north),
            },
        ).to_netcdf(f"grid_{name}.nc")
    xarray.Dataset({"glamt": (CELLS, longitude), "gphit": (CELLS, latitude)} | mesh).to_netcdf(
        "mesh.nc"
    )


@pytest.mark.parametrize("table", [{}, {"grid": "mesh.nc"}])
def test_nemo_has_u_on_the_east_face_and_land_where_nothing_flows(table):
    write_nemo()
    cells, frame = whole(file="grid_?.nc", layers="surface", **table)
    assert_close(cells.x[0, 0], 20.1 + 0.1 * np.arange(6), 1e-8)
    assert_close(cells.widths[1], 0.1 * DEGREE, 1e-6)
    assert np.argwhere(~cells.wet[0]).tolist() == [[2, 2]]
    assert frame.velocity[0][0, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_nemos_partial_steps_keep_the_flow_through_a_face():
    thickness = np.reshape([2.0, 6], (2, 1, 1)) + np.zeros((6, 7))
    thickness[1, :, 2] = 3
    widths = {name: (CELLS, np.full((6, 7), 11e3)) for name in ("e1t", "e2t")}
    write_nemo(e3t_0=(("z", *CELLS), thickness), tmask=(("z", *CELLS), 1 + 0 * thickness), **widths)
    cells, frame = whole(file="grid_?.nc", grid="mesh.nc", layers="all")
    assert_close(cells.widths[0], 11e3)
    assert_close(cells.heights[:, 0, :2], [[-5, -3.5], [-1, -1]])
    assert_close(frame.velocity[0][:, 0, 1] * [4.5, 2], [4 * 3, 2 * 2])
    frame = whole(file="grid_?.nc", grid="mesh.nc", layers="mean")[1]
    assert_close(frame.velocity[0][0, 0, 1] * frame.thickness[0, 0, :2].mean(), 4 * 3 + 2 * 2)


def test_nemos_layers_follow_the_sea():
    write_nemo(e3t_1d=("z", [2.0, 6, 9]))
    height = ("time", *CELLS), np.full((2, 6, 7), 2.0)
    xarray.Dataset({"zos": height}, {"time": HOURS}).to_netcdf("grid_t.nc")
    table = {"file": "grid_?.nc", "grid": "mesh.nc", "layers": "all"}
    assert_close(whole(**table)[1].thickness[:, 0, 0], [7.5, 2.5])
    moving = ("time", "deptht", *CELLS), np.full((2, 2, 6, 7), 4.25)
    xarray.Dataset({"e3t": moving}, {"time": HOURS}).to_netcdf("grid_t.nc")
    assert_close(whole(**table)[1].thickness[:, 0, 0], 4.25)


def test_nemos_files_must_belong_together():
    write_nemo(glamt=(CELLS, 21 + 0.1 * np.mgrid[:6, :7][1]))
    assert "cut alike" in refused(file="grid_?.nc", grid="mesh.nc", layers="surface")
    assert "give the U and V files" in refused(file="grid_u.nc", layers="surface")
    xarray.load_dataset("grid_v.nc").isel(time=[0]).to_netcdf("grid_v.nc")
    assert "the same times" in refused(file="grid_?.nc", layers="surface")


def wrf():
    """Mercator's map, true at the equator, about 60 N: there a cell is half as wide."""
    y, x = 1e4 * np.mgrid[-3:4, -4:4] / 6_370_000
    latitude = np.arctan(np.sinh(y + np.arcsinh(np.tan(np.pi / 3))))
    cells = "Time south_north west_east"

    def fixed(values):
        return cells.split(), np.array([values, values], "f4")

    u = np.arange(9.0) + np.reshape([0, 10], (2, 1, 1)) + np.zeros((2, 1, 7, 1))
    return xarray.Dataset(
        {
            "Times": ("Time", np.array(["2020-01-01_00:00:00", "2020-01-01_03:00:00"], "S")),
            "XLONG": fixed(np.degrees(x) + 5),
            "XLAT": fixed(np.degrees(latitude)),
            "MAPFAC_M": fixed(1 / np.cos(latitude)),
            "U": speed("Time bottom_top south_north west_east_stag", u),
            "V": speed("Time bottom_top south_north_stag west_east", np.ones((2, 2, 8, 8))),
            "U10": speed(cells, np.arange(8.0) + np.zeros((2, 7, 1))),
            "V10": speed(cells, np.zeros((2, 7, 8))),
        },
        attrs={"DX": 1e4, "DY": 1e4, "MAP_PROJ": 3, "STAND_LON": 5.0, "MOAD_CEN_LAT": 60.0}
        | {"TRUELAT1": 0.0, "TRUELAT2": 0.0},
    )


def test_wrfs_winds_and_map_factors():
    cells, frame = whole(wrf(), layers={"index": 1})
    assert_close(cells.widths[0][0, 3], 5e3, 1e-6)
    assert_close([cells.x[0, 3, 4], cells.y[0, 3, 4]], [5, 60], 1e-6)
    assert_close(frame.velocity[0], 10 + np.arange(9))
    assert_close(whole(layers="surface")[1].velocity[0], np.arange(9) - 0.5)
    flow = opened(layers="surface")
    assert flow.frame_times(0, 1, None).tolist() == [0, 10800]
    assert flow.output.grid_mapping["grid_mapping_name"] == "mercator"
    assert "they offer" in refused(layers="all")


def test_a_moving_nest_is_refused():
    nest = wrf()
    nest.XLONG[1] += 0.1
    assert "moving nest" in refused(nest, layers="surface")
