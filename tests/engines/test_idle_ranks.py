"""A grid that is too small for the ranks runs on as many as fit."""

import os
import signal
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from file_support import cli_refusal, failure, from_every_rank
from support import make_problem, outcome

import hoc_petsc
from benchmarks.processes import execute, on_ranks
from hoc_petsc.engines.partition import ranks_that_fit
from hoc_petsc.engines.selection import start_team

LINE = {"x": (0, 1), "velocity": [1], "initial": "sin(2*pi*x)", "end": 0.5}
SQUARE = {"x": (0, 1), "y": (0, 1), "initial": "x*y", "diffusivity": 0.1, "end": 0.1}
WALLED = SQUARE | {"cells": 4, "boundary": {"all": "wall"}}


@pytest.mark.parametrize(
    ("settings", "ranks", "working"),
    [
        (WALLED, 10_000, 1),
        (LINE | {"cells": 9}, 10_000, 4),
        (SQUARE | {"cells": 8}, 7, 6),
        (SQUARE | {"cells": 8}, 8, 8),
    ],
)
def test_as_many_ranks_work_as_fit(settings, ranks, working):
    assert ranks_that_fit(make_problem(**settings)._model.axes, ranks) == working


def seen_by_each_rank(settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = hoc_petsc.run(make_problem(**settings), progress=False)
    with pytest.raises(hoc_petsc.InputError, match="unknown field"):
        result.gather("v")
    said = sum("idle" in str(each.message) for each in caught)
    shared = result.summary, result.history, result.coordinates
    return from_every_rank((result.rank, said, result.gather(), shared))


def test_runs_in_one_script_on_one_two_and_all_of_three_ranks():
    problems = [WALLED, LINE | {"cells": 5}, LINE | {"cells": 12}, WALLED]
    answers = on_ranks(3, seen_by_each_rank, problems)
    for problem, working, answer in zip(problems, [1, 2, 3, 1], answers, strict=True):
        ranks, said, fields, shared = zip(*answer, strict=True)
        assert ranks == (0, 1, 2) and said == (working < 3, 0, 0) and fields[1:] == (None, None)
        np.testing.assert_allclose(fields[0], outcome(problem)[1]["u"], rtol=0, atol=1e-12)
        np.testing.assert_equal(shared[1:], shared[:2])
        assert shared[0][0]["ranks"] == working


def failure_when_the_last_rank_is_told_to_stop(settings):
    def signal_once_running():
        while not Path("u.nc").exists():
            time.sleep(0.005)
        os.kill(os.getpid(), signal.SIGTERM)

    if start_team("petsc")[1].rank == 2:
        threading.Thread(target=signal_once_running, daemon=True).start()
    return failure(settings)


def test_a_signal_to_an_idle_rank_stops_the_run_with_a_checkpoint():
    endless = LINE | {"cells": 5, "end": 1e5, "options": {"output": "u.nc"}}
    (message,) = on_ranks(3, failure_when_the_last_rank_is_told_to_stop, [endless], 60)
    assert "stopped by SIGTERM" in message and Path(message.split()[-1]).is_file()


def test_idle_ranks_join_in_the_log_at_exit():
    script = f"import hoc_petsc as h; h.run(h.Problem(**{WALLED}), petsc_options='-log_view')"
    assert "Step " in execute(sys.executable, "-c", script, ranks=2, time_out=60).stdout


def test_a_split_that_is_asked_for_and_cannot_be_made_is_refused():
    message = cli_refusal("run gaussian-1d --cells 5 -da_processors_x 3", ranks=3)
    assert "cannot be split among 3 ranks as -da_processors_x" in message
