"""The scheme's share of the mixing, and the warning of a coarse grid, against exact answers."""

import ast
import math
import re
import warnings

import numpy as np
import pytest
from scipy import special
from support import make_problem, outcome, report, solve

import hoc_petsc
from benchmarks.exact_answers import spill, wind_file
from benchmarks.processes import on_ranks
from hoc_petsc.simulation.running import simulation_of

RING = {"x": (0, 1), "cells": 50, "velocity": [1], "end": 1}
RIVER = {"x": (0, 100), "velocity": [1], "boundary": {"all": {"open": 0}}}
RIVER |= spill([12.3], [1], 0.05, 60)
# At half time.
RIVER_PEAK = 1 / math.sqrt(4 * math.pi * 0.05 * 30)


def losses(**settings):
    """Up to the last sample: its time, the two losses, and the variance that the field has lost."""
    model = make_problem(**settings)._model
    with simulation_of(model, matrix_free=True) as simulation:
        simulation.prepare()
        values, kept = simulation.stepper.state.values["u"], simulation.mixing.fields["u"]
        variances = {0.0: values.var()}
        while simulation.clock.time < model.end:
            simulation.take_steps(model.end, 1)
            variances[simulation.clock.time] = values.var()
        simulation.mixing.settle()
    time = kept.last.time
    return time, kept.by_scheme, kept.by_diffusivity, variances[0] - variances[time]


def warned(settings):
    """What the run says of its peaks, and the summary of its fields."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = hoc_petsc.run(make_problem(**settings), progress=False, matrix_free=True)
    said = [str(each.message) for each in caught if "sets the peaks" in str(each.message)]
    return "".join(said), result.summary["fields"]


def advice(warning):
    key, value = re.search(r"Use (cells|refine) = (\[.*?\]|\d+)", warning).groups()
    return {key: ast.literal_eval(value)}


@pytest.mark.parametrize("scheme", ["split", "unsplit"])
def test_a_resolved_wave_loses_its_exact_variance_and_none_to_the_scheme(scheme):
    wave = {"initial": "sin(2*pi*x)", "diffusivity": 0.002, "scheme": scheme, "step": 0.004}
    time, by_scheme, by_diffusivity, _ = losses(**RING, **wave)
    exact = (1 - math.exp(-2 * 0.002 * (2 * math.pi) ** 2 * time)) / 2
    assert time > 0.4 and by_diffusivity == pytest.approx(exact, rel=0.01)
    assert abs(by_scheme) < 0.01 * exact


@pytest.mark.parametrize("diffusivity", [0, 1e-4, 1e-3])
def test_the_two_parts_add_up_to_the_variance_that_a_square_wave_lost(diffusivity):
    square = {"initial": "0.3 < x < 0.6", "diffusivity": diffusivity, "scheme": "unsplit"}
    _, by_scheme, by_diffusivity, lost = losses(**RING, **square)
    assert by_scheme + by_diffusivity == pytest.approx(lost, rel=0.15)
    assert by_scheme > 0 and (by_diffusivity > 0) == (diffusivity > 0)


def test_the_share_is_all_without_diffusivity_and_nothing_in_an_even_field():
    assert report(**RING, initial="0.3 < x < 0.6", diffusivity=0)["numerical_mixing"] == 1
    assert report(**RING, initial=3, diffusivity=0.01)["numerical_mixing"] == 0


def test_a_coarse_spill_is_warned_of_and_the_advice_mends_it():
    warning, fields = warned(RIVER | {"cells": 40})
    assert "grid" in warning and fields["u"]["probes"]["p"]["max"] < 0.7 * RIVER_PEAK
    again, fields = warned(RIVER | advice(warning))
    assert not again
    assert fields["u"]["probes"]["p"]["max"] == pytest.approx(RIVER_PEAK, rel=0.15)


def test_a_backward_run_is_warned_of_alike():
    backward = RIVER | {"direction": "backward", "exact": None, "cells": 40, "velocity": [-1]}
    warning, fields = warned(backward)
    forward = warned(RIVER | {"cells": 40})
    assert advice(warning) == advice(forward[0])
    share = forward[1]["u"]["numerical_mixing"]
    assert fields["u"]["numerical_mixing"] == pytest.approx(share, rel=1e-6)


def test_a_steady_plume_is_warned_of_and_the_advice_mends_it():
    plume = {"x": (0, 30), "y": (0, 12), "velocity": [1, 0], "diffusivity": 0.02, "initial": 0}
    plume |= {"boundary": {"all": {"open": 0}}, "end": "steady", "probes": {"p": [20.2, 6.3]}}
    plume |= {"releases": [{"at": [5.2, 6.3], "rate": 1}]}
    exact = special.k0e(15 / 0.04) / (2 * math.pi * 0.02)
    warning, fields = warned(plume | {"cells": [20, 8]})
    assert fields["u"]["probes"]["p"]["max"] < 0.8 * exact
    assert 0 < fields["u"]["numerical_mixing"] < 1
    again, fields = warned(plume | advice(warning))
    assert not again and fields["u"]["probes"]["p"]["max"] == pytest.approx(exact, rel=0.15)


def test_a_flow_models_cells_are_advised_a_refine_that_mends_it(tmp_path):
    settings = spill([630, 640], [1, 0.5], 8, 1800) | {"file": str(wind_file(tmp_path))}
    again, fields = warned(settings | advice(warned(settings)[0]))
    exact = 1 / (4 * math.pi * 8 * 900)
    assert not again and fields["u"]["probes"]["p"]["max"] == pytest.approx(exact, rel=0.15)


def test_only_the_narrow_field_of_a_system_is_named():
    own = {"initial": 0, "velocity": [1]}
    fields = {"narrow": own | {"diffusivity": 0.05}, "wide": own | {"diffusivity": 3}}
    box = {"x": (0, 100), "cells": 40, "boundary": {"all": {"open": 0}}, "end": 40}
    releases = [{"at": [12.3], "mass": 1, "field": name} for name in fields]
    warning, found = warned(box | {"fields": fields, "releases": releases})
    assert "peaks of narrow:" in warning
    assert found["narrow"]["numerical_mixing"] > 5 * found["wide"]["numerical_mixing"]


def test_a_release_that_nothing_spreads_asks_for_a_diffusivity_and_not_for_cells():
    warning, _ = warned(RIVER | {"cells": 40, "diffusivity": 0, "exact": None})
    assert "Give it a diffusivity" in warning and "cells =" not in warning


def test_land_beside_a_channel_changes_nothing():
    channel = {"x": (0, 1), "velocity": [1, 0], "initial": "0.3 < x < 0.6", "diffusivity": 3e-4}
    channel |= {"end": 0.3, "step": 0.01, "scheme": "unsplit"}
    banks = {"y": (0, 1), "cells": [40, 12], "fluid": "0.3 < y < 0.7", "coast": "stepped"}
    alone = report(**channel | {"velocity": [1], "cells": 40})["numerical_mixing"]
    assert 0.1 < alone < 0.9
    assert report(**channel | banks)["numerical_mixing"] == pytest.approx(alone, rel=1e-3)


def test_ranks_and_a_restart_leave_the_share_as_it_is():
    river = RIVER | {"cells": 60, "step": 0.5}
    whole = report(**river)["numerical_mixing"]
    ((summary, _),) = on_ranks(3, outcome, [river])
    solve(**river | {"end": 21, "options": {"checkpoint": "half.nc"}})
    resumed = report(**river | {"options": {"restart": "half.nc"}})["numerical_mixing"]
    np.testing.assert_allclose([summary["fields"]["u"]["numerical_mixing"], resumed], whole, 1e-9)


@pytest.mark.parametrize("example", ["gaussian-1d", "rotating-gaussian", "solid-body-rotation"])
def test_the_papers_examples_are_not_warned_of(example):
    assert not warned({"example": example})[0]
