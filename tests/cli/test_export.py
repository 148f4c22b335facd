"""What `export` writes, as pandas, GDAL and shapely read it."""

import json
import math
from pathlib import Path

import model_files
import numpy as np
import pandas
import pyproj
import pytest
import shapely
import xarray
from file_support import cli, cli_refusal
from flow_files import bay, lambert
from support import solve

rasterio = pytest.importorskip("rasterio")

BOX = {"x": (0, 2), "y": (0, 1), "cells": (8, 4), "boundary": {"all": "wall"}, "end": 0}
BOX |= {"initial": "x + 2*y"}


def kept(problem, **settings):
    return solve(**problem | settings, options={"output": "u.nc", "overwrite": True})


def pixels(options="--time 0", crs=None):
    """The first band's valid pixels: x, y and the value."""
    cli(f"export u.nc {options} --output u.tif --overwrite")
    with rasterio.open("u.tif") as raster:
        values = raster.read(1)
        rows, columns = np.nonzero(np.isfinite(values))
        places = raster.xy(rows, columns)
        if crs:
            places = pyproj.Transformer.from_crs(raster.crs, crs, always_xy=True).transform(*places)
    return *np.array(places), values[rows, columns]


def outline(options=""):
    cli(f"export u.nc --outline {options} --overwrite")
    (feature,) = json.loads(Path("u-outline.geojson").read_text())["features"]
    shape = shapely.geometry.shape(feature["geometry"])
    assert shape.is_valid and all(each.exterior.is_ccw for each in shape.geoms)
    return shape, feature["properties"]


def test_tables_have_true_samples_and_names_that_stay_text():
    names = ["=1+1", "007", 'Bodø, "north"', "1-2"]
    kept(
        BOX, initial=1, source=2, units="mg/L", unit="days", start="2024-02-28", end=2, step=0.5,
        probes=dict.fromkeys(names, [1, 0.5]), regions={"@west": "x < 0.5"},
    )  # fmt: skip
    tables = {}
    for name in "probes", "regions", "budget":
        cli(f"export u.nc --{name}")
        tables[name] = pandas.read_csv(f"u-{name}.csv", parse_dates=["date (UTC)"])
    probes = tables["probes"]
    assert list(probes.series.unique()) == [f"u at {name} (mg/L)" for name in names]
    np.testing.assert_allclose(probes.value, 1 + 2 * probes["t (days)"])
    assert len(probes) == 4 * 5 and str(probes["date (UTC)"][3]) == "2024-02-29 12:00:00"
    assert set(tables["regions"].series) == {"mass of u in @west"}
    np.testing.assert_allclose(tables["regions"].value, 0.5 + np.arange(5) / 2)
    last = tables["budget"].groupby("series").value.last()
    assert last["budget of u: source"] == pytest.approx(8) and last["mass of u"] == pytest.approx(
        10
    )


def test_a_box_has_a_pixel_round_each_node():
    kept(BOX, fluid="x < 1.6", coast="stepped", precision="single")
    x, y, values = pixels()
    np.testing.assert_allclose(values, x + 2 * y)
    assert len(values) == 7 * 5
    pixels("--time 0 --crs EPSG:32633")
    with rasterio.open("u.tif") as raster:
        assert raster.crs.to_epsg() == 32633 and raster.res == (0.25, 0.25)


def test_a_map_of_times_keeps_its_unit_and_its_place_east_of_the_date_line():
    sea = {"x": (340, 342), "y": (50, 51), "coordinates": "lonlat", "initial": 0, "source": "x/340"}
    kept(BOX | sea, start="2026-01-01", unit="years", end=2, maps="arrival", threshold=1)
    x, _, values = pixels("--map arrival", "EPSG:4326")
    np.testing.assert_allclose(values, 340 / (x + 360))
    with rasterio.open("u.tif") as raster:
        assert raster.units == ("years since 2026-01-01 00:00:00",)


def test_each_pixel_of_an_uneven_box_has_the_nearest_node():
    nodes = np.array([0, 0.05, 0.1, 0.2, 0.4, 1])
    kept(BOX, x={"nodes": nodes.tolist()}, cells=None, y={"nodes": [0, 1, 2, 3, 4]}, initial="x")
    x, _, values = pixels()
    np.testing.assert_allclose(np.abs(x - values), np.abs(x[:, None] - nodes).min(1), atol=1e-12)
    assert set(values) == set(nodes)


def test_a_projected_model_keeps_its_own_map_in_the_geotiff_and_in_the_result():
    kept(lambert(), maps="max")
    lon, lat, values = pixels("--map max", "EPSG:4326")
    assert len(values) == 120
    np.testing.assert_allclose(values, lon + 2 * lat, rtol=1e-9)
    with rasterio.open("NETCDF:u.nc:u_max") as own, rasterio.open("u.tif") as exported:
        assert own.bounds == pytest.approx(exported.bounds)
        np.testing.assert_array_equal(own.read(), exported.read())
    points = shapely.get_coordinates(outline(f"--threshold {values.mean()}")[0])
    assert (points @ [1, 2]).min() == pytest.approx(values.mean(), abs=0.015)  # Half a cell.


def test_curved_cells_fill_their_own_area_and_none_is_lost():
    kept(bay(layers="all", initial="x + 2*y", end=0), maps="max")
    lon, lat, values = pixels("--map max", "EPSG:4326")
    result = xarray.load_dataset("u.nc")
    top = result.u[0, -1].values
    assert set(values) == set(top[np.isfinite(top)])
    assert np.abs(values - lon - 2 * lat).max() < 0.0075  # A cell is at most 0.007° by 0.004°.
    model = xarray.load_dataset("bay.nc").isel(eta_rho=slice(1, -1), xi_rho=slice(1, -1))
    water, sphere = float((model.mask_rho / model.pm / model.pn).sum()), pyproj.Geod(a=6371e3, f=0)
    with rasterio.open("u.tif") as raster:
        area = math.prod(np.radians(raster.res) * 6371e3) * np.cos(np.radians(lat)).sum()
        assert raster.count == 4 and raster.descriptions[3] == "greatest u, layer 3"
    assert area == pytest.approx(water, rel=1e-2)
    assert sphere.geometry_area_perimeter(outline("--threshold 0")[0])[0] == pytest.approx(
        water, rel=1e-3
    )


def test_a_rotated_pole_is_given_in_true_degrees():
    model_files.rotated().to_netcdf("pole.nc")
    kept({"file": "pole.nc", "initial": "y", "end": 0})
    lon, lat, values = pixels(crs="EPSG:4326")
    assert np.abs(values - lat).max() < 0.6 and lon.mean() == pytest.approx(10, abs=0.05)


def test_an_outline_has_its_holes_and_reaches_the_shore():
    ring = {"x": (-1, 1), "y": (-1, 1), "cells": 40, "initial": "-abs(hypot(x, y) - 0.6)"}
    kept(BOX | ring, maps="max", threshold=-0.2)
    shape, about = outline()
    assert shape.area == pytest.approx(math.pi * (0.8**2 - 0.4**2), rel=2e-3)
    assert about == {"field": "u", "threshold": -0.2, "start": 0, "end": 0, "units": ""}
    assert outline("--threshold 1")[0].is_empty
    # One row of solid nodes parts it from clean water.
    channel = {"fluid": "abs(y - 0.5) > 0.1", "coast": "stepped", "initial": "(y > 0.5)*(2 - x)"}
    kept(BOX | channel, maps="arrival", threshold=0.9)
    assert outline("--time 0")[0].bounds == pytest.approx((0, 0.625, 1.1, 1))
    assert outline()[0].area == pytest.approx(1.125 * 0.375)


def test_an_outline_is_in_degrees_and_cut_at_the_date_line():
    kept(BOX, x=(179, 181.5), coordinates="lonlat", initial=1, maps="max", threshold=0)
    parts = sorted(each.bounds for each in outline()[0].geoms)
    np.testing.assert_allclose(parts, [[-180, 0, -178.5, 1], [179, 0, 180, 1]])
    kept(BOX, x=(500e3, 501e3), y=(0, 1e3), initial=1, maps="max", threshold=0)
    # The zone's meridian is at 15° E, where the scale is 0.9996.
    east = 15 + math.degrees(1e3 / 0.9996 / 6378137)
    assert outline("--crs EPSG:32633")[0].bounds[:3] == pytest.approx((15, 0, east), abs=1e-7)
    kept(BOX, x=(-3e5, 3e5), y=(-3e5, 3e5), cells=30, initial="-hypot(x, y)")
    cap = outline("--time 0 --threshold=-2e5 --crs EPSG:3413")[0]
    assert cap.contains(shapely.MultiPoint([(-170, 89), (10, 89.9)])) and cap.bounds[1] > 88


def test_what_cannot_be_exported_is_refused_and_nothing_is_replaced():
    kept(BOX, maps="exposure")
    Path("mine.csv").write_text("mine")
    Path("link.csv").symlink_to("u.nc")
    refusals = {
        "": "say what to export",
        "--probes": "name some in output.probes",
        "--map max": 'put "max" in output.maps',
        "--outline": "give one with --threshold",
        "--outline --threshold 1": 'put "max" in output.maps',
        "--budget --time 0": "--time does not apply to --budget",
        "--budget --output u.xlsx": "must end in .csv",
        "--budget --output mine.csv": "--overwrite",
        "--budget --output link.csv --overwrite": "both the export and the result",
        "--time 0 --layer 1": "has no layers",
        "--time 0 --crs utm": "is unknown",
    }
    for options, words in refusals.items():
        assert words in cli_refusal(f"export u.nc {options}")
    assert sorted(each.name for each in Path().iterdir()) == ["link.csv", "mine.csv", "u.nc"]
