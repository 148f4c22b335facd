"""The mass in regions, against exact areas and volumes."""

import json
import math
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from flow_files import bay
from model_files import roms
from support import make_problem, refusal, report, solve

import hoc_petsc
from hoc_petsc.data.cf.coordinates import EARTH_RADIUS

SQUARE = {"x": (0, 1), "y": (0, 1), "cells": 16, "initial": 1, "end": 1}


def masses(example=None, field="u", **settings):
    regions = solve(example, **settings).summary["fields"][field]["regions"]
    return {name: each["last"] for name, each in regions.items()}


def write_features(name, shapes, **more):
    features = [
        {"type": "Feature", "properties": {"name": key}, "geometry": each.__geo_interface__}
        for key, each in shapes.items()
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}))


@pytest.mark.parametrize("sides", ["periodic", "wall", {"dirichlet": 1}])
@pytest.mark.parametrize("scheme", ["split", "unsplit"])
def test_a_cell_counts_by_the_part_of_it_that_lies_within(scheme, sides):
    ring = shapely.box(0.1, 0.1, 0.83, 0.9) - shapely.box(0.3, 0.3, 0.51, 0.52)
    regions = {"east": "x > 0.61", "disc": "hypot(x - 0.5, y - 0.4) < 0.3", "all": 1, "ring": ring}
    regions |= {"speck": shapely.box(0.51, 0.51, 0.52, 0.52), "slant": lambda x, y: y > 1.7 * x}
    found = masses(
        **SQUARE, regions=regions, scheme=scheme, boundary={"all": sides}, diffusivity=1e-3
    )
    exact = {"east": 0.39, "all": 1, "ring": 0.73 * 0.8 - 0.21 * 0.22, "speck": 1e-4}
    assert {name: found[name] for name in exact} == pytest.approx(exact, rel=1e-12)
    assert found["disc"] == pytest.approx(0.09 * math.pi, rel=1e-4)
    assert found["slant"] == pytest.approx(0.5 / 1.7, rel=1e-3)


def test_only_the_fluid_of_a_cut_cell_counts():
    lake = "hypot(x - 0.5, y - 0.5) < 0.41"
    regions = {"lake": lake, "east": "x > 0.7", "rest": shapely.box(-1, -1, 0.7, 2)}
    field = solve(**SQUARE, fluid=lake, regions=regions).summary["fields"]["u"]
    lake, east, rest = (each["last"] for each in field["regions"].values())
    assert lake == pytest.approx(field["mass"], rel=1e-4) == east + rest
    segment = 0.41**2 * math.acos(0.2 / 0.41) - 0.2 * math.sqrt(0.41**2 - 0.04)
    assert east == pytest.approx(segment, rel=1e-2)


def test_a_block_in_three_dimensions_with_a_capacity_that_changes():
    found = masses(
        **SQUARE | {"cells": 6}, z={"nodes": [0, 0.1, 0.3, 0.6, 0.8, 1.5, 2]}, capacity="1 + t",
        boundary={"all": "wall"}, regions={"deep": "z < 0.5", "column": shapely.box(0, 0, 0.3, 1)},
    )  # fmt: skip
    assert found == pytest.approx({"deep": 0.5, "column": 0.6}, rel=1e-9)


def test_the_series_of_a_puff_that_drifts_through():
    """It is read at every step, so its peak is that of the exact error function."""
    result = solve(
        x=(-300, 1500), cells=180, velocity=[0.5], initial="exp(-(x/80)**2)", end=2400,
        regions={"reach": "x > 503 and x < 697"},
    )  # fmt: skip
    reach = result.summary["fields"]["u"]["regions"]["reach"]
    assert reach["max"] == pytest.approx(80 * math.sqrt(math.pi) * math.erf(97 / 80), rel=2e-3)
    assert abs(reach["time_of_max"] - 1200) <= result.summary["step"]
    assert result.history["u_region_reach"].max() == reach["max"]


def test_geojson_on_a_sphere_by_name_across_the_date_line_and_from_a_projection():
    sides = shapely.box(178.3, 60.2, 180, 61) | shapely.box(-180, 60.2, -179.1, 61)
    write_features("zones.geojson", {"strait": sides, "bank": shapely.box(-179, 60, -178, 62)})
    to_map = pyproj.Transformer.from_crs(4326, 3832, always_xy=True)  # Mercator on the Pacific.
    west, east = to_map.transform(178.3, 60.2), to_map.transform(179.9, 61)
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3832"}}
    write_features("map.json", {"": shapely.box(*west, *east)}, crs=crs)
    regions = {"strait": {"file": "zones.geojson", "select": {"name": "strait"}}}
    found = masses(
        x=(177, 183), y=(59, 63), cells=24, coordinates="lonlat", initial=1, end=1,
        boundary={"all": "wall"}, regions=regions | {"both": "zones.geojson", "map": "map.json"},
    )  # fmt: skip

    def area(degrees, south, north):
        return EARTH_RADIUS**2 * math.radians(degrees) * np.ptp(np.sin(np.radians([south, north])))

    exact = {"strait": area(2.6, 60.2, 61), "map": area(1.6, 60.2, 61)}
    assert found == pytest.approx(exact | {"both": exact["strait"] + area(1, 60, 62)}, rel=3e-4)


@pytest.mark.parametrize("layers", ["mean", "all"])
def test_regions_that_divide_a_tidal_bay_hold_all_its_mass(layers):
    regions = {"west": "x < -19.8", "east": shapely.box(-19.8, 50, 0, 60)}
    regions |= {"top": "z > -1.3", "deep": "z <= -1.3"} if layers == "all" else {}
    field = report(**bay(layers=layers, end="20 min", initial=1, regions=regions))
    parts = np.reshape([each["last"] for each in field["regions"].values()], (-1, 2))
    # The formula is right to 1/16² of a cell, and its border crosses one cell in 22.
    assert parts.sum(1) == pytest.approx(field["mass"], rel=1 / 16**2 / 22)
    assert parts.min() > 0.02 * field["mass"]


def test_a_depth_cuts_a_flow_model_s_layers_where_it_lies():
    """The water is 40 m deep, in two layers of unlike thickness."""
    roms().to_netcdf("roms.nc")
    field = report(
        file="roms.nc", layers="all", initial=1, end=0, regions={"top": "z > -7", "low": "z < -33"}
    )
    for region in field["regions"].values():
        assert region["last"] == pytest.approx(7 / 40 * field["mass"], rel=1e-9)


def test_a_region_that_changes_at_a_restart_begins_there():
    decay = SQUARE | {"source": "-u"}
    solve(**decay, regions={"a": "x < 0.5", "b": "y < 0.5"}, options={"checkpoint": "state.nc"})
    result = solve(
        **decay | {"end": 2}, regions={"a": "x < 0.5", "b": "y > 0.5"},
        options={"restart": "state.nc"},
    )  # fmt: skip
    regions = result.summary["fields"]["u"]["regions"]
    assert (regions["a"]["time_of_max"], regions["b"]["time_of_max"]) == (0, 1)
    assert np.isnan(result.history["u_region_b"][0]) and result.history["u_region_a"][0] == 0.5


@pytest.mark.parametrize(
    "region, words",
    [
        ("x > 2", "output.regions.a: holds no fluid"),
        (shapely.box(5, 5, 6, 6), r"its polygons within \[5, 6\]"),
        ("u > 1", "cannot depend on u"),
        ("absent.geojson", "cannot be read"),
        ("cut.geojson", "is not GeoJSON"),
        ({"type": "Polygon", "coordinates": [[1, 2]]}, "is not GeoJSON"),
        (shapely.Point(0, 0), "has no polygon"),
        ({"file": "zones.geojson", "select": {"name": "nort"}}, "did you mean 'north'"),
    ],
)
def test_slips_are_named(region, words):
    write_features("zones.geojson", {"north": shapely.box(0, 0, 1, 1)})
    Path("cut.geojson").write_text(Path("zones.geojson").read_text()[:60])
    with pytest.raises(hoc_petsc.InputError, match=words):
        hoc_petsc.run(make_problem(**SQUARE, regions={"a": region}), progress=False)


def test_a_result_never_replaces_a_region_s_file():
    write_features("zone.json", {"": shapely.box(0, 0, 1, 1)})
    Path("p.toml").write_text(
        "[domain]\nx = [0, 1]\ny = [0, 1]\ncells = 8\n[equation]\ninitial = 1\n[time]\nend = 1\n"
        '[output]\nregions = { a = "zone.json" }'
    )
    assert "the run's data" in refusal("run", "p.toml", "--output", "zone.json", "--overwrite")
