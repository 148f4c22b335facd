"""Sides, releases, places, dates and durations, as the reader turns them into a Model."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from hoc_petsc import InputError, Problem, load
from hoc_petsc.data.cf.dates import Epoch, cf_attributes, time_label
from hoc_petsc.problem.model import Kind
from hoc_petsc.problem.tables import as_toml

BOX = {"x": [0, 10], "y": [0, 5], "cells": 10, "initial": 0, "end": 100}
EVERYTHING = """
[parameters]
valid = 3
[domain]
x = [20, 30]
y = [-40, -30]
cells = 10
coordinates = "lonlat"
fluid = "x < 28"
[fields.salt]
velocity = [1, 0]
diffusivity = ["valid*x", 2]
capacity = "y + 50"
form = "advective"
project = true
units = "g kg-1"
initial = 0
[fields.heat]
initial = 0
boundary = { all = { gradient = 0 } }
[boundary]
all = { open = { salt = 35, heat = 4 } }
y_lower = [{ where = "x < 25", flux = "2*(20 - salt)" }, {where = "x < 26", outflow = true}, "wall"]
[[releases]]
at = [385, -35]
rate = "t"
field = "heat"
[[releases]]
at = [21, -35]
mass = 7
time = 2002-01-02
field = "salt"
[time]
start = 2002-01-01T14:00:00+02:00
end = "3 days"
tolerance = 1e-4
max_step = "90 min"
breaks = ["2002-01-02 06:00", "1 h 30 min", "9 days"]
[method]
scheme = "unsplit"
order = 6
limiter = "bounds"
[output]
every = "1 day"
probes = { "the harbour" = [-335, -34] }
precision = "single"
stride = [2, 3]
"""


def model_of(**settings):
    return Problem(**BOX | settings)._model


@pytest.mark.parametrize("stored", [False, True])
def test_every_key_reaches_the_model_and_survives_being_stored(stored):
    Path("all.toml").write_text(EVERYTHING)
    if stored:
        Path("all.toml").write_text(as_toml(load("all.toml")._model.tables))
    model = load("all.toml")._model
    salt, heat = model.equations
    assert model.epoch == Epoch("2002-01-01 12:00:00") and (model.start, model.end) == (0, 259200)
    assert model.output_times == (0, 86400, 172800, 259200) and model.breaks == (5400, 64800)
    assert (model.tolerance, model.max_step) == (1e-4, 5400)
    assert (model.scheme, model.order, model.limiter) == ("unsplit", 6, "bounds")
    assert model.probes == {"the harbour": (25, -34)} and model.stride == (2, 3, 1)
    assert model.lonlat and model.single_precision and model.fluid.evaluate(x=29) == 0
    assert salt.advective and salt.project and salt.units == "g kg-1"
    assert salt.diffusivity[0].evaluate(x=2) == 6 and salt.capacity.evaluate(y=-40) == 10
    assert salt.sides[0][1].kind == Kind.OPEN and salt.sides[0][1].value.constant == 35
    parts = salt.sides[1][0].parts
    assert [part.kind for part in parts] == [Kind.FLUX, Kind.OUTFLOW, Kind.WALL]
    assert parts[0].value.evaluate(salt=15) == 10 and parts[2].label.endswith("y_lower[3]")
    assert {side.kind for pair in heat.sides for side in pair} == {Kind.GRADIENT}
    assert heat.releases[0].place == (25, -35) and heat.releases[0].rate.evaluate(t=4) == 4
    assert (salt.releases[0].mass, salt.releases[0].time) == (7, 43200)


@pytest.mark.parametrize(
    ("start", "end", "calendar", "seconds"),
    [
        ("2016-02-28", "2016-03-01", None, 2 * 86400),
        ("2016-02-28", "2016-03-01", "noleap", 86400),
        ("2016-02-28", "2016-03-01", "360_day", 3 * 86400),
        ("2016-01-14T00:00:00-05:30", "2016-01-14 06:00 UTC", None, 1800),
        (np.datetime64("2016-01-14T00:00", "ns"), np.timedelta64(90, "m"), None, 5400),
        (datetime.date(2016, 1, 14), datetime.timedelta(hours=2), None, 7200),
        (1.7e9, "2 h", None, 7200),
        (0, "10 years", None, 315576000),
    ],
)
def test_dates_and_durations(start, end, calendar, seconds):
    model = model_of(start=start, end=end, calendar=calendar)
    Path("stored.toml").write_text(as_toml(model.tables))
    for each in model, load("stored.toml")._model:
        assert each.end - each.start == seconds and each.epoch == model.epoch


def test_times_are_labelled_in_the_runs_calendar():
    epoch = Epoch("2001-02-29 12:00:00", "360_day")
    assert time_label(epoch, 86400) == "2001-02-30 12:00"
    assert time_label(epoch, 10) == "2001-02-29 12:00:10" and time_label(None, 2.5) == "t = 2.5"
    assert cf_attributes(epoch)["units"] == "seconds since 2001-02-29 12:00:00"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"end": "2016-01-14"}, "time.start must be one too"),
        ({"start": "14/01/2016"}, "YYYY-MM-DD"),
        ({"start": "2015-02-29"}, "has no 2015-02-29"),
        ({"end": "2 months"}, "months differ"),
        ({"step": "0.5 h"}, "0.5*h"),
        ({"tolerance": 0}, "between 0 and 1"),
        ({"order": 5}, "4 or 6"),
        ({"stride": 0}, "1 or more"),
        ({"fluid": "t"}, "cannot depend on t"),
        ({"capacity": 0}, "must be positive"),
        ({"flux": ["u", 0], "form": "advective"}, "needs a velocity"),
        ({"coordinates": "lonlat", "y": [0, 90]}, "poles"),
        ({"coordinates": "lonlat", "y": None}, "needs x"),
        ({"probes": {"far": [3.2, 7]}}, "nearest node is at [3, 5]"),
        ({"releases": [{"at": [11, 1], "rate": 1}]}, "releases[1].at: [11, 1] is outside"),
        ({"releases": [{"at": [1, 1], "rate": "x"}]}, "cannot depend on x"),
        ({"releases": [{"at": [1, 1], "rate": 1, "mass": 1}]}, "either"),
        ({"releases": [{"at": [1, 1], "mass": 1, "time": -1}]}, "before the start"),
        ({"boundary": {"all": "open"}}, "needs its value"),
        ({"boundary": {"all": {"open": "u"}}}, "cannot depend on u"),
        ({"boundary": {"y": [{"where": "x < 4", "flux": 1}]}}, "no part applies at x = 4, y = 0"),
        ({"boundary": {"y": ["wall", {"where": "x < 4", "flux": 1}]}}, "never apply"),
    ],
)
def test_refusals_name_the_cause(settings, words):
    with pytest.raises(InputError) as refusal:
        model_of(**settings)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "velocity",
    [lambda x: (2 * x,), lambda x: [2 * x], lambda x: np.array([2 * x]), lambda x: 2 * x],
)
def test_on_one_axis_a_velocity_may_return_its_component_bare_or_in_a_sequence(velocity):
    (component,) = model_of(y=None, velocity=velocity).equations[0].velocity
    x = np.arange(3.0).reshape(1, 1, 3)
    assert component.evaluate(x=x).tolist() == [[[0, 2, 4]]]
