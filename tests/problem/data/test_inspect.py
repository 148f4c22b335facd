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
