"""What `inspect` prints is a problem file that runs."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from support import solve

from hoc_petsc.cli import main


def field(value, units="m/s", **lines):
    shape = [len(line) for line in lines.values()]
    return xarray.DataArray(np.full(shape, float(value)), lines, attrs={"units": units})


def daily_currents():
    for day in np.arange("2002-01-01", "2002-01-04", dtype="M8[D]"):
        east = field(
            30,
            "cm/s",
            time=[day.astype("M8[ns]")],
            depth=[0.5, 10],
            lat=np.arange(-40, -30.0),
            lon=np.arange(20, 32.0),
        ).where(lambda a: a.lon + a.lat < -6)
        xarray.Dataset(
            {"uo": east, "vo": east, "thetao": east.assign_attrs(units="degC")}
        ).to_netcdf(f"sea-{day}.nc")


def global_wind():
    east = field(10, latitude=np.arange(90, -91.0, -15), longitude=np.arange(0, 360.0, 15))
    xarray.Dataset({"u10": east, "v10": 0 * east}).to_netcdf("wind.nc")


def tank():
    line = np.arange(6.0)
    east = field(1, time=[5.0, 6.0], z=line, y=line, x=line)
    xarray.Dataset({"Ux": east, "Uy": east, "Uz": east}).to_netcdf("tank.nc")


def components_apart():
    faces, centres = np.arange(9.0), np.arange(8) + 0.5
    field(1, y=centres, x=faces).rename("vozocrtx").to_netcdf("U.nc")
    field(1, y=faces, x=centres).rename("vomecrty").to_netcdf("V.nc")


def vectors():
    rows = (f"{x};{y};{'' if x == y == 2 else 1};0,5\n" for x in range(8) for y in range(7))
    Path("piv.csv").write_text("x [mm];y [mm];u [mm/s];v [mm/s]\n" + "".join(rows))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (
            daily_currents,
            ["3 frames from 2002-01-01", "30 to 30 cm/s", "valid(east)", "sea-2002-01-*"],
        ),
        (global_wind, ['x = "periodic"', 'coordinates = "lonlat"']),
        (tank, ["flow_z"]),
        (components_apart, ["vomecrty"]),
        (vectors, ["1 of 56 values", "from 0 to 7 mm"]),
        (
            lambda: field(4, "K", y=np.arange(5), x=np.arange(6)).to_netcdf("heat.nc"),
            ["diffusivity"],
        ),
        (lambda: Path("log.csv").write_text("Date,Load\n2016-01-14,1\n2016-01-15,\n"), ["missing"]),
        (lambda: np.save("start.npy", np.ones((6, 7))), ["cells = [6, 5]"]),
    ],
)
def test_the_printed_problem_runs(write, words, capfd):
    write()
    assert main(["inspect", *map(str, Path().iterdir())]) == 0
    printed = capfd.readouterr().out
    assert all(each in printed for each in words), printed
    Path("elsewhere").mkdir()
    Path("elsewhere/problem.toml").write_text(printed)
    summary = solve("elsewhere/problem.toml").summary
    assert summary["steps"] > 0 and summary["fields"]["u"]["mass"] > 0


def test_a_file_that_cannot_be_read_is_an_input_error(capfd):
    Path("broken.nc").write_bytes(b"CDF\x01 and no more")
    assert main(["inspect", "broken.nc"]) == main(["inspect", "absent.nc"]) == 2
    assert "broken.nc" in capfd.readouterr().err


@pytest.mark.parametrize("units", ["hPa", "Pa", "millibars"])
@pytest.mark.parametrize("plane", [("lat", "lon"), ("y", "x")])
def test_of_pressure_levels_it_takes_the_one_nearest_the_ground(units, plane, capfd):
    east = field(10, level=[1.0, 500, 1000], **dict.fromkeys(plane, np.arange(6.0)))
    east.level.attrs["units"] = units
    xarray.Dataset({"u": east, "v": east, "w": east}).to_netcdf("air.nc")
    assert main(["inspect", "air.nc"]) == 0
    assert capfd.readouterr().out.count("select = { level = 1000.0 }") == 2


@pytest.mark.parametrize(
    ("name", "attributes", "words"),
    [
        ("nv", {}, "mesh of triangles"),
        ("links", {"cf_role": "face_node_connectivity"}, "mesh of triangles"),
        ("links", {}, "unstructured"),
    ],
)
def test_a_mesh_is_named_and_gets_no_problem(name, attributes, words, capfd):
    nodes = {each: ("node", np.random.default_rng(0).random(9)) for each in ("x", "y", "u", "v")}
    corners = ("cell", "three"), np.arange(24).reshape(8, 3) % 9, attributes
    xarray.Dataset(nodes | {name: corners, "area": ("cell", np.ones(8))}).to_netcdf("mesh.nc")
    assert main(["inspect", "mesh.nc"]) == 2
    printed, errors = capfd.readouterr()
    assert words in errors and "[equation]" not in printed
