"""Studies of convergence on a flow model's cells and on uneven axes."""

import math

import numpy as np
import pytest
from file_support import cli_refusal
from flow_files import bay
from support import make_problem

from hoc_petsc import run
from hoc_petsc.studies.convergence import convergence


def rows_of(settings, grids):
    return convergence(make_problem(**settings), grids, lambda each: run(each, progress=False))


def test_a_flow_models_cells_are_refined_and_compared_at_their_centres():
    """Nothing moves, so the differences are those of interpolation."""
    rows = rows_of(bay(initial="sin(50*x) + cos(70*y)", end=0), ["1", "2", "4"])
    assert [row["cells"] for row in rows] == [[22, 24], [44, 48]]
    # Between two points a quarter of a cell to each side, a sine errs by (k h / 4)² / 2.
    assert 1e-3 < rows[0]["error_max"] < (50 * 0.007 / 4) ** 2 / 2 + (70 * 0.004 / 4) ** 2 / 2
    assert rows[1]["error_max"] < rows[0]["error_max"] / 100


def test_uneven_nodes_weigh_by_their_cells():
    """The start is 1/cells², so two grids differ by the same amount at each node."""
    problem = {"x": {"nodes": "s + 2*s**2"}, "cells": 8, "boundary": {"x": "wall"}, "end": 0}
    problem["initial"] = lambda x: np.full(x.shape, 1 / (x.size - 1) ** 2)
    rows = rows_of(problem, ["8", "16", "32"])
    assert rows[0]["error_max"] == pytest.approx(3 / 256)
    assert rows[0]["error_l2"] == pytest.approx(3 / 256 * math.sqrt(3))
    assert rows[1]["order_l2"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("estuary-spill --cells 10,20", "--refine 1,2,4"),
        ("estuary-spill --refine 2,1", "--refine: give two or more"),
        ("vortex --refine 1,2", "is for a problem with [flow]"),
    ],
)
def test_grids_of_the_wrong_kind_are_refused(arguments, words):
    assert words in cli_refusal(f"convergence {arguments}")


def test_a_run_refuses_to_refine_a_box():
    assert "by `cells`" in cli_refusal("run vortex --refine 2")
