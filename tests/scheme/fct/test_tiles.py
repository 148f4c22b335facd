"""A matrix-free step skips tiles. The assembled one skips none, so it is the reference."""

import numpy as np
import pytest
from support import outcome

import hoc_petsc
from benchmarks.processes import on_ranks
from hoc_petsc.simulation.running import simulation_of

BOX = {"x": (0, 330), "y": (0, 250), "cells": (330, 250), "end": 12, "initial": 0, "step": 0.5}
BOX |= {"velocity": [1, 0.5], "diffusivity": 0.02, "scheme": "unsplit"}
SIDES = {"boundary": {"all": {"open": 0}}}
CASES = {
    # The fastest ripples and the longest tails, across a periodic seam.
    "ripples": BOX | {"releases": [{"at": [320, 130], "mass": 1}], "order": 6, "limiter": "none"}
    | {"velocity": [1.7, 0], "diffusivity": 0, "end": 20},
    "later": BOX | SIDES | {"source": "-0.1*u", "limiter": "bounds"}
    | {"releases": [{"at": [30, 30], "mass": 1}, {"at": [290, 200], "mass": 1, "time": 5.5}]},
    "fed": BOX | {"releases": [{"at": [150, 120], "rate": "where(t > 6, 1, 0)"}]}
    | {"boundary": {"all": {"open": 0}, "x_lower": [{"where": "y < 9", "open": 1}, {"open": 0}]}},
    "land": BOX | SIDES | {"fluid": "hypot(x - 200, y - 125) > 95", "coast": "stepped", "end": 3}
    | {"initial": "1 + sin(x/30)", "limiter": "bounds"},
    "layers": BOX | SIDES | {"z": (0, 1), "cells": (330, 60, 4), "y": (0, 60), "end": 3}
    | {"velocity": [1, 0.5, 0], "diffusivity": [0, 0, 5], "limiter": "bounds"}
    | {"releases": [{"at": [150, 30, 0.5], "mass": 1}]},
}  # fmt: skip
PUFF = "exp(-((x - 60)**2 + (y - 60)**2)/50)"
CURRENT = "-y*(1 + t/40) + 9*sin(x/50)"
CASES |= {
    "salinity": BOX | {"initial": f"35 - 5*{PUFF}", "boundary": {"all": {"open": 35}}},
    "changing": BOX | {"initial": f"2 + {PUFF}", "velocity": None, "stream_function": CURRENT}
    | {"boundary": {"x": {"open": 2}, "y": {"dirichlet": 2}}, "limiter": "bounds", "step": 0.4},
    "clean inflow": BOX | {"initial": 1, "velocity": [1, 0], "step": "auto", "limiter": "bounds"}
    | {"boundary": {"x_lower": {"open": 0}, "x_upper": "outflow", "y": "wall"}},
    "clean patch": BOX | {"initial": "hypot(x - 60, y - 60) > 20", "boundary": {"all": {"open": 1}}}
    | {"fluid": "hypot(x - 220, y - 160) > 40", "project": True, "limiter": "bounds", "step": 0.2},
    "warm layers": CASES["layers"] | {"initial": 288, "boundary": {"all": {"open": 288}}},
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_skipping_changes_nothing(name):
    whole_summary, whole = outcome(CASES[name])
    expected, whole = whole_summary["fields"]["u"], whole["u"]
    problem = CASES[name] | {"options": {"matrix_free": True}}
    for summary, fields in outcome(problem), *on_ranks(2, outcome, [problem]):
        np.testing.assert_allclose(fields["u"], whole, rtol=0, atol=1e-12 * np.nanmax(whole))
        assert abs(summary["fields"]["u"]["mass_error"]) < 1e-14 * np.nansum(np.abs(whole))
        budget = summary["fields"]["u"]["budget"]
        assert budget == pytest.approx(expected["budget"], abs=1e-12 * expected["mass"])
        mixing = summary["fields"]["u"]["numerical_mixing"]
        assert mixing == pytest.approx(expected["numerical_mixing"], abs=1e-6)


def share_of_tiles(**settings):
    """That a step works on, after a few."""
    model = hoc_petsc.Problem(**settings)._model
    with simulation_of(model, matrix_free=True, petsc_options="") as simulation:
        simulation.prepare()
        simulation.take_steps(model.end, 2)
        return simulation.stepper._tiles._chosen.mean()


@pytest.mark.parametrize("name", CASES)
def test_each_of_those_skips_some(name):
    assert share_of_tiles(**CASES[name]) < 0.8


@pytest.mark.parametrize(
    "settings",
    [
        {"source": "where(t > 5, 1, 0) - u"},
        {"source": lambda u: -u},
        {"diffusivity": [50, 0]},
        {"initial": 1, "boundary": {"all": {"open": 1}}},
        {"initial": 1, "boundary": {"all": {"open": 1}}, "source": 0, "velocity": ["x/330", 0]},
    ],
)
def test_what_may_reach_every_tile_skips_none(settings):
    assert share_of_tiles(**CASES["later"] | settings) == 1


def fluid_nodes_by_rank(settings):
    model = hoc_petsc.Problem(**settings)._model
    with simulation_of(model, matrix_free=True, petsc_options="") as simulation:
        count = int(simulation.stepper.fluid.sum())
        return simulation.engine.team.combine([count], list.__add__)


def test_ranks_share_the_fluid_and_not_the_area():
    """The sea is a wedge, so two even pieces would hold a quarter and three quarters of it."""
    wedge = BOX | SIDES | {"y": (0, 660), "cells": (110, 220), "fluid": "y > 2*x"}
    ((first, second),) = on_ranks(2, fluid_nodes_by_rank, [wedge | {"coast": "stepped"}])
    assert first / (first + second) == pytest.approx(0.5, abs=0.06)
