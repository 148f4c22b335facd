import os
import shutil
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from file_support import assert_same_files, assert_same_ledger, cli, cli_refusal, each, failure
from support import make_problem, outcome, solve

from benchmarks.processes import ROOT
from hoc_petsc import InputError, RunWarning, run

FIXTURES = ROOT / "tests" / "fixtures"
SMALL = {"example": "square-wave", "cells": 16}


@pytest.mark.parametrize(("before", "after"), [(1, 1), (2, 3), (4, 1)])
def test_a_restart_is_the_uninterrupted_run(before, after):
    problems = [
        SMALL | {"step": 0.01, "probes": {"p": [0.51, 0.49]}},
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
    each(before, outcome, jobs(0.1, output="parts", checkpoint="state"))
    resumed = each(after, outcome, jobs(0.2, output="parts", restart="state"))
    for number, (found, expected) in enumerate(zip(resumed, whole, strict=True)):
        assert_same_ledger(found[0], expected[0])
        assert_same_files(f"{number}-parts.nc", f"{number}-whole.nc")


def test_a_restart_from_mid_run_repeats_the_automatic_steps_and_the_history():
    def keep_a_checkpoint(x, t):
        if Path("state.nc").exists() and not Path("middle.nc").exists():
            shutil.copy("state.nc", "middle.nc")
        return 30 * t + 0 * x

    problem = SMALL | {"velocity": [keep_a_checkpoint, 1], "end": 1, "integrator": "ssprk104"}
    problem["probes"] = {"p": [0.3, 0.4]}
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


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_restart_appends_in_place(ranks):
    """Each part lengthens the run, and so the history and the header."""
    problem = SMALL | {"step": 0.01, "every": 0.05}
    files = {"output": "u.nc", "checkpoint": "c.nc"}
    solve(**problem, end=0.1, options=files)
    os.link("u.nc", "same.nc")
    parts = [problem | {"end": end, "options": files | {"restart": "c.nc"}} for end in (0.15, 0.3)]
    each(ranks, outcome, parts)
    whole = solve(**problem, end=0.3, options={"output": "whole.nc"})
    assert os.path.samefile("u.nc", "same.nc")
    assert_same_files("u.nc", "whole.nc")
    with xarray.open_dataset("u.nc") as result:
        assert tomllib.loads(result.problem)["time"]["end"] == 0.3
        np.testing.assert_allclose(result.u_max, whole.history["u_max"], rtol=0, atol=1e-12)


def _edit(path):
    with xarray.open_dataset(path) as result:
        edited = result.load().assign_attrs(note="checked")
    edited.to_netcdf(path)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"title": "no room " * 50_000}, {}),
        ({"precision": "single"}, {}),
        ({"stride": 3}, {"overwrite": True}),
        ({}, {"output": "other.nc"}),
        ({}, {"edit": True}),
    ],
    ids=["header", "precision", "stride", "name", "edited"],
)
def test_frames_that_cannot_stay_in_place_are_copied(change, options, ranks):
    problem, options = SMALL | {"step": 0.01, "every": 0.05}, {"output": "u.nc"} | options
    solve(**problem, end=0.1, options={"output": "u.nc", "checkpoint": "c.nc"})
    if options.pop("edit", False):
        _edit("u.nc")
    problem |= change | {"end": 0.2}
    each(ranks, outcome, [problem | {"options": options | {"restart": "c.nc"}}])
    solve(**problem, options={"output": "whole.nc"})
    assert_same_files(options["output"], "whole.nc", 1e-7 if "precision" in change else 1e-12)


@pytest.mark.parametrize(("stride", "words"), [(1, "another output.stride"), (4, "would drop")])
def test_a_restart_drops_no_stored_node_unasked(stride, words):
    solve(**SMALL, end=0.1, stride=2, options={"output": "u.nc", "checkpoint": "c.nc"})
    with pytest.raises(InputError, match=f"u.nc .*{words}"):
        solve(**SMALL, stride=stride, options={"output": "u.nc", "restart": "c.nc"})


def test_a_checkpoint_is_exact_whatever_the_result_keeps():
    problem = SMALL | {"step": 0.01, "stride": 4, "precision": "single"}
    solve(**problem, end=0.1, options={"output": "u.nc", "checkpoint": "c.nc"})
    resumed = solve(**problem, end=0.2, options={"output": "u.nc", "restart": "c.nc"})
    np.testing.assert_allclose(resumed.gather(), solve(**problem, end=0.2).gather(), atol=1e-14)


def test_a_result_that_was_cut_short_keeps_its_whole_frames():
    problem = make_problem(**SMALL, initial=1, step=0.01, every=0.05, end=0.1)
    run(problem, output="u.nc", checkpoint="c.nc")
    os.truncate("u.nc", os.path.getsize("u.nc") - 2500)
    with pytest.warns(RunWarning, match="only 1 frames are whole"):
        run(problem.replace(end=0.15), output="u.nc", restart="c.nc")
    with xarray.open_dataset("u.nc") as result:
        assert result.time.values.tolist() == [0, 0.1, 0.15]


def test_a_changed_value_in_a_checkpoint_is_found():
    solve(**SMALL, end=0.1, options={"checkpoint": "c.nc"})
    content = bytearray(Path("c.nc").read_bytes())
    content[-17] ^= 1
    Path("c.nc").write_bytes(content)
    assert "checksum" in each(2, failure, [SMALL | {"options": {"restart": "c.nc"}}])[0]


def test_the_files_of_format_1_plot():
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)
    cli("plot result.nc")
    cli("plot checkpoint.nc --history")
    assert "format 1" in cli_refusal("plot result.nc --budget")


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_files_of_format_1_restart(ranks):
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)
    whole = solve("problem.toml", scheme="split", options={"output": "whole.nc"}).summary
    files = {"restart": "checkpoint.nc", "checkpoint": "checkpoint.nc", "output": "result.nc"}
    jobs = [{"example": "problem.toml", "end": end, "options": files} for end in (0.15, 0.2)]
    resumed = each(ranks, outcome, jobs)[-1][0]
    budget, _ = (summary["fields"]["u"].pop("budget") for summary in (resumed, whole))
    for summary in resumed, whole:  # That format has none, so it is counted from the restart.
        del summary["fields"]["u"]["numerical_mixing"]
    assert_same_ledger(resumed, whole)
    assert_same_files("result.nc", "whole.nc")
    assert sum(budget.values()) == pytest.approx(resumed["fields"]["u"]["mass"], abs=1e-15)
    with xarray.open_dataset("result.nc") as result:
        assert budget["start"] == pytest.approx(0.25)
        assert budget["unattributed"] == pytest.approx(float(result.u_mass[10]) - 0.25)
        gains = sum(result[f"u_budget_{entry}"] for entry in budget)
        np.testing.assert_allclose(gains, result.u_mass, rtol=1e-14)


@pytest.mark.parametrize("name", ["u.nc", "c.nc"])
def test_a_run_can_begin_from_anothers_last_frame(name):
    first = solve(**SMALL, end=0.1, options={"output": "u.nc", "checkpoint": "c.nc"})
    second = solve(**SMALL, end=0, initial={"file": str(Path(name).resolve())})
    np.testing.assert_array_equal(second.gather(), first.gather())


def test_a_file_of_a_newer_format_is_refused():
    solve(**SMALL, end=0, options={"checkpoint": "c.nc"})
    with netCDF4.Dataset("c.nc", "a") as file:
        file.format_version = np.int32(4)
    with pytest.raises(InputError, match="format version 4.*upgrade"):
        solve(**SMALL, options={"restart": "c.nc"})
