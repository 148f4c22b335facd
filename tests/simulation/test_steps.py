"""What the automatic step sees coming, and what its choices may not depend on."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import make_problem, outcome, report, solve

from benchmarks.processes import on_ranks
from hoc_petsc.scheme.timing.control import StatedStepCheck
from hoc_petsc.simulation.running import simulation_of

FAST = {"matrix_free": True}
TANK = {"x": (0, 1), "cells": 8, "initial": 0, "options": FAST}
HEATED = {"x": (0, 1), "cells": 24, "diffusivity": 1, "options": FAST}
BOTH = pytest.mark.parametrize("scheme", ["split", "unsplit"])


@BOTH
@pytest.mark.parametrize(
    ("source", "end", "mass"),
    [
        ("where(30000 <= t < 30060, 1/60, 0)", 86400, 1),
        ("abs(t - 7e5) < 0.5", 1e6, 1),
        ("(t - 500)*(t - 500.25) < 0", 1000, 0.25),
        ("mod(t, 3600) < 60", 86400, 24 * 60),
        ("floor(t/7)", 70, 7 * 45),
        ("1 + sign(t - 0.123)", 1, 2 * 0.877),
        ("sin(t) > 0.99999", 20 * math.pi, 20 * math.acos(0.99999)),
        ("max(0, 1 - abs(t - 400))", 1000, 1),
    ],
)
def test_what_a_switch_lets_in_arrives_exactly(source, end, mass, scheme):
    summary = solve(**TANK, source=source, end=end, scheme=scheme).summary
    assert summary["fields"]["u"]["mass"] == pytest.approx(mass, rel=1e-9)
    assert summary["steps"] < 200


@pytest.mark.parametrize(
    ("source", "mass"),
    [
        ("exp(-((t - 400)/0.01)**2)", 0.01 * math.sqrt(math.pi)),
        ("1/cosh((t - 617)/0.02)**2", 0.04),
        ("1/(1 + ((t - 500)/0.01)**2)", 0.02 * math.atan(5e4)),
        ("1e-3 + tanh((t - 300)/0.1) - tanh((t - 301)/0.1)", 3),
        # Ten pulses, each of mass 100 I0(k) exp(-k).
        ("exp(1e6*(cos(2*pi*(t - 50)/100) - 1))", 1000 / math.sqrt(2e6 * math.pi)),
    ],
)
def test_a_narrow_smooth_pulse_is_found(source, mass):
    summary = solve(**TANK, source=source, end=1000).summary
    assert summary["fields"]["u"]["mass"] == pytest.approx(mass, rel=1e-3)
    assert summary["steps"] < 1500


@BOTH
def test_a_switch_that_sweeps_the_box_is_met_at_each_node(scheme):
    problem = {"x": (0, 1), "cells": 37, "source": "x < t", "exact": "max(t - x, 0)", "end": 0.9}
    assert report(**problem, scheme=scheme, options=FAST)["error_max"] < 1e-12


def test_a_source_that_flies_past_leaves_its_trail():
    source = "50/sqrt(pi) * exp(-(x - 50*(t - 500))**2)"
    field = report(**TANK | {"x": (0, 20), "cells": 80}, source=source, end=1000)
    assert [field["min"], field["max"]] == pytest.approx([1, 1], rel=1e-3)


@BOTH
def test_a_gust_moves_a_wave_as_far_as_it_should(scheme):
    field = report(
        x=(0, 1), cells=32, velocity=["where(500 < t < 500.5, 0.5, 0)"], end=1000, bounds="none",
        initial="sin(2*pi*x)", exact="sin(2*pi*(x - 0.25))", scheme=scheme, options=FAST,
    )  # fmt: skip
    assert field["error_max"] < 1e-3


@BOTH
def test_a_side_that_switches_is_seen_from_inside_each_step(scheme):
    """Each jump of the side adds a wave, of which the longest mode is left."""
    side = {"x_lower": {"dirichlet": "5 < t < 5.2"}, "x_upper": "wall"}
    rate = math.pi**2 / 4
    exact = f"4/pi * sin(pi*x/2) * (exp(-0.8*{rate}) - exp(-{rate}))"
    problem = HEATED | {"cells": 16, "initial": 0, "bounds": (0, 1), "boundary": side, "end": 6}
    assert report(**problem, exact=exact, scheme=scheme)["error_max"] < 2e-4


def test_a_short_entry_in_a_log_arrives_whole():
    Path("log.csv").write_text("t,rate\n0,0\n40000,0\n40010,3\n40600,5\n40620,0\n86400,0\n")
    source = {"file": "log.csv", "variable": "rate"}
    for step in "auto", 3600:
        mass = report(**TANK, source=source, end=86400, step=step)["mass"]
        assert mass == pytest.approx(10 * 1.5 + 590 * 4 + 20 * 2.5, rel=1e-13)


def test_a_callable_is_served_by_breaks_and_by_max_step():
    spill = TANK | {"source": lambda t: float(0.303 <= t < 0.3031), "end": 1}
    assert report(**spill, breaks=[0.303, 0.3031])["mass"] == pytest.approx(1e-4, rel=1e-9)
    pulse = TANK | {"source": lambda t: math.exp(-(((t - 0.3031) / 1e-3) ** 2)), "end": 1}
    assert report(**pulse, max_step=1e-3)["mass"] == pytest.approx(1e-3 * math.pi**0.5, rel=1e-3)


def test_a_fixed_step_is_kept_and_sees_its_own_side_of_a_switch():
    summary = solve(**TANK, source="0.3 <= t <= 0.7", step=0.1, end=1).summary
    assert summary["steps"] == 10
    assert summary["fields"]["u"]["mass"] == pytest.approx(0.4, rel=1e-12)


@pytest.mark.parametrize(("scheme", "end", "most"), [("split", 1, 2000), ("unsplit", 1e4, 200)])
def test_a_source_balances_diffusion(scheme, end, most):
    exact = "(1 - exp(-4*pi**2*t)) * sin(2*pi*x) / (4*pi**2)"
    summary = solve(**HEATED, source="sin(2*pi*x)", exact=exact, end=end, scheme=scheme).summary
    assert summary["fields"]["u"]["error_max"] < 1e-3 / (4 * math.pi**2)
    assert summary["steps"] < most


def test_the_cycles_of_diffusion_answer_to_the_tolerance():
    """On 12 cells, the compact operator's own rate of decay takes the grid's error out."""
    rate = 144 * 12 * (1 - math.cos(math.pi / 6)) / (5 + math.cos(math.pi / 6))
    problem = HEATED | {"cells": 12, "exact": f"exp(-{rate}*t) * sin(2*pi*x)", "end": 0.05}
    for tolerance in 1e-3, 1e-5:
        error = report(**problem, tolerance=tolerance, scheme="split")["error_max"]
        assert error < 2 * tolerance * math.exp(-rate * 0.05)


@pytest.mark.parametrize(
    ("settings", "courant"),
    [
        ({"velocity": [1], "scheme": "split"}, 2),
        ({"velocity": [1], "scheme": "unsplit"}, 0.8),
        ({"flux": ["u**2/2"], "scheme": "unsplit", "initial": "(1 + 2*sin(2*pi*x))/3"}, 0.8),
        ({"velocity": [1], "limiter": "bounds"}, 0.8),
    ],
)
def test_a_front_does_not_shorten_the_step(settings, courant):
    problem = {"x": (0, 1), "cells": 200, "initial": "abs(x - 0.5) < 0.2", "end": 1} | settings
    assert solve(**problem, options=FAST).summary["steps"] <= 200 / courant


def test_a_notched_plate_settles():
    """The limiter keeps acting at the notch's corners, long after the heat is steady."""
    summary = solve(
        x=(0, 2), y=(0, 1), cells=(48, 24), fluid="abs(x - 1) > 0.19 or y < 0.4", diffusivity=2,
        boundary={"x_lower": {"flux": 3}, "x_upper": {"dirichlet": 0}, "y": "wall"}, initial=0,
        end=500, options=FAST,
    ).summary  # fmt: skip
    assert summary["steps"] <= 400


def test_a_decay_chain_from_a_strip_runs_near_the_stable_step():
    """The monotone limiter keeps switching at the strip's edges."""
    carried = {"velocity": [0.2, 0], "diffusivity": [0.4, 0.04], "initial": 0}
    inlet = {"open": {"parent": "abs(y) < 17.5", "daughter": 0}}
    summary = solve(
        x=(0, 300), y=(-60, 60), cells=(60, 24), end=8000, options=FAST,
        fields={
            "parent": carried | {"source": "-0.004*parent"},
            "daughter": carried | {"source": "0.79*0.004*parent - 0.002*daughter"},
        },
        boundary={"x_lower": inlet, "x_upper": "outflow", "y": "wall"},
    ).summary  # fmt: skip
    stable_step = 0.9 / (0.2 / 5 + 3 * (0.4 + 0.04) / 5**2 + 0.004)
    assert summary["steps"] < 1.5 * 8000 / stable_step


def test_a_sink_that_has_run_out_does_not_stall():
    """The unlimited stages switch it on and off in turn, however short the step."""
    problem = TANK | {"source": "1 - where(u > 0, 2, 0)", "initial": "x < 0.5", "end": 100}
    summary = solve(**problem, bounds=(0, 2), scheme="unsplit").summary
    assert summary["fields"]["u"]["max"] < 1e-3 and summary["steps"] < 3000


@pytest.mark.parametrize("sink", ["where(u > 0, 8, 0)", "8*u/(u + 1e-12)"])
def test_a_sink_in_a_flow_takes_few_steps(sink):
    """Some node is running out at any time, so the error falls only in proportion to the step."""
    patch = {"x": (0, 1), "cells": 40, "velocity": [1], "initial": "abs(x - 0.3) < 0.1"}
    summary = solve(**patch, source=f"-{sink}", end=0.2, scheme="split", options=FAST).summary
    assert summary["steps"] < 2000


def test_the_last_traces_of_a_field_are_not_followed():
    problem = HEATED | {"initial": "sin(2*pi*x)", "end": 100, "scheme": "unsplit"}
    assert solve(**problem).summary["steps"] < 120


def test_control_adds_few_steps_where_stability_sets_the_step():
    model = make_problem("rotating-gaussian", cells=200, step="auto", integrator="ssprk104")._model
    with simulation_of(model, matrix_free=True) as simulation:
        scheme, calls = simulation.stepper, []
        advance = scheme.advance
        scheme.advance = lambda *times: (calls.append(times), advance(*times))
        simulation.take_steps(model.end, 10**6)
        assert simulation.clock.plan.step > 0.99 * simulation.clock.stability.longest_step
        assert len(calls) < 1.08 * simulation.clock.steps


def stirred(length=1.0, time=1.0, size=1.0, start=0.0, **settings):
    """The error, a switch, a time scale and a reaction all have a say in its steps."""
    s, x = f"((t - {start})/{time})", f"(x/{length})"
    return {
        "x": (0, length), "cells": 24, "start": start, "end": start + time, "initial": 0,
        "diffusivity": 0.3 * length**2 / time, "velocity": [f"{length / time}*cos(9*{s})"],
        "source": f"({size}*({s} < 0.6)*(1 + sin(2*pi*{x})) - u**2/{size})/{time}",
        "options": FAST,
    } | settings  # fmt: skip


@BOTH
def test_the_steps_do_not_depend_on_units_or_on_the_clocks_origin(scheme):
    plain = solve(**stirred(scheme=scheme))
    other = solve(**stirred(length=3e4, time=7e3, size=1e-9, start=1.7e9, scheme=scheme))
    times = (other.history["history_time"] - 1.7e9) / 7e3
    np.testing.assert_allclose(times, plain.history["history_time"], atol=1e-5)
    np.testing.assert_allclose(other.gather() / 1e-9, plain.gather(), atol=1e-6)


def test_the_steps_do_not_depend_on_the_rank_count():
    problems = [stirred(scheme="split"), stirred(scheme="unsplit")]
    for problem, (summary, fields) in zip(problems, on_ranks(2, outcome, problems), strict=True):
        alone, expected = outcome(problem)
        assert summary["steps"] == alone["steps"]
        np.testing.assert_allclose(fields["u"], expected["u"], atol=1e-9)


@BOTH
def test_a_restart_makes_the_same_choices(scheme, monkeypatch):
    from hoc_petsc.output.checkpoint import CheckpointWriter

    notice, kept = CheckpointWriter.notice, []

    def keep(writer, report):
        notice(writer, report)
        if report.is_checkpoint and len(kept) < 3:
            kept.append(shutil.copy("state.nc", f"{report.steps}.nc"))

    monkeypatch.setattr(CheckpointWriter, "notice", keep)
    problem = stirred(scheme=scheme)
    whole = solve(
        **problem | {"options": FAST | {"checkpoint": "state.nc", "checkpoint_every": 23}}
    )
    assert len(kept) > 1
    for path in kept:
        resumed = solve(**problem | {"options": FAST | {"restart": path}})
        assert resumed.summary["steps"] == whole.summary["steps"]
        np.testing.assert_array_equal(resumed.gather(), whole.gather())


@BOTH
def test_checking_a_fixed_step_changes_no_result(scheme, monkeypatch):
    problem = stirred(scheme=scheme, step=0.01)
    checked = solve(**problem).gather()
    monkeypatch.setattr(StatedStepCheck, "is_due", lambda *arguments: False)
    np.testing.assert_array_equal(solve(**problem).gather(), checked)


def test_a_checkpoint_of_the_earlier_step_control_restarts():
    problem = HEATED | {"exact": "exp(-4*pi**2*t)*sin(2*pi*x)", "scheme": "unsplit", "end": 0.04}
    model = make_problem(**{key: each for key, each in problem.items() if key != "options"})._model
    with simulation_of(model, matrix_free=True) as simulation:
        clock = simulation.clock
        simulation.take_steps(model.end, 3)
        new_keys = "controller", "last_estimate", "field_history"
        record = {key: each for key, each in clock.record().items() if key not in new_keys}
        values = simulation.stepper.state.values["u"].copy()
    with simulation_of(model, matrix_free=True) as simulation:
        found = simulation.stepper.state.values["u"]
        exact = found * math.exp(-4 * math.pi**2 * 0.04)
        found[...] = values
        simulation.clock.restore(record | {"control": {"allowed": 0.01, "trusted": 0.0}})
        simulation.take_steps(model.end, 10**3)
        np.testing.assert_allclose(found, exact, atol=2e-3 * exact.max())


def test_a_short_step_works_on_a_clock_that_counts_from_1970():
    summary = solve(
        x=(0, 1), cells=50, velocity=[1], exact="sin(2*pi*(x - (t - 1.7e9)))", start=1.7e9,
        end=1.7e9 + 0.01, step=1e-4, options=FAST,
    ).summary  # fmt: skip
    assert summary["steps"] == 100 and summary["fields"]["u"]["error_max"] < 1e-5
