"""Data beside a solid, and arrays between their nodes."""

import numpy as np
import pytest
import xarray
from support import outcome, solve

from benchmarks.processes import on_ranks
from hoc_petsc import InputError, Problem

LINE = np.arange(9.0)
BOX = {"x": [0, 8], "y": [0, 8], "boundary": {"all": "wall"}, "end": 1, "initial": 0}


def labelled(values):
    coordinates = {"time": [0.0, 0.5, 1], "y": LINE, "x": LINE}
    return xarray.DataArray(values, dict(list(coordinates.items())[-values.ndim :]))


@pytest.mark.parametrize("method", ["linear", "cubic", "nearest"])
@pytest.mark.parametrize("fluid", ["valid(c)", "valid(c) and x + y < 9.3"])
def test_wherever_data_are_valid_they_are_finite_and_unmixed_with_gaps(method, fluid):
    random = np.random.default_rng(3)
    values = np.where(random.random((3, 9, 9)) < 0.15, np.nan, 5.0)
    parameters = {"c": {"file": labelled(values), "interpolation": method}}
    model = Problem(**BOX, cells=21, parameters=parameters, fluid=fluid, source="c")._model
    x, y = 8 * random.random((2, 3000))
    wet = model.fluid.evaluate(x=x, y=y) != 0
    found = model.equations[0].source.evaluate(x=x, y=y, t=np.linspace(0, 1, 5)[:, None])
    assert 0.2 < wet.mean() < 0.8 and np.abs(found[:, wet] - 5).max() < 1e-13
    if fluid == "valid(c)":
        on_data = model.fluid.evaluate(x=LINE, y=LINE[:, None])
        np.testing.assert_array_equal(on_data, np.isfinite(values).all(axis=0))


def test_what_a_file_holds_in_the_solid_does_not_reach_the_fluid():
    data = labelled(np.where(LINE > 5.5, 999.0, 1.0) + 0 * LINE[:, None])
    result = solve(**BOX, cells=20, fluid="x < 5.9", source=data).gather()
    # The coast cuts the cell of node 15, which lies in the solid.
    assert np.abs(result[:, :16] - 1).max() < 1e-13 and np.isnan(result[:, 16:]).all()


def test_a_gap_is_refused_in_the_fluid_and_only_there():
    data = labelled(np.where(LINE > 5.5, np.nan, 1.0) + 0 * LINE[:, None])
    assert np.nanmin(solve(**BOX, cells=16, fluid="x < 5.9", source=data).gather()) > 0.999
    with pytest.raises(InputError, match="at x = 6, y = 0"):
        solve(**BOX, cells=16, fluid="x < 6.1", source=data)


def test_a_depth_from_a_file_gives_the_coast_and_the_capacity():
    depth = labelled(np.where(LINE > 5.5, np.nan, 1 + LINE) + 0 * LINE[:, None])
    settings = BOX | {"initial": 1, "parameters": {"depth": depth}}
    summary = solve(**settings, cells=8, fluid="depth > 0", capacity="depth").summary
    assert summary["fields"]["u"]["mass"] == pytest.approx(8 * (0.5 + 2 + 3 + 4 + 5 + 6))


def test_three_ranks_agree_with_one_on_a_coast_from_a_changing_flow():
    speeds = 1 + np.random.default_rng(5).random((3, 9, 9))
    speeds[:, 6:, :3] = np.nan
    east = {"file": labelled(speeds), "interpolation": "cubic"}
    job = BOX | {"cells": [36, 12], "parameters": {"east": east}, "fluid": "valid(east)"}
    job |= {"velocity": ["east", "east/3"], "boundary": {"all": {"open": 1}}, "limiter": "bounds"}
    ((_, shared),) = on_ranks(3, outcome, [job], 100)
    alone = solve(**job).gather()
    assert np.isnan(alone).any() and np.nanmax(alone) > 0.5
    np.testing.assert_allclose(shared["u"], alone, rtol=0, atol=1e-11)


def test_an_array_is_exact_on_its_nodes_linear_between_them_and_wraps():
    values = np.random.default_rng(4).random((5, 4)) + 1
    settings = BOX | {"cells": 4, "boundary": {"y": "wall"}}
    model = Problem(**settings, diffusivity=values, capacity=values, fluid=values > 1.1)._model
    x, y = 2 * np.arange(4), 2 * np.arange(5)[:, None]
    np.testing.assert_array_equal(model.fluid.evaluate(x=x, y=y), values > 1.1)
    model = Problem(**settings, diffusivity=values)._model
    nu = model.equations[0].diffusivity[1]
    np.testing.assert_array_equal(nu.evaluate(x=x, y=y), values)
    np.testing.assert_allclose(nu.evaluate(x=x - 1, y=y), (values + np.roll(values, 1, 1)) / 2)
