"""Data in time: frames, cycles, many files, restarts, and any number of ranks."""

import os
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from support import outcome, solve

from benchmarks.processes import on_ranks
from hoc_petsc import InputError, Problem, RunError, run
from hoc_petsc.data import series
from hoc_petsc.formulas.quantities import Formula
from hoc_petsc.studies.convergence import convergence

LINE = np.linspace(0, 1, 11)
SPEEDS = [0.1, 0.3, -0.1, 0.2, 0.25]


def write_day(day, speed, folder=".", line=LINE):
    """The names' order is not the days', and each file counts from its own midnight."""
    with netCDF4.Dataset(
        Path(folder, f"flow-{7 * day % 1009}.nc"), "w", format="NETCDF3_CLASSIC"
    ) as f:
        for name, values in {"time": [0.0], "y": line, "x": line}.items():
            f.createDimension(name, len(values))
            f.createVariable(name, "f8", name)[:] = values
        f["time"].units = f"hours since {np.datetime64('2020-01-01') + day}"
        f.createVariable("east", "f8", ("time", "y", "x"))[:] = speed / 86400


def drifting(days, **settings):
    east = {"file": str(Path("flow-*.nc").resolve()), "variable": "east"}
    return {
        "x": [0, 1], "y": [0, 1], "cells": [32, 12], "start": "2020-01-01", "end": f"{days} days",
        "parameters": {"east": east}, "velocity": ["east", "east/2"], "every": "1 day",
        "initial": "sin(2*pi*x)", "bounds": "none", **settings,
    }  # fmt: skip


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_wave_drifts_by_the_integral_of_the_daily_speeds(ranks):
    for day, speed in enumerate(SPEEDS):
        write_day(day, speed)
    jobs = [
        drifting(4, scheme=scheme, options={"matrix_free": free})
        for scheme in ("split", "unsplit")
        for free in (False, True)
    ]
    fields = [fields["u"] for _, fields in on_ranks(ranks, outcome, jobs)]
    distance = sum(SPEEDS) - (SPEEDS[0] + SPEEDS[-1]) / 2
    assert np.abs(fields - np.sin(2 * np.pi * (np.arange(32) / 32 - distance))).max() < 2e-3
    np.testing.assert_allclose(fields[::2], fields[1::2], rtol=0, atol=1e-12)


@pytest.mark.parametrize("ranks", [1, 4])
def test_a_stream_function_that_rises_across_the_seam_and_in_time_is_its_formula(ranks):
    x, y, t = np.arange(24) / 24, np.linspace(0, 1, 13), np.array([0, 0.04, 0.1])
    x, y, t = (xarray.DataArray(line, {n: line}) for n, line in {"x": x, "y": y, "time": t}.items())
    psi = (1 + 5 * t) * (x + np.sin(2 * np.pi * x) * y / 9)
    psi.rename("psi").to_netcdf("psi.nc")
    box = {
        "x": [0, 1],
        "y": [0, 1],
        "cells": [24, 12],
        "end": 0.1,
        "step": 0.005,
        "scheme": "split",
    }
    box |= {"initial": "sin(pi*y)**2*cos(2*pi*x)", "boundary": {"y": {"dirichlet": 0}}}
    stored = box | {"parameters": {"psi": {"file": Path("psi.nc").resolve()}}}
    jobs = [
        box | {"stream_function": "(1 + 5*t)*(x + sin(2*pi*x)*y/9)"},
        stored | {"stream_function": "psi"},
        stored | {"stream_function": "psi", "options": {"matrix_free": True}},
    ]
    first, *others = (fields["u"] for _, fields in on_ranks(ranks, outcome, jobs))
    np.testing.assert_allclose(others, [first] * 2, rtol=0, atol=1e-9)


def logged(times, values, formula="log", end=10, **keys):
    parameters = {"log": {"file": xarray.DataArray(values, {"time": times}), **keys}}
    settings = {"x": [0, 1], "cells": 4, "initial": 0, "end": end, "parameters": parameters}
    return Problem(**settings, source=formula)._model.equations[0].source


@pytest.mark.parametrize(
    ("formula", "linear"),
    [
        *((each, True) for each in ("log", "-log/9e4 + x", "where(x < 1, log*x, 2*log)")),
        *(
            (each, False)
            for each in ("log*log", "1/log", "abs(log)", "log + t", "where(log, 1, 2)")
        ),
    ],
)
def test_a_formula_knows_its_frames_and_whether_it_is_linear_between_them(formula, linear):
    source = logged([-5, -1, 3, 10, 12], [1.0, 2, 3, 4, 5], formula)
    assert source.linear_between_frames == linear
    assert source.frame_times(0, 10).tolist() == [-1, 3, 10]
    assert source.frame_times(3, 4).tolist() == [3, 10]


def test_a_part_of_a_formula_that_holds_data_is_a_formula_too():
    part = Formula("", logged([0, 10], [0.0, 5], "(log - 1)*u").node.arguments[0])
    assert part.variables == {"t"} and part.evaluate(t=np.array([2, 10])).tolist() == [0, 4]


@pytest.mark.parametrize(
    ("times", "values", "keys", "period"),
    [
        ([1, 2, 3, 4], [0.0, 4, 2, 0], {}, 3),
        ([1, 2, 3], [0.0, 4, 2], {}, 3),
        ([1, 2, 3], [0.0, 4, 2], {"period": 5}, 5),
    ],
)
def test_a_cycle(times, values, keys, period):
    source = logged(times, values, end=20, time="repeat", **keys)
    closing = (3 + 1 + period) / 2
    assert source.evaluate(t=2 * period + np.array([1.5, 2.5, closing])).tolist() == [2, 3, 1]
    assert source.frame_times(period + 1, 2 * period + 1).tolist() == [
        period + each for each in (1, 2, 3, period + 1)
    ]


def test_a_short_entry_in_a_long_log_arrives_whole_as_a_source_a_release_or_a_flux():
    Path("log.csv").write_text("time [min],load\n0,0\n600,0\n605,3\n610,0\n1440,0\n")
    box, log = {"x": [0, 1], "cells": 8, "initial": 0, "end": "1 day"}, {"file": "log.csv"}
    for use in (
        {"source": log},
        {"releases": [{"at": 0.3, "rate": log}]},
        {"boundary": {"x_lower": {"flux": log}, "x_upper": "wall"}},
    ):
        assert solve(**box, **use).summary["fields"]["u"]["mass"] == pytest.approx(900, rel=1e-11)


def test_many_files_leave_none_open_and_few_frames_in_memory():
    line = np.linspace(0, 1, 60)
    for day in range(80):
        write_day(day, day, line=line)
    open_files = len(os.listdir("/dev/fd"))
    east = Problem(**drifting(79))._model.equations[0].velocity[0]
    time = np.zeros(())
    bound = east.bind({"x": line, "y": line[:, None]}, {"t": time})
    bound()
    tracemalloc.start()
    for day in np.arange(0.5, 79):
        time[()] = 86400 * day
        assert bound()[3, 4] * 86400 == pytest.approx(day)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 40 * line.size**2 * 8 and len(os.listdir("/dev/fd")) == open_files


def test_only_the_part_that_covers_the_points_is_read_and_only_once_a_frame(monkeypatch):
    for day in range(3):
        write_day(day, day)
    east, reads, read = (
        Problem(**drifting(2))._model.equations[0].velocity[0],
        [],
        series.Series._read,
    )

    def counted(self, *arguments):
        reads.append((values := read(self, *arguments)).shape)
        return values

    monkeypatch.setattr(series.Series, "_read", counted)
    for time in np.linspace(0, 86400, 20):
        east.evaluate(x=np.array([0.21, 0.39]), y=np.array([[0.55], [0.58]]), t=time)
    assert reads == [(2, 3), (2, 3)]


def test_a_time_in_two_files_must_have_the_same_values_in_both():
    for day in range(3):
        write_day(day, 0.1)
    Path("flow-7.nc").rename("flow-again.nc")
    write_day(1, 0.1)
    solve(**drifting(2))
    write_day(1, 0.2)
    with pytest.raises(InputError, match="flow-7.nc and .*flow-again.nc: the time 2020-01-02"):
        solve(**drifting(2))


@pytest.mark.parametrize("scheme", ["split", "unsplit"])
def test_a_restart_goes_on_into_frames_that_came_later_but_not_from_other_data(scheme):
    settings = {"scheme": scheme, "step": "1 h", "every": "12 h"}
    for day in range(3):
        write_day(day, SPEEDS[day])
    solve(**drifting(1.5, **settings), options={"checkpoint": "half.nc"})
    for day in 3, 4:
        write_day(day, SPEEDS[day])
    resumed = solve(**drifting(4, **settings), options={"restart": "half.nc"}).gather()
    np.testing.assert_allclose(resumed, solve(**drifting(4, **settings)).gather(), atol=1e-14)
    write_day(1, 0.31)
    with pytest.raises(InputError, match="other data for velocity"):
        solve(**drifting(4, **settings), options={"restart": "half.nc"})


@pytest.mark.parametrize(
    "change",
    [
        {"capacity": 2},
        {"fluid": "x < 0.8"},
        {"form": "advective"},
        {"diffusivity": "0.02*x"},
        {"releases": [{"at": 0.5, "rate": 1}]},
        {"boundary": {"x": {"open": 1}}},
        {"start": "2020-01-02"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_knows_the_newer_settings(change):
    settings = {"x": [0, 1], "cells": 8, "velocity": [1], "diffusivity": "0.01*x", "initial": 1}
    settings |= {"boundary": {"x": {"open": 0}}, "start": "2020-01-01", "end": 0.1}
    solve(**settings, options={"checkpoint": "state.nc"})
    with pytest.raises(InputError, match="another problem"):
        solve(**settings | change, options={"restart": "state.nc"})


def damaged_on_the_way(settings):
    """The source cuts the fourth day's file short once the run is under way."""
    victim = Path(settings.pop("victim"))

    def source(x, t):
        if 0 < t < 3000 and x.min() == 0 and Path(victim.parent, "out.nc").exists():
            os.truncate(victim, 300)
        return 0 * x

    try:
        solve(**settings, source=source)
    except RunError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_file_damaged_later_stops_the_run_with_a_checkpoint_to_go_on_from(ranks):
    for day, speed in enumerate(SPEEDS):
        write_day(day, speed)
    files = {name: str(Path(name).resolve()) for name in ("out.nc", "state.nc", "flow-21.nc")}
    options = {"output": files["out.nc"], "checkpoint": files["state.nc"]}
    job = drifting(4, step="1 h", scheme="split")
    (message,) = on_ranks(
        ranks, damaged_on_the_way, [job | {"options": options, "victim": files["flow-21.nc"]}]
    )
    assert "flow-21.nc" in message
    with xarray.open_dataset("out.nc") as result:
        assert len(result.time) == 3 and np.isfinite(result.u).all()
    write_day(3, SPEEDS[3])
    job["source"] = lambda x, t: 0 * x
    resumed = solve(**job, options={"restart": "state.nc"}).gather()
    np.testing.assert_allclose(resumed, solve(**job).gather(), atol=1e-12)


def test_convergence_refines_past_the_grid_of_the_data():
    x = np.arange(16) / 16
    xarray.DataArray(1 + 0 * x, {"x": x}, name="c").to_netcdf("flow.nc")
    settings = {"x": [0, 1], "cells": 16, "end": 0.25, "step": "h/4", "limiter": "none"}
    problem = Problem(**settings, velocity={"file": "flow.nc"}, exact="sin(2*pi*(x - t))")
    rows = convergence(problem, ["12", "24", "48"], lambda each: run(each, progress=False))
    assert rows[-1]["order_max"] == pytest.approx(4, abs=0.1)
