"""Small files in the layouts of flow models, and ways to open them."""

from pathlib import Path

import numpy as np
import pytest
import xarray

from hoc_petsc import InputError
from hoc_petsc.problem.flow_table import open_flow

ALL = slice(None)
RADIUS = 6_371_000.0
DEGREE = RADIUS * np.pi / 180
HOURS = ("time", [0.0, 1.0], {"units": "hours since 2020-01-01"})


def opened(dataset=None, **table):
    if dataset is not None:
        dataset.to_netcdf("flow.nc")
    return open_flow({"file": "flow.nc"} | table, Path(), float)


def whole(dataset=None, frame=0, **table):
    output = opened(dataset, **table).output
    return output.cells(ALL, ALL), output.frame(frame, ALL, ALL)


def refused(dataset=None, **table):
    with pytest.raises(InputError) as refusal:
        opened(dataset, **table)
    return str(refusal.value)


def assert_close(found, expected, tolerance=1e-12):
    np.testing.assert_allclose(
        found, np.broadcast_to(expected, np.shape(found)), tolerance, tolerance
    )


def speed(dimensions, values, **attributes):
    return dimensions.split(), values, {"units": "m/s"} | attributes


def roms(rows=7, columns=8, transform=2):
    """Cells of 100 by 200 m, turned by 30 degrees. u is its face's number, plus 10 on top."""
    j, i = np.mgrid[:rows, :columns]
    place = (100 * i + 200j * j) * np.exp(1j * np.pi / 6)
    mask = np.ones((rows, columns))
    mask[3, 4] = 0
    s, s_w = np.array([-0.75, -0.25]), np.array([-1, -0.5, 0])
    u = np.arange(columns - 1.0) + np.reshape([0, 10], (2, 1, 1)) + np.zeros((2, 1, rows, 1))
    rho = "eta_rho", "xi_rho"
    return xarray.Dataset(
        {
            "u": speed("ocean_time s_rho eta_u xi_u", u),
            "v": speed("ocean_time s_rho eta_v xi_v", np.full((2, 2, rows - 1, columns), 0.5)),
            "zeta": (("ocean_time", *rho), np.reshape([0.0, 4], (2, 1, 1)) + 0 * mask),
            "h": (rho, 40 + 0 * mask),
            "mask_rho": (rho, mask),
            "x_rho": (rho, place.real),
            "y_rho": (rho, place.imag),
            "Cs_r": ("s_rho", -(s**2)),
            "Cs_w": ("s_w", -(s_w**2)),
            "hc": 10.0,
            "Vtransform": transform,
        },
        {"ocean_time": ("ocean_time", *HOURS[1:]), "s_rho": s, "s_w": s_w},
    )


def polar(names=("eastward_wind", "northward_wind"), u=3.0, v=0.0):
    """A stereographic map that is true at the pole, about 60 N and 60 E of its meridian."""
    distance = 2 * RADIUS * np.tan(np.radians(15))
    x = distance * np.sin(np.pi / 3) + 2e4 * np.arange(-5, 6)
    y = -distance * np.cos(np.pi / 3) + 2e4 * np.arange(-4, 5)
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "straight_vertical_longitude_from_pole": 0.0,
        "latitude_of_projection_origin": 90.0,
        "scale_factor_at_projection_origin": 1.0,
        "earth_radius": RADIUS,
    }
    components = {
        key: speed("y x", np.full((9, 11), value), standard_name=name, grid_mapping="map")
        for key, value, name in zip("uv", (u, v), names, strict=True)
    }
    lines = {"x": ("x", x / 1000, {"units": "km"}), "y": ("y", y / 1000, {"units": "km"})}
    return xarray.Dataset(components | {"map": ((), 0, mapping)}, lines)


def polar_degrees(dataset):
    """By the projection's own formulas."""
    x, y = np.meshgrid(1000 * dataset.x, 1000 * dataset.y)
    return np.degrees([np.arctan2(x, -y), np.pi / 2 - 2 * np.arctan(np.hypot(x, y) / 2 / RADIUS)])


def rotated():
    """The pole is at 40 N, 170 W, so the grid's origin is at 50 N, 10 E."""
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
        "earth_radius": RADIUS,
    }
    line, ones = np.arange(-4.0, 5), np.ones((9, 9))
    return xarray.Dataset(
        {
            "u": speed("rlat rlon", ones, standard_name="grid_eastward_wind", grid_mapping="pole"),
            "v": speed("rlat rlon", 0 * ones, standard_name="grid_northward_wind"),
            "pole": ((), 0, mapping),
        },
        {
            "rlon": ("rlon", line, {"standard_name": "grid_longitude", "units": "degrees"}),
            "rlat": ("rlat", line, {"standard_name": "grid_latitude", "units": "degrees"}),
        },
    )
