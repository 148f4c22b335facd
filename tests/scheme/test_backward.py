"""Backward runs: what a forward run from A reads at B, a backward one from B reads at A."""

import math

import netCDF4
import numpy as np
import pytest
import xarray
from aquifers import flopy_grid, flow_of
from file_support import cli
from flow_files import bay
from support import outcome, report, solve

import hoc_petsc
from benchmarks.processes import on_ranks

LINE = {"x": (0, 1), "cells": 64, "end": 0.5, "diffusivity": 0.05, "velocity": ["0.5 + x*t"]}
PLANE = {"x": (0, 1), "y": (0, 1), "cells": 32, "end": 0.5, "diffusivity": 0.03}
PLANE |= {"velocity": [0.6, 0], "boundary": {"all": {"open": 3}}}


def readings(problem, source, sensor, names=("u", "u")):
    """Forward, less what the sensor reads without the release; and backward."""

    def read(start, end, way, amount, **changes):
        kind = "rate" if problem["end"] == "steady" else "mass"
        release = {"at": start, kind: amount, "field": names[::way][0]}
        result = solve(**problem | changes, releases=[release], probes={"sensor": end})
        return result.summary["fields"][names[::way][1]]["probes"]["sensor"]["last"]

    empty = {} if "fields" in problem else {"initial": 0}
    forward = read(source, sensor, 1, 1, **empty) - read(source, sensor, 1, 0, **empty)
    return forward, read(sensor, source, -1, 1, direction="backward")


def test_a_turning_flow_with_decay_gives_the_exact_gaussian():
    field = report(
        **PLANE | {"velocity": [0.6, "0.8*t"], "diffusivity": 0.01, "cells": 48},
        source="7 - u",
        releases=[{"at": [0.7, 0.6], "mass": 1}],
        probes={"origin": [0.4, 0.5]},
        direction="backward",
    )
    assert field["centre_of_mass"] == pytest.approx([0.4, 0.5], abs=1e-3)
    height = math.exp(-0.5) / (4 * math.pi * 0.01 * 0.5)
    assert field["probes"]["origin"]["last"] == pytest.approx(height, rel=0.02)


@pytest.mark.parametrize("form", ["conservative", "advective"])
@pytest.mark.parametrize(
    "sides",
    [
        ({"dirichlet": 1}, "outflow"),
        ({"open": 1}, {"gradient": 0}),
        ({"gradient": 0.3}, {"flux": "0.2 - 0.9*u"}),
        ({"flux": 1}, "wall"),
    ],
)
def test_reciprocity_at_each_kind_of_side(sides, form):
    problem = LINE | {
        "form": form,
        "boundary": dict(zip(("x_lower", "x_upper"), sides, strict=True)),
    }
    for places in ([0.125], [0.25]), ([0.625], [0.875]):
        forward, backward = readings(problem | {"cells": 128}, *places)
        assert backward == pytest.approx(forward, rel=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        LINE | {"capacity": "1 + x*sin(3*t)/2", "boundary": {"x": {"open": 0}}},
        LINE | {"capacity": "1 + x", "storage": "1 + (1 + x)*u", "diffusivity": "0.03 + t/10"},
        LINE | {"velocity": None, "flux": ["(0.5 + x)*u"], "boundary": {"x": {"open": 0}}},
        LINE | {"velocity": [lambda x, t: 0.5 + x * t], "source": lambda x, t: x * t},
        LINE | {"velocity": ["1 + x"], "end": "steady", "boundary": {"x": {"open": 1}}},
        PLANE | {"wells": [{"at": [0.5, 0.4], "flow": "-0.2*t"}], "project": True},
        PLANE | {"dispersivity": [0.1, 0.02], "velocity": [0.6, "t/2"]},
        PLANE | {"fluid": "hypot(x - 0.5, y - 0.25) > 0.15", "project": True,
                 "boundary": {"all": {"open": 0}, "solid": {"flux": "1 - u"}}},
    ],
)  # fmt: skip
def test_reciprocity_with_each_term(settings):
    axes = 1 + ("y" in settings)
    forward, backward = readings(settings, [0.375, 0.5][:axes], [0.625, 0.5625][:axes])
    assert backward == pytest.approx(forward, rel=0.01)


def test_couplings_run_the_other_way():
    shared = {"velocity": [0.6], "diffusivity": 0.03, "initial": 0}
    fields = {
        "parent": shared | {"source": "-2*parent", "capacity": 0.4},
        "daughter": shared | {"source": "(1 + t)*parent - daughter", "capacity": "1 + x*(1 - x)"},
    }
    problem = {"x": (0, 1), "cells": 64, "end": 0.5, "fields": fields}
    forward, backward = readings(problem, [0.25], [0.5], ("parent", "daughter"))
    assert backward == pytest.approx(forward, rel=0.01)


def test_reciprocity_in_a_flow_from_a_file():
    times, nodes = np.array([0, 0.1, 0.5, 0.9]), np.linspace(0, 1, 5)
    speeds = xarray.DataArray(np.outer([0, 2, 0.5, 9], 1 + nodes), {"t": times, "x": nodes})
    problem = LINE | {"velocity": [speeds], "boundary": {"x": {"open": 0}}}
    forward, backward = readings(problem, [0.125], [0.75])
    assert backward == pytest.approx(forward, rel=0.01)


def test_reciprocity_in_a_tide():
    problem = bay(diffusivity=60, end="2.5 h")
    del problem["initial"]
    forward, backward = readings(problem, [-19.83, 55], [-19.82, 55.003])
    assert backward == pytest.approx(forward, rel=0.01)


def centre(name, layer, row, column):
    grid = flopy_grid(name)
    place = [grid.xcellcenters[row, column], grid.ycellcenters[row, column]]
    return place + [grid.zcellcenters[layer, row, column]] * (grid.nlay > 1)


def test_reciprocity_in_an_aquifer_with_a_pump_and_storage():
    """Between two clouds, as its 189 cells resolve no point. The limiter would cut even those."""
    problem = {"flow": flow_of("valley"), "capacity": 0.1, "diffusivity": 2, "end": 200}
    for way, cell in ("forward", (2, 2, 3)), ("backward", (2, 3, 7)):
        x, y, _ = centre("valley", *cell)
        cloud = f"exp(-((x - ({x}))**2 + (y - ({y}))**2)/3000)"
        files = {"output": f"{way}.nc"}
        result = solve(**problem, direction=way, initial=cloud, limiter="none", options=files)
        # The flow crosses whole cells about once a day, and films fifty times.
        assert result.summary["steps"] < 1000
    ahead, back = (xarray.load_dataset(f"{way}.nc") for way in ("forward", "backward"))
    first, last = (float((ahead.volume[n] * ahead.u[n] * back.u[-1 - n]).sum()) for n in (0, -1))
    assert first == pytest.approx(last, rel=0.01)


def test_all_that_is_upstream_of_a_sensor_reaches_it_in_the_water_that_is_left():
    """Of the marsh's 4 m3 a day, 2 evaporate on the way."""
    probes = {"up": centre("marsh", 0, 0, 1), "down": centre("marsh", 0, 0, 11)}
    sensor = [{"at": centre("marsh", 0, 0, 8), "rate": 1}]
    problem = {"flow": flow_of("marsh", refine=3), "end": "steady", "direction": "backward"}
    found = report(**problem, releases=sensor, probes=probes)["probes"]
    assert found["up"]["last"] == pytest.approx(1 / 2, rel=1e-3) and found["down"]["last"] < 1e-5


def test_a_wells_capture_zone():
    """Far upstream it is Q / v wide, and what is let go in it is mixed into the pumped Q."""
    problem = {"x": (-6, 2), "y": (-3, 3), "cells": (64, 48), "end": "steady", "diffusivity": 0.01}
    problem |= {"velocity": ["1 - x/pi/(x*x + y*y + 1e-9)", "-y/pi/(x*x + y*y + 1e-9)"]}
    problem |= {"wells": [{"at": [0, 0], "flow": -2}], "releases": [{"at": [0, 0], "rate": 1}]}
    result = solve(**problem, boundary={"all": {"open": 0}}, direction="backward", project=True)
    upstream = 2 * result.gather()[:, 4]
    # No grid resolves the well, so the streamlines that meet in it get unequal shares.
    assert upstream[24] == pytest.approx(1, abs=0.02) and upstream[[0, 8, 40]].max() < 0.01
    # The dividing streamline is y = 1 - atan(y/5.5)/pi.
    assert upstream.sum() / 8 == pytest.approx(2 * 0.9458, rel=0.02)


SEARCH = PLANE | {"cells": 16, "direction": "backward", "start": 1, "end": 1.5, "every": 0.2}
SEARCH |= {"releases": [{"at": [0.75, 0.5], "mass": 1}], "probes": {"up": [0.5, 0.5]}}
SEARCH |= {"maps": ["time_of_max", "arrival"], "threshold": 1, "velocity": [0.6, "t - 1.25"]}


def test_files_give_the_users_times_and_a_restart_goes_on():
    result = solve(**SEARCH | {"step": 0.025}, options={"output": "whole.nc"})
    peak = result.summary["fields"]["u"]["probes"]["up"]["time_of_max"]
    assert result.summary["time"] == 1 and 1 < peak < 1.4
    assert result.gather("u_time_of_max")[8, 8] == pytest.approx(peak, abs=0.025)
    with netCDF4.Dataset("whole.nc") as file:
        assert file["time"][:].tolist() == [1.5, 1.3, 1.1, 1]
        assert file["history_time"][[0, -1]].tolist() == [1.5, 1]
        assert file["u_arrival"][8, 12] == 1.5
    files = {"output": "parts.nc", "checkpoint": "state.nc"}
    solve(**SEARCH | {"step": 0.025, "start": 1.3}, options=files)
    again = solve(**SEARCH | {"step": 0.025}, options=files | {"restart": "state.nc"})
    np.testing.assert_allclose(again.gather(), result.gather(), atol=1e-13)
    with netCDF4.Dataset("parts.nc") as file:
        assert file["time"][:].tolist() == [1.5, 1.3, 1.1, 1]
    cli("plot whole.nc")
    with pytest.raises(hoc_petsc.InputError, match="direction"):
        solve(**SEARCH | {"direction": None, "initial": 0}, options={"restart": "state.nc"})


def test_ranks_agree():
    ((_, fields),) = on_ranks(3, outcome, [SEARCH | {"options": {"matrix_free": True}}])
    np.testing.assert_allclose(fields["u"], solve(**SEARCH).gather(), atol=1e-11)


@pytest.mark.parametrize(
    ("key", "value"),
    [("source", "-u*u"), ("source", "where(u > 0, -1, 0)"), ("source", lambda u: -u)]
    + [("diffusivity", "1 + u"), ("storage", "u + sqrt(u)"), ("flux", ["u*u/2"])],
)
def test_a_nonlinear_problem_is_refused_by_name(key, value):
    with pytest.raises(hoc_petsc.InputError, match=f"equation.{key}.*nonlinear"):
        hoc_petsc.Problem(**LINE | {"velocity": None, key: value}, direction="backward")


def test_a_message_gives_the_users_time():
    with pytest.raises(hoc_petsc.InputError, match=r"t = 0\.[12]"):
        solve(**LINE | {"diffusivity": "t - 0.2"}, initial="x", direction="backward")
