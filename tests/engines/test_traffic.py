"""What a step, and a whole run, send and allocate."""

import functools
import shutil
import sys

import pytest
from rank_probes import bytes_allocated_in_a_step, call, costs_of_a_run, peak_array_bytes

from benchmarks.collectives import on_counted_ranks
from benchmarks.processes import on_ranks
from benchmarks.traffic import traffic_of_a_step

PIECE = 48
SCHEMES = "split", "unsplit"


def cases(side):
    steady = {"example": "rotating-gaussian", "cells": PIECE * side, "step": "h**2"}
    # Nowhere zero: a matrix stores no zeros, and so fetches less where the water is still.
    steady["velocity"] = ["2 - y", "2 + x"]
    adaptive = steady | {"velocity": ["1 + t", "x"], "step": "auto"}
    return [(steady, False), (steady, True), (adaptive, True)]


def unsplit_cases(side):
    base = {"example": "rotating-gaussian", "cells": PIECE * side, "step": 1e-4, "order": 6}
    base |= {"integrator": None, "limiter": None}
    return [(base, True), (base | {"diffusivity": [0, "1e3*(2 + x)"]}, True)]


def runs(side):
    """Two steps, each with its meeting, frame and checkpoint. Bounds are found from the formula."""
    files = {"output": "u.nc", "checkpoint": "state.nc", "checkpoint_every": 1, "overwrite": True}
    box = {"x": (0, side), "y": (0, side), "cells": PIECE * side, "initial": "sin(2*pi*x) * y"}
    run = box | {
        "velocity": [1, 0.5],
        "diffusivity": 1e-3,
        "step": 1e-3,
        "every": 1e-3,
        "end": 2e-3,
    }
    options = files | {"matrix_free": True}
    return [run | {"scheme": scheme, "options": options} for scheme in SCHEMES]


@functools.cache
def measured(side):
    """The traffic of each case's step, and the costs of each run, from one launch."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("counting MPI's calls needs Linux and a C compiler")
    jobs = {"split": [(traffic_of_a_step, each) for each in cases(side)]}
    if side > 2:
        jobs["unsplit"] = [(traffic_of_a_step, each) for each in unsplit_cases(side)]
        jobs["runs"] = [(costs_of_a_run, each) for each in runs(side)]
    else:
        preonly = cases(side)[0][0] | {"petsc_options": "-ksp_type preonly"}
        jobs["preonly"] = [(traffic_of_a_step, (preonly, False))]
    answers = iter(on_counted_ranks(side**2, call, sum(jobs.values(), [])))
    return {name: [next(answers) for _ in group] for name, group in jobs.items()}


@pytest.mark.slow
def test_the_reductions_that_petsc_makes_are_seen():
    assert measured(2)["preonly"][0]["reductions"] > 0


@pytest.mark.slow
def test_messages_of_an_unsplit_step_do_not_grow_with_the_ranks():
    nine, sixteen = measured(3)["unsplit"], measured(4)["unsplit"]
    assert nine == sixteen and all(each["messages"] > 0 == each["reductions"] for each in nine)


@pytest.mark.slow
def test_a_whole_run_costs_a_rank_no_more_among_more_ranks():
    """Anything that a rank kept or heard for each rank would grow by 16/9."""
    for nine, sixteen in zip(measured(3)["runs"], measured(4)["runs"], strict=True):
        for name in "messages", "bytes", "reductions":
            assert sixteen[name] == nine[name] > 0, name
        assert 0 < sixteen["shared bytes"] < 1.02 * nine["shared bytes"]
        # Tables of three weights a node span whole axes, and each axis is longer by one piece.
        ten_tables_an_axis = 10 * 2 * PIECE * 3 * 8
        assert sixteen["peak"] - nine["peak"] < ten_tables_an_axis


@pytest.mark.slow
def test_traffic_per_rank_does_not_grow_with_the_ranks():
    counts = [measured(side)["split"] for side in (2, 3, 4)]
    for four, nine, sixteen in zip(*counts, strict=True):
        assert sixteen == nine and nine["messages"] > 0
        assert four["reductions"] == nine["reductions"]
        # With two ranks on an axis, both neighbours are one rank, and their messages are merged.
        assert four["bytes"] == nine["bytes"] and four["messages"] < nine["messages"]
    assert [each["reductions"] for each in counts[2]] == [0, 0, 1]


@pytest.mark.slow
def test_halos_across_the_last_axis_travel_behind_work():
    """Two half steps of diffusion need one each, and two stages two each, to both neighbours.

    These pieces are so narrow that every node of a solve with B waits for the neighbours.
    """
    assert measured(3)["split"][1]["overlapped messages"] >= 2 * (2 + 2 * 2)


@pytest.mark.parametrize("example", ["rotating-gaussian", "burgers-2d", "cubic-flux", "swirl"])
def test_a_step_allocates_no_grid(example):
    (allocated,) = on_ranks(1, bytes_allocated_in_a_step, [{"example": example, "cells": 512}])
    assert allocated < 8 * 512**2 / 8


def test_no_rank_holds_the_whole_grid():
    """One whole field on top of a quarter of the arrays would show."""
    files = {"output": "u.nc", "checkpoint": "state.nc", "overwrite": True, "matrix_free": True}
    run = {"example": "rotating-gaussian", "end": 1e-6, "options": files}
    jobs = [run | {"cells": 16}, run | {"cells": 1024}]
    alone, shared = (on_ranks(ranks, peak_array_bytes, jobs)[1] for ranks in (1, 4))
    assert shared < alone / 4 + 0.5 * 8 * 1024**2
