import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import command, outcome, solve, summary_of

from benchmarks.processes import ROOT, on_ranks, started
from hoc_petsc import InputError

FIXTURES = ROOT / "tests" / "fixtures"
SMALL = {"example": "square-wave", "cells": 16}
LONG = """\
domain = { x = [0, 1], y = [0, 1], cells = 48 }
equation = { velocity = ["1 + y", 0], diffusivity = 1e-3, initial = "abs(x - 0.5) < 0.2" }
boundary = { x_lower = { dirichlet = "sin(9*t)**2" }, x_upper = "outflow", y = "wall" }
time = { end = 1000, step = 0.01 }
output = { path = "u.nc", every = 0.05 }
"""


def assert_same_files(found, expected):
    with xarray.open_dataset(found) as first, xarray.open_dataset(expected) as second:
        assert first.time.values.tolist() == second.time.values.tolist()
        for name in set(second.data_vars) - {"history_time"}:
            if "time" in second[name].dims:
                np.testing.assert_allclose(first[name], second[name], rtol=0, atol=1e-12)


def assert_same_ledger(found, expected):
    assert found["steps"] == expected["steps"]
    for name, field in expected["fields"].items():
        for key, value in field.items():
            assert found["fields"][name][key] == pytest.approx(value, abs=1e-12), key


@pytest.mark.parametrize(("before", "after"), [(1, 1), (2, 3), (4, 1)])
def test_a_restart_is_the_uninterrupted_run(before, after):
    problems = [
        SMALL | {"step": 0.01},
        {"example": "reacting-plumes", "cells": 16, "step": 0.025},
        {"example": "deformation-3d", "cells": 12, "step": 0.025},
        {"example": "fisher-kpp", "cells": 40, "step": 0.01},
        {"example": "burgers-2d", "cells": 12, "step": "h/20"},
    ]

    def jobs(end, **options):
        return [
            problem
            | {"end": end, "every": 0.05}
            | {"options": {key: f"{number}-{name}.nc" for key, name in options.items()}}
            for number, problem in enumerate(problems)
        ]

    whole = [outcome(job) for job in jobs(0.2, output="whole")]
    on_ranks(before, outcome, jobs(0.1, output="parts", checkpoint="state"))
    resumed = on_ranks(after, outcome, jobs(0.2, output="parts", restart="state"))
    for number, (found, expected) in enumerate(zip(resumed, whole, strict=True)):
        assert_same_ledger(found[0], expected[0])
        assert_same_files(f"{number}-parts.nc", f"{number}-whole.nc")


def test_a_restart_from_mid_run_repeats_the_automatic_steps_and_the_history():
    def keep_a_checkpoint(x, t):
        if Path("state.nc").exists() and not Path("middle.nc").exists():
            shutil.copy("state.nc", "middle.nc")
        return 30 * t + 0 * x

    problem = SMALL | {"velocity": [keep_a_checkpoint, 1], "end": 1, "integrator": "ssprk104"}
    whole = solve(
        **problem, options={"checkpoint": "state.nc", "checkpoint_every": 70, "output": "u.nc"}
    )
    shutil.copy("u.nc", "whole.nc")
    resumed = solve(**problem, options={"restart": "middle.nc", "output": "u.nc"})
    assert whole.summary["steps"] > 140
    assert_same_ledger(resumed.summary, whole.summary)
    assert_same_files("u.nc", "whole.nc")
    for name, values in whole.history.items():
        np.testing.assert_allclose(resumed.history[name], values, rtol=0, atol=1e-14)


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def has_frames():
    return Path("u.nc").exists() and int.from_bytes(Path("u.nc").read_bytes()[4:8]) > 6


def ranks_of(process):
    """The processes below a launcher that start no others."""
    children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    return [rank for child in children for rank in ranks_of(int(child))] or [process]


def assert_resumes(checkpoint, ranks):
    with xarray.open_dataset("u.nc") as result:
        end = f"{float(result.time[-1]) + 0.2:.2f}"
    resumed = summary_of("long.toml", "--end", end, "--restart", checkpoint, ranks=ranks)
    assert_same_ledger(resumed, solve("long.toml", end=end, options={"output": "whole.nc"}).summary)
    assert_same_files("u.nc", "whole.nc")


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT"])
def test_a_signal_writes_a_checkpoint_and_stops(name, ranks):
    Path("long.toml").write_text(LONG)
    with started("hoc-petsc", "run", "long.toml", ranks=ranks) as process:
        wait_until(has_frames, process)
        # Ctrl-C goes to the launcher. A scheduler signals the ranks, and one of them is enough.
        target = process.pid if name == "SIGINT" else ranks_of(process.pid)[-1]
        os.kill(target, getattr(signal, name))
        errors = process.communicate(timeout=60)[1]
    assert errors.count(f"stopped by {name}") == 1 and "--restart u-checkpoint.nc" in errors
    assert process.returncode == 1 or (name, ranks) == ("SIGINT", 2)
    assert_resumes("u-checkpoint.nc", 3 - ranks)


@pytest.mark.parametrize("seed", range(8))
def test_a_kill_at_any_moment_loses_no_frame_or_checkpoint(seed):
    """With a checkpoint at every step, most moments are in the middle of a write."""
    Path("long.toml").write_text(LONG)
    options = "--checkpoint", "state.nc", "--checkpoint-every", 1
    with started("hoc-petsc", "run", "long.toml", *options, ranks=1 + seed % 2) as process:
        wait_until(has_frames, process)
        time.sleep(np.random.default_rng(seed).uniform(0, 0.2))
        for rank in ranks_of(process.pid):
            os.kill(rank, signal.SIGKILL)
        process.communicate(timeout=60)
    with xarray.open_dataset("u.nc") as result:
        solve("long.toml", end=float(result.time[-1]), options={"output": "so-far.nc"})
    assert_same_files("u.nc", "so-far.nc")
    assert_resumes("state.nc", 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cells": 20}, "cells: 16x16 there, 20x20 here"),
        ({"x": (0, 2)}, "domain"),
        ({"parameters": {"nu": 0.5}}, "diffusivity of u"),
        ({"velocity": [1, "x"]}, "another velocity"),
        ({"boundary": {"y": "wall"}}, "boundary of u"),
        ({"end": 0.01}, "after the end"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(change, words):
    solve(**SMALL, end=0.1, options={"checkpoint": "state.nc"})
    with pytest.raises(InputError, match=f"state.nc: .*{words}"):
        solve(**SMALL | change, options={"restart": "state.nc"})


def test_a_checkpoint_cut_anywhere_is_refused():
    solve(**SMALL, end=0.1, options={"checkpoint": "state.nc", "output": "u.nc"})
    whole = Path("state.nc").read_bytes()
    for size in [*range(0, len(whole), 97), len(whole) - 1]:
        Path("cut.nc").write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            solve(**SMALL, options={"restart": "cut.nc"})
    with pytest.raises(InputError, match="is a result file, not a checkpoint"):
        solve(**SMALL, options={"restart": "u.nc"})


def test_a_restart_does_not_replace_another_runs_result():
    solve(**SMALL, end=0.1, options={"checkpoint": "state.nc"})
    solve(**SMALL, options={"output": "other.nc"})
    with pytest.raises(InputError, match="not the result of the run"):
        solve(**SMALL, options={"restart": "state.nc", "output": "other.nc"})


def test_the_files_of_format_1_open():
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)
    command("plot", "result.nc")
    whole = solve("problem.toml", options={"output": "whole.nc"})
    resumed = solve("problem.toml", options={"restart": "checkpoint.nc", "output": "result.nc"})
    budgets = [each.summary["fields"]["u"].pop("budget") for each in (resumed, whole)]
    assert sum(budgets[0].values()) == pytest.approx(sum(budgets[1].values()), abs=1e-15)
    assert_same_ledger(resumed.summary, whole.summary)
    assert_same_files("result.nc", "whole.nc")
