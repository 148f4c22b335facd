"""Results and checkpoints on grids that are not plain boxes."""

import math
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from file_support import each, from_every_rank
from flow_files import LAYERS, bay, lambert
from support import outcome, solve

from benchmarks.processes import ROOT
from hoc_petsc import InputError

FIXTURES = ROOT / "tests" / "fixtures"
LINE = {"x": (0, 2), "cells": 16, "boundary": {"all": "wall"}, "initial": "1 + x", "end": 0}
BASIN = LINE | {"capacity": "2 + sin(t)", "velocity": ["-x*cos(t)/(2 + sin(t))"], "every": 0.25}
BASIN |= {"boundary": {"x_lower": "wall", "x_upper": {"open": 1}}, "end": 1, "step": 0.05}


def stored(settings, name="u.nc"):
    result = solve(**settings, options={"output": name})
    return result, xarray.load_dataset(name, decode_times=False)


def test_a_result_has_the_models_places_and_volumes():
    result, found = stored(bay())
    model = xarray.load_dataset("bay.nc").isel(eta_rho=slice(1, -1), xi_rho=slice(1, -1))
    for name, axis in ("lon", "x"), ("lat", "y"):
        np.testing.assert_allclose(found.u[name], model[f"{name}_rho"], rtol=1e-14)
        np.testing.assert_array_equal(result.coordinates[axis], found[name])
    water = ((model.zeta + model.h) / model.pm / model.pn).where(model.mask_rho > 0)
    np.testing.assert_allclose(found.volume[::2], water[:3], rtol=1e-6)
    assert (found.u.cell_measures, found.volume.units) == ("volume: volume", "m3")
    masses = found.u_mass.swap_dims(history="history_time")
    np.testing.assert_allclose((found.u * found.volume).sum(["x", "y"])[[0, -1]], masses[[0, -1]])
    assert result.summary["cells"] == [22, 24]


@pytest.mark.parametrize(
    ("settings", "volume"),
    [
        ({"x": {"nodes": [0, 0.1, 0.5, 0.6, 1.5, 2]}, "cells": None}, 2),
        ({"coordinates": "spherical"}, 4 / 3 * math.pi * 8),
        ({"coordinates": "cylindrical", "y": (0, 3)}, math.pi * 4 * 3),
        ({"capacity": 0.25}, 0.5),
    ],
)
def test_the_volumes_add_up_to_the_bodys(settings, volume):
    result, found = stored(LINE | settings | {"exact": "4 + x"})
    field = result.summary["fields"]["u"]
    assert float(found.volume.sum()) == pytest.approx(volume, rel=1e-13)
    assert float((found.u * found.volume).sum()) == pytest.approx(field["mass"], rel=1e-13)
    if "capacity" not in settings:
        assert field["error_l2"] == pytest.approx(3 * math.sqrt(volume), rel=1e-13)


def test_cut_cells_add_up_to_a_discs_area():
    """A chord of length h cuts off h³/12 of a unit disc, and the chords are shorter than 1.5 h."""
    disc = {"x": (-1.1, 1.1), "y": (-1.1, 1.1), "cells": 22, "fluid": "x*x + y*y < 1"}
    result, found = stored(LINE | disc)
    assert float(found.volume.sum()) == pytest.approx(math.pi, abs=2 * math.pi * 0.15**2 / 12)
    mass = result.summary["fields"]["u"]["mass"]
    assert float((found.u * found.volume).sum()) == pytest.approx(mass, rel=1e-13)


def test_gdal_places_a_result_by_its_longitudes_and_latitudes():
    rasterio = pytest.importorskip("rasterio")
    from rasterio.vrt import WarpedVRT

    stored(bay(initial="x + 2*y", end=0))
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        raster = rasterio.open("NETCDF:u.nc:u")
    with raster, WarpedVRT(raster, crs="EPSG:4326") as warped:
        values = warped.read(1)
        rows, columns = np.nonzero(np.isfinite(values))
        lon, lat = np.array(warped.xy(rows, columns))
    # A cell is at most 0.007° by 0.004°.
    assert len(rows) > 100 and np.abs(values[rows, columns] - lon - 2 * lat).max() < 0.015


def test_a_plain_box_has_no_volumes_and_fields_share_theirs_if_they_can():
    assert "volume" not in stored(LINE)[1]
    fields = {name: {"initial": 1} for name in "abc"}
    fields["c"]["capacity"] = 3
    found = stored(LINE | {"initial": None, "fields": fields}, "system.nc")[1]
    assert found.b.cell_measures == "volume: a_volume"
    np.testing.assert_allclose(found.c_volume, 3 * found.a_volume)


def test_volumes_are_not_taken_for_the_field_by_a_run_that_begins_from_a_result():
    first, _ = stored(LINE | {"capacity": 2})
    second = solve(**LINE | {"initial": {"file": str(Path("u.nc").resolve())}})
    np.testing.assert_array_equal(second.gather(), first.gather())


def test_gdal_places_a_projected_result():
    rasterio = pytest.importorskip("rasterio")
    from rasterio.warp import transform

    found = stored(lambert(refine=2))[1]
    np.testing.assert_allclose(found.x[:2], [-500_500, -499_500])
    with rasterio.open("NETCDF:u.nc:u") as raster:
        assert raster.bounds == pytest.approx((-501e3, -1e3, -477e3, 19e3))
        rows, columns = np.indices(raster.shape).reshape(2, -1)
        places = raster.xy(rows, columns)
        lon, lat = np.array(transform(raster.crs, "+proj=longlat +R=6371000", *places))
        np.testing.assert_allclose(raster.read(1).ravel(), lon + 2 * lat, rtol=1e-9)


def test_ranks_write_the_same_thinned_file():
    problem = bay(layers="all", refine=2, end="10 min", every=None)
    whole = stored(problem)[1]
    each(3, outcome, [problem | {"stride": [3, 5, 2], "options": {"output": "thin.nc"}}])
    thin = xarray.load_dataset("thin.nc", decode_times=False)
    expected = whole.isel(x=slice(0, None, 3), y=slice(0, None, 5), z=slice(0, None, 2))
    for name in "lon", "lat", "height", "volume", "u":
        np.testing.assert_allclose(thin[name], expected[name], rtol=1e-9, atol=1e-9)
    depth = xarray.load_dataset("bay.nc").h[1:-1, 1:-1]
    np.testing.assert_allclose(whole.height[-1, ::2, ::2], -depth / LAYERS / 2, rtol=1e-6)


def _coordinates_everywhere(settings):
    return from_every_rank(solve(**settings).coordinates["x"].shape)


def test_idle_ranks_have_a_curved_grids_coordinates():
    problem = lambert(window={"x": [5.2, 5.21], "y": [62.7, 62.71]})
    assert each(3, _coordinates_everywhere, [problem]) == [[(5, 5)] * 3]


@pytest.mark.parametrize(("before", "after"), [(1, 3), (2, 1)])
def test_a_restart_between_frames_is_the_uninterrupted_run(before, after):
    cases = [(bay(step="2 min"), "30 min"), (bay(step="2 min", layers="all"), "90 min")]
    cases.append((BASIN, 0.5))

    def jobs(is_first, **options):
        return [
            problem
            | ({"end": middle} if is_first else {})
            | {"options": {key: f"{number}-{name}.nc" for key, name in options.items()}}
            for number, (problem, middle) in enumerate(cases)
        ]

    whole = [outcome(job) for job in jobs(False, output="whole")]
    each(before, outcome, jobs(True, output="parts", checkpoint="state"))
    os.link("0-parts.nc", "same.nc")
    resumed = each(after, outcome, jobs(False, output="parts", restart="state"))
    assert os.path.samefile("0-parts.nc", "same.nc")
    for number, pair in enumerate(zip(resumed, whole, strict=True)):
        found, expected = (summary["fields"]["u"] for summary, _ in pair)
        assert found["budget"] == pytest.approx(expected["budget"], abs=1e-10 * expected["mass"])
        assert abs(found["mass_error"]) < 1e-13 * expected["mass"]
        found, expected = (xarray.load_dataset(f"{number}-{n}.nc") for n in ("parts", "whole"))
        np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-10)
        np.testing.assert_allclose(found.volume, expected.volume, rtol=1e-13)


@pytest.mark.parametrize("end", [0.5, 1])
def test_a_restart_has_the_volumes_of_its_time(end):
    solve(**BASIN | {"end": 0.5}, options={"output": "u.nc", "checkpoint": "c.nc"})
    options = {"output": "thin.nc", "restart": "c.nc"}
    resumed = solve(**BASIN | {"end": end, "stride": 2}, options=options)
    found = xarray.load_dataset("thin.nc")
    np.testing.assert_allclose(found.volume[:, 1], (2 + np.sin(found.time)) / 8, rtol=1e-14)
    whole = solve(**BASIN | {"end": end})
    masses = [each.summary["fields"]["u"]["mass"] for each in (resumed, whole)]
    assert masses[0] == pytest.approx(masses[1], rel=1e-13)


def test_a_checkpoint_of_another_flow_is_refused():
    problem = bay(end="10 min")
    solve(**problem, options={"checkpoint": "c.nc"})
    changes = {
        "flow.refine: 1 there, 2 here": {"refine": 2},
        "flow model's frames": {"file": bay("other.nc", 1.001)["file"]},
        "other data for the flow model's frames": {"layers": "surface"},
        "flow model's cells": {"window": {"x": [-19.84, -19.82]}},
        "carrying flow of u": {"carried": False},
    }
    for words, change in changes.items():
        with pytest.raises(InputError, match=words):
            solve(**problem | change, options={"restart": "c.nc"})
    solve(**bay("moved.nc", end="70 min"), options={"restart": "c.nc"})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x": {"nodes": "s + s**3"}}, "another spacing along x"),
        ({"x": (0, 2)}, "spacing along x: given only there"),
        ({"coordinates": "spherical"}, "coordinates: cylindrical there, spherical here"),
    ],
)
def test_a_checkpoint_of_other_cells_is_refused(change, words):
    problem = LINE | {"x": {"nodes": "s + s**2"}, "coordinates": "cylindrical"}
    solve(**problem, options={"checkpoint": "c.nc"})
    with pytest.raises(InputError, match=words):
        solve(**problem | change, options={"restart": "c.nc"})


@pytest.mark.parametrize("version", [2, 3])
def test_the_samples_of_each_format_restart_and_gain_volumes(version):
    shutil.copytree(FIXTURES / f"format-{version}", ".", dirs_exist_ok=True)
    kept = xarray.load_dataset("result.nc")
    result = solve("problem.toml", options={"restart": "checkpoint.nc", "output": "result.nc"})
    found = xarray.load_dataset("result.nc")
    assert len(found.time) == 5 and found.format_version == 3
    np.testing.assert_array_equal(found.u[:3], kept.u)
    mass = float((found.u * found.volume)[-1].sum())
    assert mass == pytest.approx(result.summary["fields"]["u"]["mass"], rel=1e-13)
