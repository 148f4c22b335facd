import math

import numpy as np
import pytest
import xarray
from file_support import assert_same_ledger, cli, each, failure, traffic_of_steps
from scipy.ndimage import label
from support import orders, outcome, report, solve

from hoc_petsc.simulation.probe_series import ProbeSeries
from hoc_petsc.simulation.probe_stencils import WINDOW, probe_weights

CUBIC = "x**3 + 2*y**3*x + z**3 + x + y + z"
BOX = {"x": (0, 1), "y": (0, 2), "z": (0, 1), "cells": (12, 14, 5), "end": 0}
WAVE = {"x": (0, 1), "y": (0, 1), "cells": 24, "velocity": [1, 0.5], "end": 0.8, "step": 0.005}


@pytest.mark.parametrize("ranks", [1, 4])
def test_a_cubic_is_exact_anywhere_in_the_box(ranks):
    places = [
        *np.random.default_rng(0).uniform(0, (1, 2, 1), (30, 3)).tolist(),
        [0, 0, 0],
        [1, 2, 1],
    ]
    probes = {f"p{number}": place for number, place in enumerate(places)}
    problem = BOX | {"initial": CUBIC, "probes": probes, "boundary": {"all": "wall"}}
    found = each(ranks, outcome, [problem])[0][0]["fields"]["u"]["probes"]
    expected = [x**3 + 2 * y**3 * x + z**3 + x + y + z for x, y, z in places]
    assert [probe["last"] for probe in found.values()] == pytest.approx(expected, abs=1e-13)


def test_it_is_fourth_order_across_a_periodic_seam():
    def error(cells):
        x = 1 - 0.3 / cells
        field = report(x=(0, 1), cells=cells, initial="sin(2*pi*x + 1)", end=0, probes={"p": [x]})
        return abs(field["probes"]["p"]["last"] - math.sin(2 * math.pi * x + 1))

    assert orders([error(cells) for cells in (40, 80)]) == pytest.approx(4, abs=0.1)


def test_it_does_not_overshoot_beside_a_jump():
    probes = {"before": [0.35], "after": [0.55]}
    found = report(x=(0, 1), cells=10, initial="x > 0.45", end=0, probes=probes)["probes"]
    assert (found["before"]["last"], found["after"]["last"]) == (0, 1)


def test_a_wave_peaks_when_it_should_on_any_rank_count():
    places = {"on a seam": [0.5, 0.49], "round the back": [0.25, 0.99]}
    problem = WAVE | {"initial": "2 + cos(2*pi*x)", "bounds": "none", "probes": places}
    whole = solve(**problem, options={"output": "u.nc"}).summary
    for name, (x, _) in places.items():
        expected = {"last": 2 + math.cos(2 * math.pi * (x - 0.8)), "max": 3, "time_of_max": x}
        assert whole["fields"]["u"]["probes"][name] == pytest.approx(expected, abs=1e-3)
    with xarray.open_dataset("u.nc") as result:
        series = result.u_probe_on_a_seam
        assert series.position.tolist() == [0.5, 0.49] and len(series) == 161
        exact = 2 + np.cos(2 * np.pi * (0.5 - series.u_probe_on_a_seam_time))
        np.testing.assert_allclose(series, exact, atol=1e-3)
    for ranks in 3, 4:
        assert_same_ledger(each(ranks, outcome, [problem])[0][0], whole)


def test_thinning_keeps_a_peak_that_lasts_one_step():
    """The source adds 7 in one step and takes it away in the next, between two rows."""
    spike = "where(t > 1501, where(t < 1502, 7, where(t < 1503, -7, 0)), 0)"
    result = solve(
        x=(0, 1), cells=4, initial=0, source=spike, bounds="none", end=5000, step=1,
        probes={"p": [0.5]},
    )  # fmt: skip
    found, series = result.summary["fields"]["u"]["probes"]["p"], result.history["u_probe_p"]
    assert found["time_of_max"] == 1502 and found["max"] > 3 > result.history["u_max"].max()
    assert len(series) == 1001 and series.max() == found["max"]
    assert result.history["u_probe_p_time"][series.argmax()] == 1502


@pytest.mark.parametrize("seed", range(5))
def test_a_series_is_true_samples_in_order_however_it_is_batched(seed):
    random = np.random.default_rng(seed)
    times, values = np.arange(400.0), random.normal(size=400)
    rows = np.r_[0, np.sort(random.choice(np.arange(1, 399), 40, replace=False)), 399]
    whole, parts, batched = ProbeSeries().enter(times, values, rows), [], ProbeSeries()
    for steps in np.split(np.arange(400), np.sort(random.choice(range(1, 400), 9, replace=False))):
        parts.append(
            batched.enter(times[steps], values[steps], rows[np.isin(rows, steps)] - steps[0])
        )
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    np.testing.assert_array_equal(whole[:, 0], values[whole[:, 1].astype(int)])
    assert (np.diff(whole[:, 1]) > 0).all() and whole[:, 0].max() == values.max()
    assert (batched.max, batched.time_of_max) == (values.max(), values.argmax())


def test_round_off_does_not_time_a_plateau():
    series = ProbeSeries()
    series.enter(np.arange(4.0), np.array([0, 1, 1 - 1e-16, 1 + 3e-16]), np.array([3]))
    assert series.time_of_max == 1


def test_weights_use_only_fluid_that_joins_the_probe():
    random, (x, y) = np.random.default_rng(0), np.ix_(WINDOW, WINDOW)
    for _ in range(300):
        fluid, fractions = random.uniform(size=(6, 6)) < 0.85, random.uniform(size=2)
        weights, home = probe_weights(fractions, fluid), tuple(2 + fractions.round().astype(int))
        assert (weights is None) == (not fluid[home])
        if weights is not None:
            waters = label(fluid)[0]
            assert (
                weights.sum() == pytest.approx(1) and (waters[weights != 0] == waters[home]).all()
            )
            if fluid[2:4, 2:4].all():
                assert (weights * x * y).sum() == pytest.approx(fractions.prod())
    # Beside a straight coast there is still a cubic.
    weights = probe_weights([0.25, 0.5], np.broadcast_to(x >= 0, (6, 6)))
    assert (weights * x**3 * y**3).sum() == pytest.approx(0.125**3)


def test_probes_add_nothing_to_the_traffic_of_a_step():
    problem = WAVE | {"initial": "x"}
    plain, probed = each(2, traffic_of_steps, [problem, problem | {"probes": {"p": [0.49, 0.49]}}])
    assert plain == probed and plain["messages"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_probe_outside_the_box_is_refused_with_the_nearest_node(ranks):
    problem = BOX | {
        "initial": 0,
        "probes": {"far": [0.26, 2.5, 0.39]},
        "boundary": {"all": "wall"},
    }
    (message,) = each(ranks, failure, [problem])
    assert "output.probes.far" in message and "outside the box" in message
    assert message.endswith("[0.25, 2, 0.4]")


def test_a_restart_may_add_move_and_drop_probes():
    problem = WAVE | {"cells": 12, "initial": "2 + cos(2*pi*x)"}
    before = {"kept": [0.25, 0], "moved": [0.25, 0], "dropped": [0, 0]}
    after = {"new": [0.25, 0], "moved": [0.25, 0.5], "kept": [0.25, 0]}
    solve(**problem | {"end": 0.4}, probes=before, options={"checkpoint": "c.nc", "output": "u.nc"})
    resumed = solve(**problem, probes=after, options={"restart": "c.nc", "output": "u.nc"})
    peaks = {k: v["time_of_max"] for k, v in resumed.summary["fields"]["u"]["probes"].items()}
    assert peaks == pytest.approx({"new": 0.4, "moved": 0.4, "kept": 0.25}, abs=0.03)
    with xarray.open_dataset("u.nc") as result:
        known = [int(result[f"u_probe_{name}"].count()) for name in after]
        assert known == [80, 80, 161] and "u_probe_dropped" not in result


def test_the_end_of_a_run_prints_each_peak_with_its_date(tmp_path):
    (tmp_path / "p.toml").write_text(
        "domain = { x = [0, 1], cells = 4 }\noutput.probes.intake = [0.5]\n"
        "equation = { initial = 0, source = '(7200 - t) / 7200', units = 'mg/L' }\n"
        "time = { start = 2020-02-28T23:00:00Z, end = '3 h', step = 600 }"
    )
    printed = cli("run p.toml")[0]
    assert "u (mg/L)" in printed
    assert "probes  intake  2700 now, at most 3600 at 2020-02-29 01:00" in printed
