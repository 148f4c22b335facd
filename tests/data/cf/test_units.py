"""Rates become rates per second, and coordinates metres."""

from pathlib import Path

import numpy as np
import pytest
import xarray

from hoc_petsc import InputError, Problem
from hoc_petsc.data.cf.units import _USUAL_WORDS, _unit_from_pint, measure_of, value_factor

HOUR, DAY, YEAR = 3600, 86400, 365.25 * 86400
SURVEY_FOOT = 1200 / 3937
FACTORS = {
    1 / DAY: "kg/day|kg per day|KG/DAY|kg d-1|kg d⁻¹|kgd-1|mg L-1 d-1|mg/L/d|m2/day|m3 day^-1|1/d"
    "|/day|per day|day-1|%/day|kg N/d|mmol N m-3 d-1|g/(m2 day)|g/(day m2)|g/m²·d|g/m2 d|g/cm2/day"
    "|kg/24h|kg_per_day|°C/day|degrees/day|mM/day|MGD",
    1 / HOUR: "1/h|Bq/hr|µg/m³/h|h**-1",
    1 / YEAR: "t/yr|t/a|Mt a-1|kg/ha/year|kg S/yr",
    12 / YEAR: "kg/month",
    1e-3 / DAY: "mm/day|mm d-1",
    1e-3 / (3 * HOUR): "mm/3h",
    1e-4: "cm2/s",
    1e6 / DAY: "10^6 m3/day|1e6 m3 d-1",
    0.3048**3: "cfs|ft3/s",
    1: "kg/s|kg m-2 s-1|mg/L|mg/m3 chl a|mg/kg d.w.|Pa s|kWh|degree day|days|10 m|1e-3|S/m|W m-2",
}


@pytest.mark.parametrize("factor", FACTORS)
def test_the_factor_of_values(factor):
    for units in FACTORS[factor].split("|"):
        assert value_factor(units, True) == pytest.approx(factor, rel=1e-14), units


@pytest.mark.parametrize(
    ("units", "metres"),
    [
        ("100 km", 1e5),
        ("1000 m", 1e3),
        ("10^3 m", 1e3),
        ("1.e-2 m", 0.01),
        ("km east of the weir", 1e3),
        ("ft above sea level", 0.3048),
        ("masl", 1),
        *((each, SURVEY_FOOT) for each in ("US_survey_foot", "US survey feet", "ftUS", "Foot_US")),
    ],
)
def test_coordinates_become_metres(units, metres):
    assert measure_of(units)[:2] == ("length", pytest.approx(metres, rel=1e-14))
    data = xarray.DataArray([0.0, 8.0], {"x": ("x", [0.0, 2.0], {"units": units})})
    Path("line.csv").write_text(f"x [{units}],c\n0,0\n2,8\n")
    for file in data, "line.csv":
        problem = Problem(x=[0, metres], cells=4, initial=0, end=1, source={"file": file})
        source = problem._model.equations[0].source
        assert source.evaluate(x=np.array(metres / 2)) == pytest.approx(2, rel=1e-13)


@pytest.mark.parametrize(
    ("axis", "units"), [("x", "smoots"), ("x", "rad"), ("x", "degrees_west"), ("time", "moons")]
)
def test_an_unknown_unit_on_a_coordinate_is_refused_by_name(axis, units):
    data = xarray.DataArray([0.0, 8.0], {axis: (axis, [0.0, 2.0], {"units": units})})
    Path("line.csv").write_text(f"{axis} [{units}],c\n0,0\n2,8\n")
    for file in data, "line.csv":
        with pytest.raises(InputError, match=f"{axis} has the unknown unit '{units}'"):
            Problem(x=[0, 1], cells=4, initial=0, end=1, source={"file": file})


def test_the_usual_words_mean_what_pint_says():
    for word, meaning in _USUAL_WORDS.items():
        assert meaning == _unit_from_pint(word), word
