import re
import sys

import numpy as np
import pytest
from file_support import cli, cli_refusal
from rank_probes import field_or_refusal
from support import RUN2D, command, outcome, solve, summary_of

from benchmarks.processes import execute, on_ranks

WALLS = {"example": "square-wave", "cells": 16, "end": 0.05, "boundary": {"y": "wall"}}
SMALL = "run", "square-wave", "--cells", 16, "--end", 0.05
SMALL_RUN = " ".join(map(str, SMALL))
SOLVERS = [
    "-ksp_type preonly",
    "-ksp_type cg",
    "-ksp_type cg -pc_type jacobi -ksp_rtol 1e-14",
    "-ksp_type gmres -pc_type bjacobi",
    "-ksp_type bcgs -pc_type none",
    "-pc_type sor",
    "-ksp_type preonly -pc_type redundant",
]


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("ranks", [1, 2])
def test_other_solvers_give_the_same_answer(ranks, matrix_free):
    jobs = [
        WALLS | {"options": {"petsc_options": each, "matrix_free": matrix_free}} for each in SOLVERS
    ]
    expected = outcome(WALLS)[1]["u"]
    for solver, (_, fields) in zip(SOLVERS, on_ranks(ranks, outcome, jobs), strict=True):
        np.testing.assert_allclose(fields["u"], expected, rtol=0, atol=1e-11, err_msg=solver)


# These touch the vectors outside the solve, or let it stop early and call that converged.
HONOURED = [
    "-ksp_knoll",
    "-KSP_Knoll",
    "-ksp_guess_type fischer",
    "-ksp_guess_type pod",
    "-ksp_fischer_guess 1,5",
    "-ksp_initial_guess_nonzero 0",
    "-ksp_max_it 0",
    "-ksp_view_final_residual :/dev/null",
    "-ksp_type cg -ksp_knoll",
    "-ksp_type cg -pc_type jacobi -ksp_guess_type fischer",
    "-ksp_type cg -pc_type jacobi -ksp_initial_guess_nonzero",
    "-ksp_type cg -pc_type jacobi -ksp_rtol 1e-2",
    "-ksp_type cg -pc_type none -ksp_atol 1e-2",
    "-ksp_type cg -pc_type jacobi -ksp_max_it 4 -ksp_converged_maxits",
    "-ksp_type richardson -pc_type sor -ksp_max_it 3 -ksp_norm_type none",
    "-ksp_type gmres -ksp_pc_side right",
    "-ksp_type bicg",
]
# What these do depends on PETSc's version, on the ranks and on whether there is a matrix.
DOUBTFUL = [
    "-ksp_constant_null_space",
    "-ksp_diagonal_scale",
    "-ksp_diagonal_scale -ksp_type cg -pc_type jacobi",
    "-ksp_type none",
    "-ksp_type preonly -ksp_knoll",
    "-ksp_type preonly -pc_type sor",
    "-ksp_type preonly -pc_type bjacobi",
    "-ksp_type cg -ksp_pc_side right",
    "-ksp_type cg -pc_type jacobi -ksp_atol 1e9",
    "-ksp_type cg -pc_type none -ksp_max_it 1 -ksp_error_if_not_converged",
    "-ksp_type cg -pc_type jacobi -ksp_max_it 0 -ksp_convergence_test skip",
    "-ksp_type richardson -ksp_richardson_scale 0.01 -ksp_max_it 1 -ksp_norm_type none",
    "-ksp_type chebyshev -pc_type jacobi -ksp_max_it 2 -ksp_norm_type none",
    "-ksp_type lsqr -pc_type none",
    "-ksp_type cgne",
    "-pc_type mat",
    "-pc_type eisenstat",
    "-pc_type ilu -pc_factor_in_place",
    "-pc_type ksp -ksp_type preonly -ksp_ksp_rtol 1e-2",
    "-mat_type dense -vec_type standard -da_refine 1 -da_grid_x 7",
]


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("ranks", [1, 2])
def test_no_option_changes_the_answer(ranks, matrix_free):
    problem = WALLS | {"end": 0.01, "step": 0.005}
    choices = HONOURED + DOUBTFUL
    jobs = [
        problem | {"options": {"petsc_options": each, "matrix_free": matrix_free}}
        for each in choices
    ]
    expected = outcome(problem | {"options": {"engine": "scipy"}})[1]["u"]
    for options, answer in zip(choices, on_ranks(ranks, field_or_refusal, jobs), strict=True):
        if isinstance(answer, str):
            assert options in DOUBTFUL and re.search("-ksp|-pc", answer), (options, answer)
        else:
            np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-11, err_msg=options)


@pytest.mark.parametrize("matrix_free", [False, True])
def test_nor_does_one_where_diffusion_is_implicit_and_varies(matrix_free):
    box = {"x": (0, 1), "y": (0, 1), "cells": 16, "boundary": {"y": "wall"}, "velocity": [1, 0]}
    problem = box | {"initial": "x < y", "diffusivity": "1 + y", "end": 0.1, "step": 0.02}
    honoured = ["-ksp_knoll", "-ksp_guess_type fischer", "-pc_type jacobi -ksp_rtol 1e-3"]
    choices = [*honoured, "-ksp_type cg", "-ksp_constant_null_space", "-ksp_type gc"]
    jobs = [
        problem | {"options": {"petsc_options": each, "matrix_free": matrix_free}}
        for each in choices
    ]
    expected = outcome(problem | {"options": {"engine": "scipy"}})[1]["u"]
    answers = on_ranks(2, field_or_refusal, jobs)
    assert "KSP type gc" in answers[-1]  # So there was a solve.
    for options, answer in zip(choices, answers, strict=True):
        if options in honoured or not isinstance(answer, str):
            np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-11, err_msg=options)


@pytest.mark.parametrize("unit", [1e-200, 1e150])
def test_an_iterative_solver_does_not_depend_on_units(unit):
    wave = {"x": (0, 1), "cells": 20, "velocity": [1], "diffusivity": 0.1, "end": 0.1, "step": 0.01}
    options = {"petsc_options": "-ksp_type cg -pc_type jacobi -ksp_atol 1e-8"}
    found = outcome(wave | {"initial": f"{unit} * (x < 0.5)", "options": options})[1]["u"]
    expected = outcome(wave | {"initial": "x < 0.5"})[1]["u"]
    np.testing.assert_allclose(found / unit, expected, rtol=0, atol=1e-11)


def test_options_in_the_environment_count_too():
    expected = solve("square-wave", cells=16, end=0.05).summary["fields"]["u"]["max"]
    found = summary_of(*SMALL[1:], environment={"PETSC_OPTIONS": "-ksp_knoll"})
    assert found["fields"]["u"]["max"] == pytest.approx(expected, abs=1e-12)


def test_the_default_solver_is_a_ksp_on_an_assembled_matrix():
    view = command(*SMALL, "-ksp_view", ranks=2).stdout
    for words in "KSP Object: 2 MPI", "preonly", "exact tridiagonal line solver", "type: mpiaij":
        assert words in view


def test_the_log_names_each_phase_and_stays_out_of_the_json():
    finished = command(*SMALL, "--json", "-log_view")
    assert finished.stdout.startswith("{") and finished.stdout.count("\n") == 1
    for event in (
        "Step",
        "Diffuse",
        "Convect",
        "Limit",
        "Solve B_x",
        "Solve H1_y",
        "KSPSolve",
        "MatMult",
    ):
        assert re.search(rf"^{event} +[1-9]", finished.stderr, re.MULTILINE), event


def test_without_diffusivity_there_are_no_diffusion_solves():
    log = command(*SMALL, "--set", "nu=0", "-log_view").stdout
    assert "Solve B_x" in log and "Solve H1" not in log


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("-ksp_type cg -pc_type none -ksp_max_it 1", 1, "did not converge"),
        ("-ksp_type preonly -pc_type jacobi", 2, "does not solve"),
        ("-ksp_type gc", 2, "KSP type gc"),
        ("-pc_type jakobi", 2, "PC type jakobi"),
    ],
)
def test_a_solver_that_cannot_work_is_an_error(options, status, words):
    assert words in cli_refusal(f"{SMALL_RUN} {options}", 2, status)


def test_a_misspelt_option_is_reported_once():
    errors = execute(sys.executable, RUN2D, *SMALL[1:], "-ksp_typ", "cg", ranks=2).stderr
    assert errors.count("did not use -ksp_typ") == 1
    assert "did not use" not in cli(f"{SMALL_RUN} -ksp_type cg -ksp_rtol 1e-12")[1]


@pytest.mark.parametrize("first", ["", "from petsc4py import PETSc", "from mpi4py import MPI"])
def test_options_work_whatever_was_imported_first(first, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"{first}\nimport hoc_petsc\nhoc_petsc.run(hoc_petsc.load('gaussian-1d', end=1e-4))\n"
    )
    output = execute(sys.executable, script, "-ksp_type", "bcgs", "-ksp_view", "-log_view").stdout
    assert "type: bcgs" in output and "Solve B_x" in output


def test_another_solvers_options_leave_the_line_solves_in_place():
    others = "-project_ksp_rtol", 1e-9, "-diffuse_pc_type", "sor"
    log = command(*SMALL, "-log_view", *others).stdout
    assert "Solve B_x" in log and "VecNorm" not in log


def test_only_dm_view_makes_a_dmda():
    assert "Distributed Mesh" not in command(*SMALL, "-log_view").stdout
    assert "X range of indices: 0 16" in command(*SMALL, "-dm_view").stdout


def test_a_large_grids_solvers_agree_with_a_small_ones_factors(monkeypatch):
    lake = {"x": (0, 1), "y": (0, 1), "cells": 16, "fluid": "hypot(x - 0.5, y - 0.5) > 0.2"}
    lake |= {"velocity": [1, 0], "project": True, "boundary": {"all": {"open": "y"}}}
    lake |= {"diffusivity": 1, "initial": 0, "step": 0.02, "end": 0.1}
    factored = solve(**lake).gather()
    monkeypatch.setattr("hoc_petsc.engines.petsc_poisson._MOST_FACTORED", 0)
    np.testing.assert_allclose(solve(**lake).gather(), factored, atol=1e-10)
