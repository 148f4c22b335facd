"""Rates from files, in runs that are in seconds and in runs that are not."""

from pathlib import Path

import pytest

from hoc_petsc import Problem
from hoc_petsc.problem.files.reports import data_notes, data_warnings


def model_of(text, source="load", keys=(), **settings):
    Path("log.csv").write_text(text)
    parameters = {"load": {"file": "log.csv", **dict(keys)}}
    return Problem(
        x=[0, 1], cells=4, initial=0, parameters=parameters, source=source, **settings
    )._model


def load_of(model):
    return float(model.equations[0].source.evaluate(t=0.0))


@pytest.mark.parametrize(
    "heading", ["Load (kg/day)", "Load kg/day", "Load, kg per day", "load_kg_per_day", "load_kg_d"]
)
def test_a_daily_load_in_a_run_in_seconds(heading):
    model = model_of(f"t;{heading}\n0;43200\n9000;0\n", end="1 h")
    assert load_of(model) == pytest.approx(0.5, rel=1e-14)
    assert "converted from kg/d" in data_notes(model)[0]
    assert not data_warnings(model)


def test_the_times_of_a_log_put_its_run_in_seconds():
    model = model_of("t (h),k (1/h)\n0,1800\n1,0\n", end=60)
    assert load_of(model) == pytest.approx(0.5, rel=1e-14)
    assert "converted from 1/h to 1/s" in data_notes(model)[0]


@pytest.mark.parametrize(("units", "load"), [("kg/day", 43200), ("m/day", 0.5)])
def test_a_run_in_its_own_unit_of_time_is_warned_and_the_advice_works(units, load):
    text = f"t,Load ({units})\n0,43200\n9000,0\n"
    model = model_of(text, end=3)
    assert load_of(model) == pytest.approx(load, rel=1e-14)
    assert "times have no unit" in data_warnings(model)[0]
    model = model_of(text, keys={"units": "1"}, end=3)
    assert load_of(model) == 43200 and not data_warnings(model)


def test_a_formula_that_converts_a_rate_again_is_warned():
    text = "t,Load (kg/day)\n0,1\n9000,0\n"
    assert "again" in data_warnings(model_of(text, "2*load/86400", end="1 h"))[0]
    assert not data_warnings(model_of(text, "load*sin(t/86400)", end="1 h"))
