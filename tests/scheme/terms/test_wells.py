"""Wells, against the balance of water and radial solutions."""

import numpy as np
import pytest
from support import assert_within, report, solve

import hoc_petsc
from hoc_petsc import InputError, RunError

FAST = {"options": {"matrix_free": True}}
AQUIFER = {
    "x": (-100, 100), "y": (-100, 100), "cells": 40, "capacity": 3, "project": True,
    "boundary": {"all": {"open": 0}}, "initial": 0, "end": 100,
}  # fmt: skip
PIPE = {"x": (0, 10), "cells": 50, "boundary": {"x": {"open": 0}}, "initial": 0, "end": 20}


def test_injected_water_fills_a_disc_and_never_exceeds_its_value():
    result = solve(**AQUIFER, wells=[{"at": [0, 0], "flow": 300, "value": 50}], **FAST)
    field, radius = result.summary["fields"]["u"], np.sqrt(300 * 100 / (3 * np.pi))
    assert field["budget"]["wells"] == pytest.approx(300 * 100 * 50, rel=1e-13)
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-13)
    assert_within(field, 0, 50)
    distances, values = np.hypot(*np.meshgrid(*result.coordinates.values())), result.gather()
    assert values[distances < radius - 15].min() > 49 and values[distances > radius + 15].max() < 1


@pytest.mark.parametrize("step", [0.05, 2], ids=["explicit", "implicit"])
@pytest.mark.parametrize(
    "ground", [{}, {"fluid": "hypot(x - 50, y + 40) > 22"}], ids=["all", "cut"]
)
def test_a_pump_leaves_an_even_field_even(step, ground):
    wells = [{"at": [3, 1], "flow": -200}, {"at": [-41, 100], "flow": "60*sin(t)", "value": 7}]
    even = {"initial": 7, "boundary": {"all": {"open": 7}}, "bounds": "none", "cells": 20}
    field = report(**AQUIFER | even | {"end": 4}, **ground, wells=wells, step=step, **FAST)
    assert_within(field, 7 - 1e-9, 7 + 1e-9)
    assert field["budget"]["wells"] == pytest.approx(7 * (-800 + 60 * (1 - np.cos(4))), rel=2e-2)


def test_the_cells_at_a_pump_do_not_set_the_step():
    """A ring at radius r is pumped out at t = pi capacity r^2 / flow."""
    ring = {"initial": "exp(-((hypot(x, y) - 45)/12)**2)", "cells": 80, "end": 20, "step": 0.25}
    field = report(**AQUIFER | ring, wells=[{"at": [0, 0], "flow": -1000}], **FAST)
    assert 0.25 * 1000 / (3 * 2.5**2) > 13  # The Courant number at the pump.
    radii = np.linspace(np.sqrt(20 * 1000 / (3 * np.pi)), 100, 2001)
    left = np.trapezoid(6 * np.pi * radii * np.exp(-(((radii - 45) / 12) ** 2)), radii)
    assert field["mass"] == pytest.approx(left, rel=1e-2)
    assert_within(field, 0, 1)
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-12)


def test_a_velocity_that_holds_the_flow_is_kept_and_the_waters_mix(recwarn):
    wells = [{"at": [4.1], "flow": 3, "value": {"salt": 8}}]
    field = {"velocity": ["where(x > 4.1, 4, 1)"], "initial": 0}
    box = {key: value for key, value in PIPE.items() if key != "initial"}
    fields = {
        "salt": field,
        "dye": field | {"boundary": {"x": {"open": 1}}},
        "rock": {"initial": 2},
    }
    result = hoc_petsc.run(hoc_petsc.Problem(**box, fields=fields, wells=wells), progress=False)
    assert [result.gather(name)[-1] for name in fields] == pytest.approx([6, 0.25, 2], rel=1e-2)
    assert not [each for each in recwarn if "wells" in str(each.message)]


def test_a_velocity_that_does_not_hold_the_flow_is_warned_of():
    problem = hoc_petsc.Problem(**PIPE | {"end": 0}, velocity=[1], wells=[{"at": [4], "flow": 3}])
    with pytest.warns(hoc_petsc.RunWarning, match=r"wells\[1\].*project = true"):
        hoc_petsc.run(problem, progress=False)


def test_a_spherical_well_fills_a_ball():
    field = report(
        x=(0, 4), cells=80, coordinates="spherical", boundary={"x_upper": {"open": 0}}, initial=0,
        wells=[{"at": [0.6], "flow": "2*t", "value": "where(t < 2, 5, 1)"}], project=True, end=3,
    )  # fmt: skip
    assert field["mass"] == pytest.approx(5 * 4 + 1 * 5, rel=1e-9)
    assert_within(field, 0, 5)


def test_a_well_in_the_solid_or_in_a_closed_basin_is_refused():
    wells = [{"at": [4], "flow": 3}]
    with pytest.raises(InputError, match=r"wells\[1\].*in the solid.*nearest fluid node"):
        solve(**PIPE, fluid="x > 5", wells=wells)
    with pytest.raises(RunError, match="must add up to 0"):
        solve(**PIPE | {"boundary": {"x": "wall"}}, wells=wells)
