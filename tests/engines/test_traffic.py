"""What a step sends and allocates."""

import pytest
from rank_probes import bytes_allocated_in_a_step, peak_array_bytes

from benchmarks.processes import on_ranks
from benchmarks.traffic import traffic_of_a_step

PIECE = 48


def cases(side):
    steady = {"example": "rotating-gaussian", "cells": PIECE * side, "step": "h**2"}
    adaptive = steady | {"velocity": ["1 + t", "x"], "step": "auto"}
    return [(steady, False), (steady, True), (adaptive, True)]


def test_traffic_per_rank_does_not_grow_with_the_ranks():
    counts = [on_ranks(side**2, traffic_of_a_step, cases(side)) for side in (2, 3, 4)]
    for four, nine, sixteen in zip(*counts, strict=True):
        assert sixteen == nine and nine["messages"] > 0
        assert four["reductions"] == nine["reductions"]
        # With two ranks on an axis, both neighbours are one rank, and their messages are merged.
        assert four["bytes"] == nine["bytes"] and four["messages"] < nine["messages"]
    assert [each["reductions"] for each in counts[2]] == [0, 0, 1]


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
