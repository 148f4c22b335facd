"""The estimate of the error in space lies between half and ten times the true error."""

import math
from pathlib import Path

import numpy as np
import pytest
import xarray
from file_support import cli
from scipy import special
from support import outcome, solve

import hoc_petsc
from benchmarks.exact_answers import spill, wind_file
from benchmarks.processes import on_ranks

ESTIMATE = {"estimate_error": True, "matrix_free": True}
RIVER = {"x": (0, 100), "cells": 200, "velocity": [1], "boundary": {"all": {"open": 0}}}
RIVER |= spill([12.3], [1], 0.05, 60)


def river_at(x, times, diffusivity=0.05):
    spread = 4 * diffusivity * np.maximum(times, 1e-9)
    return np.exp(-((x - 12.3 - times) ** 2) / spread) / np.sqrt(np.pi * spread)


RIVER_PEAK = river_at(42.3, np.linspace(25, 35, 10001)).max()


def estimated(settings, **options):
    return solve(**settings, options=ESTIMATE | options).summary["fields"]


def assert_tells(estimate, error):
    assert 0.5 * abs(error) <= estimate <= 10 * abs(error)


def assert_tells_of_the_probe(field, exact):
    assert_tells(field["probes"]["p"]["grid_error"], field["probes"]["p"]["max"] - exact)


@pytest.mark.parametrize("cells", [75, 200, 500])
def test_a_spill_from_coarse_to_resolved(cells):
    field = estimated(RIVER | {"cells": cells})["u"]
    assert_tells(field["grid_error"], field["error_max"])
    assert_tells_of_the_probe(field, RIVER_PEAK)


def test_a_region_behind_a_front():
    front = {"x": (0, 10), "cells": 50, "velocity": [1], "diffusivity": 0.01, "initial": 0}
    front |= {"boundary": {"x_lower": {"open": 1}, "x_upper": {"open": 0}}, "end": 6}
    region = estimated(front | {"regions": {"r": "x > 5.5"}})["u"]["regions"]["r"]
    width = math.sqrt(0.04 * 6)
    near = -0.5 / width
    exact = width / 2 * (math.exp(-(near**2)) / math.sqrt(math.pi) - near * math.erfc(near))
    assert_tells(region["grid_error"], region["max"] - exact)


@pytest.mark.parametrize("coast", ["stepped", "cut"])
def test_a_mode_of_a_disc_with_land_around_it(coast):
    root = special.jn_zeros(1, 1)[0]

    def mode(x, y, t):
        return 1 - special.j0(root * np.hypot(x, y)) * np.exp(-0.1 * root**2 * t)

    disc = {"x": (-1.1, 1.1), "y": (-1.1, 1.1), "cells": 16, "fluid": "hypot(x, y) < 1"}
    disc |= {"diffusivity": 0.1, "exact": mode, "end": 0.5, "boundary": {"all": "wall"}}
    field = estimated(disc | {"coast": coast})["u"]
    assert_tells(field["grid_error"], field["error_max"])


def test_a_flow_models_cells_are_compared_with_refined_ones():
    settings = spill([630, 640], [1, 0.5], 8, 1800) | {"file": str(wind_file(Path.cwd()))}
    field = estimated(settings)["u"]
    assert_tells(field["grid_error"], field["error_max"])
    assert_tells_of_the_probe(field, 1 / (4 * math.pi * 8 * 900))


def test_each_field_of_a_system_has_its_own():
    own = {"initial": 0, "velocity": [1]}
    spreads = {"narrow": 0.05, "wide": 0.3}
    fields = {name: own | {"diffusivity": each} for name, each in spreads.items()}
    box = {key: RIVER[key] for key in ("x", "cells", "boundary", "end", "probes")}
    box["releases"] = [{"at": [12.3], "mass": 1, "field": name} for name in fields]
    for name, field in estimated(box | {"fields": fields}).items():
        peak = river_at(42.3, np.linspace(25, 35, 10001), spreads[name]).max()
        assert_tells_of_the_probe(field, peak)


def test_a_steady_plume():
    plume = {"x": (0, 30), "y": (0, 12), "velocity": [1, 0], "diffusivity": 0.02, "initial": 0}
    plume |= {"boundary": {"all": {"open": 0}}, "end": "steady", "probes": {"p": [20.2, 6.3]}}
    plume |= {"releases": [{"at": [5.2, 6.3], "rate": 1}], "cells": [40, 20]}
    exact = special.k0e(15 / 0.04) / (2 * math.pi * 0.02)
    assert_tells_of_the_probe(estimated(plume)["u"], exact)


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_the_band_holds_the_true_series_and_is_kept_and_drawn(direction):
    is_backward = direction == "backward"
    settings = RIVER | {"direction": direction, "velocity": [1 - 2 * is_backward], "exact": None}
    assert_tells_of_the_probe(estimated(settings, output="u.nc")["u"], RIVER_PEAK)
    result = xarray.load_dataset("u.nc")
    times, values = result.u_probe_p_time.values, result.u_probe_p.values
    errors = abs(values - river_at(42.3, 60 - times if is_backward else times))
    band = result.u_probe_p_error.values
    assert_tells(band.max(), errors.max())
    assert abs(times[band.argmax()] - times[values.argmax()]) < 4
    solve(**settings, options={"output": "plain.nc"})
    for name in "u", "plain":
        cli(f"plot {name}.nc --probes --output {name}.svg")
    bands = [Path(f"{name}.svg").read_text().count("PolyCollection") for name in ("u", "plain")]
    assert bands == [1, 0]


def test_ranks_and_a_restart_leave_it_as_it_is():
    river = RIVER | {"step": 0.25}
    whole = estimated(river)["u"]
    ((summary, _),) = on_ranks(3, outcome, [river | {"options": ESTIMATE}])
    estimated(river | {"end": 21}, checkpoint="half.nc", output="u.nc")
    for other in summary["fields"]["u"], estimated(river, restart="half.nc", output="u.nc")["u"]:
        assert other["grid_error"] == pytest.approx(whole["grid_error"], rel=1e-6)
        assert other["probes"]["p"] == pytest.approx(whole["probes"]["p"], rel=1e-6)


def test_it_is_refused_for_a_run_that_began_from_a_steady_state():
    fed = RIVER | {"exact": None, "releases": [{"at": [12.3], "rate": 1}], "cells": 50}
    solve(**fed | {"end": "steady"}, options={"checkpoint": "steady.nc"})
    with pytest.raises(hoc_petsc.InputError, match="no other grid has that state"):
        estimated(fed | {"end": 5}, restart="steady.nc")


def test_the_command_prints_a_probe_with_its_error():
    Path("river.toml").write_text(
        "[domain]\nx = [0, 100]\ncells = 100\n[equation]\nvelocity = [1]\ndiffusivity = 0.5\n"
        'initial = "exp(-(x - 20)**2/8)"\n[time]\nend = 20\n[output]\nprobes = { p = [30] }\n'
    )
    assert " +- " in cli("run river.toml --estimate-error")[0]
