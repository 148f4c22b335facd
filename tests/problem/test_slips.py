"""Ordinary slips get a refusal or a warning that names them."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray

import hoc_petsc
from hoc_petsc import InputError, Problem, load

LINE = {"x": [0, 1], "cells": 4, "initial": 0, "end": 1}
SEA = {"x": [20, 24], "y": [-40, -36], "cells": 4, "boundary": {"all": {"open": 0}}}


def currents(units="m/s", **levels):
    lines = levels | {"lat": np.arange(-40, -35.0), "lon": np.arange(20, 25.0)}
    values = np.full([len(each) for each in lines.values()], 1e-3)
    return xarray.DataArray(values, lines, attrs={"units": units})


def refusal(**settings):
    with pytest.raises(InputError) as caught:
        Problem(**LINE | settings)
    return str(caught.value)


def warned(**settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hoc_petsc.run(Problem(**LINE | settings), progress=False)
    return " ".join(str(each.message) for each in caught if each.category is hoc_petsc.RunWarning)


@pytest.mark.parametrize("date", ["2026/10/5", "2026-10-5", "2026.10.05", "2026/10/5 0:00"])
def test_a_date_with_the_year_first_is_a_date(date):
    model = Problem(**LINE | {"start": "2026/10/1", "end": date})._model
    assert model.end == 4 * 86400
    assert "time.start must be one too" in refusal(end=date)


@pytest.mark.parametrize(
    "date", ["5/10/2026", "5-10-2026 06:00", "5/10/26", "2026-10", "5 Oct 2026", "October 5, 2026"]
)
def test_any_other_date_is_refused_in_every_key(date):
    release = [{"at": 0.5, "mass": 1, "time": date}]
    for settings in {"start": date}, {"end": date}, {"times": [date]}, {"releases": release}:
        assert "YYYY-MM-DD" in refusal(**settings)


@pytest.mark.parametrize(
    ("end", "value"), [("3600/10/2", 180), ("2000 / 10 / 2", 100), ("1/4", 0.25)]
)
def test_a_division_is_still_one(end, value):
    assert Problem(**LINE | {"end": end})._model.end == value


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"parameters": {"spill": "2026-10-05"}}, "cannot hold the date 2026-10-05"),
        ({"source": "where(t > 2026/10/5, 1, 0)"}, "cannot hold the date 2026/10/5"),
        ({"diffusivity": "2 m2/s"}, "has units"),
        ({"velocity": "50cm/s"}, "in metres and seconds, write 0.5"),
        ({"releases": [{"at": 0.5, "mass": "1e3 kg"}]}, "write 1000 alone"),
        ({"initial": "2 x"}, "is a '*' missing?"),
        (SEA | {"coordinates": "lonlat", "probes": {"a": [-38, 22]}}, "the longitude comes first"),
        ({"coordinates": "lonlat", "x": [30, 40], "y": [120, 140]}, "x and y swapped"),
        (SEA | {"x": SEA["y"], "y": SEA["x"], "source": currents()}, "x is lon and y is lat"),
    ],
)
def test_a_refusal_names_the_slip(settings, words):
    assert words in refusal(**settings)


@pytest.mark.parametrize(
    "in_the_plane",
    [
        {"velocity": [1, 0]},
        {"stream_function": "y"},
        {"cells": [8, 8]},
        {"probes": {"harbour": [22, -38]}},
        {"releases": [{"at": [22, -38], "rate": 1}]},
        {"boundary": {"x": "wall", "y": "wall"}},
        SEA | {"like": None},
    ],
)
def test_a_file_with_depths_needs_select(in_the_plane):
    data = currents(depth=[0.5, 10])
    settings = {"like": data, "source": data, "x": None, "cells": None, "boundary": {"all": "wall"}}
    message = refusal(**settings | in_the_plane)
    assert "select = { depth = " in message and "axes" not in message


@pytest.mark.parametrize(
    ("text", "words"),
    [("", "is empty"), ("\n# Nothing yet\n", "is empty"), ("a = 2 m2/s", "take no units")],
)
def test_a_file_without_a_problem_says_why(text, words):
    Path("problem.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load("problem.toml")


def test_a_release_warns_only_if_it_never_arrives():
    assert "after the end" in warned(releases=[{"at": 0.5, "mass": 1, "time": 2}])
    on_time = LINE | {"releases": [{"at": 0.5, "mass": 1, "time": 1}]}
    assert not warned(**on_time)
    assert hoc_petsc.run(Problem(**on_time)).summary["fields"]["u"]["mass"] == pytest.approx(1)


def test_an_end_without_a_unit_warns_beside_a_longer_duration():
    assert "lasts 24 seconds" in warned(end=24, every="6 h")
    assert "lasts 24 seconds" in warned(start="2026-10-05", end=24, times=["6 h"])
    assert not warned(end=86400, every="6 h") + warned(end="1 h", every="6 h")
    assert not warned(parameters={"hour": "1 h"}, end="2*hour", every="6 h")


@pytest.mark.parametrize(
    ("settings", "warns"),
    [
        ({"velocity": [currents(), 0]}, True),
        ({"velocity": ["east + 0.03", 0]}, True),
        ({"initial": "east", "diffusivity": 1e-3}, True),
        ({"velocity": ["east/9e4", 0], "coordinates": "cartesian"}, False),
        ({"velocity": ["east", 0], "coordinates": "lonlat"}, False),
        ({"velocity": [currents("degrees/s"), 0]}, False),
    ],
)
def test_degrees_without_lonlat_warn(settings, warns):
    named = {"parameters": {"east": currents("")}} if "east" in str(settings) else {}
    assert ('"lonlat"' in warned(**SEA | named | settings | {"end": 0})) == warns
