"""A problem in days or years is the same problem as in seconds."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from flow_files import bay
from support import report, solve

from hoc_petsc import InputError, Problem
from hoc_petsc.data.cf.dates import time_unit
from hoc_petsc.data.cf.units import value_factor
from hoc_petsc.output.pictures import plot_result
from hoc_petsc.output.pictures.time_axis import time_from
from hoc_petsc.output.stored import open_stored

DAY = 86400
TANK = {"x": (0, 1), "cells": 4, "initial": 0}


def test_durations_and_dates_are_in_the_unit():
    source = "where(t < shut, 2, 0)"
    run = solve(
        **TANK, unit="days", start="2024-02-28", end="2024-03-02", source=source,
        parameters={"shut": "36 h"}, releases=[{"at": [0.5], "mass": 5, "time": "2024-03-01"}],
    )  # fmt: skip
    assert run.summary["time"] == 3
    assert run.summary["fields"]["u"]["mass"] == pytest.approx(2 * 1.5 + 5, rel=1e-12)


@pytest.mark.parametrize(
    ("units", "factor"),
    [("m/s", DAY), ("knots", 1852 * 24), ("kg/day", 1), ("kg S/yr", 1 / 365.25), ("1/h", 24)]
    + [("cm2/s", 1e-4 * DAY), ("m2 s-2", DAY**2), ("ft", 0.3048), ("mg/L", 1), ("days", 1)],
)
def test_values_are_converted_to_the_unit(units, factor):
    assert value_factor(units, True, time_unit("d")) == pytest.approx(factor, rel=1e-13)


@pytest.mark.parametrize(
    ("times", "attributes"),
    [([0, 48], {"units": "hours"}), ([0, 2], {}), ([24, 72], {"units": "hours since 2024-01-01"})],
)
def test_data_are_placed_in_the_unit(times, attributes):
    load = xarray.DataArray([0.0, 4.0], {"time": ("time", times, attributes)}, "time")
    load.assign_attrs(units="kg/h").to_dataset(name="load").to_netcdf("load.nc")
    timed = TANK | {"unit": "days", "start": "2024-01-02"}
    rising = {"file": "load.nc"}
    assert report(**timed, source=rising, end=2)["mass"] == pytest.approx(4 * 24)
    for period in 4, "96 h":
        cycle = rising | {"time": "repeat", "period": period}
        assert report(**timed, source=cycle, end=8)["mass"] == pytest.approx(16 * 24)


def test_an_ocean_model_runs_alike_in_hours():
    seconds = solve(**bay(diffusivity=2, end="1 h", step="2 min")).gather()
    hours = solve(**bay(diffusivity=7200, end=1, step="2 min", unit="h")).gather()
    assert np.nanmax(abs(hours - seconds)) < 1e-10 < 0.1 < np.nanmax(seconds)


@pytest.mark.parametrize(("unit", "end"), [("days", 730.5), ("years", 2), ("weeks", 730.5 / 7)])
def test_a_result_has_cf_times_and_is_read_back(unit, end):
    timed = TANK | {"unit": unit, "start": "2020-01-01", "end": "2 years", "source": 1}
    solve(**timed, probes={"tap": [0.5]}, options={"output": "tank.nc"})
    assert xarray.load_dataset("tank.nc").time[-1] == np.datetime64("2021-12-31T12:00")
    with open_stored(Path("tank.nc"), "result") as stored:
        assert stored.times[-1] == pytest.approx(end)
        assert time_from("2021-12-31 12:00", stored.epoch, stored.unit) == pytest.approx(end)
    plot_result(Path("tank.nc"), Path("tap.png"), series="probes")
    # As data, the result rises to `end` over the run.
    fed = timed | {"source": {"file": "tank.nc", "variable": "u"}}
    assert report(**fed)["mass"] == pytest.approx(end**2 / 2)


def test_a_restart_keeps_the_unit():
    timed = TANK | {"unit": "years", "start": "2020-01-01", "source": 1}
    solve(**timed, end=1, options={"output": "tank.nc", "checkpoint": "tank.chk"})
    with pytest.raises(InputError, match="time.unit: years there, days here"):
        solve(**timed | {"unit": "days"}, end=2, options={"restart": "tank.chk"})
    solve(**timed, end=2, options={"output": "tank.nc", "restart": "tank.chk"})
    with open_stored(Path("tank.nc"), "result") as stored:
        assert stored.times.tolist() == [0, 1, 2]


def test_slips_are_named():
    with pytest.raises(InputError, match="time.unit: unknown unit 'dayz'.*days"):
        Problem(**TANK, end=1, unit="dayz")
    with pytest.raises(InputError, match="in metres and days, write 172800"):
        Problem(**TANK, end=1, unit="days", velocity=["2 m/s"])
