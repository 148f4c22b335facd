"""The unsplit scheme gives the same answer on every engine and rank count."""

import functools
import itertools

import numpy as np
import pytest
from rank_probes import outcome_in_strips
from support import outcome
from unsplit_probes import varying_solver_error

from benchmarks.processes import on_ranks
from benchmarks.sides import with_sides

SQUARE = {"x": (0, 1), "y": (0, 1), "cells": (22, 19), "limiter": "bounds", "end": 0.05}
DYE = {"initial": "x + y < 0.9"}
PROBLEMS = {
    "sixth order": SQUARE | DYE | {"velocity": ["1 + y", "x"], "diffusivity": 2e-3, "order": 6},
    "monotone": with_sides("dirichlet") | {"cells": (17, 21), "end": 0.02, "order": 6},
    "stiff in x": SQUARE
    | DYE
    | {"velocity": [0, "x"], "diffusivity": ["9*exp(y + x)", 0], "step": 0.01},
    "stiff in y": SQUARE
    | DYE
    | {
        "velocity": ["y", 0],
        "diffusivity": [0, 1e4],
        "step": 0.01,
        "boundary": {"y": {"flux": "9*(x - u)"}},
    },
    "both stiff": with_sides("robin", nu=2) | {"cells": (15, 16), "end": 0.02, "step": 0.01},
    "land on a rank": SQUARE
    | DYE
    | {
        "fluid": "y < 0.45 and hypot(x - 0.5, y - 0.2) > 0.1",
        "velocity": ["1 + t", "x*y"],
        "project": True,
        "boundary": {"all": {"open": 0.5}},
        "probes": {"p": [0.26, 0.3]},
        "releases": [
            {"at": [0.49, 0.37], "rate": "t"},
            {"at": [0.1, 0.1], "mass": 0.01, "time": 0.02},
        ],
    },
    "shock": SQUARE
    | {
        "flux": ["u**2", "-u**3"],
        "end": 0.025,  # Round-off doubles about once a step: see the manual's limits.
        "initial": "1 + sin(5*x)*y",
        "boundary": {
            "y_upper": [{"where": "x < 0.5", "dirichlet": 1}, {"open": 2}],
            "y_lower": "outflow",
        },
    },
    "system in 1d": {
        "x": (0, 1),
        "cells": 41,
        "end": 0.05,
        "limiter": "bounds",
        "step": 0.005,
        "fields": {
            "a": {"flux": ["a*b"], "source": "-a*b", "initial": "1 + sin(2*pi*x)"},
            "b": {
                "velocity": ["x"],
                "form": "advective",
                "diffusivity": 3,
                "source": "a*b",
                "initial": "x",
            },
        },
    },
    "3d": SQUARE
    | DYE
    | {
        "z": (0, 1),
        "cells": (11, 10, 12),
        "vector_potential": ["z*y", "sin(2*pi*z)/5", "y + t*y**2"],
        "diffusivity": [0.01, 0, 5],
        "boundary": {"y": {"open": 1}, "z": {"gradient": 0}},
        "step": 0.01,
    },
}


@functools.cache
def reference(name):
    return outcome(PROBLEMS[name] | {"options": {"engine": "scipy"}})


def assert_agrees(name, summary, fields):
    expected_summary, expected = reference(name)
    assert (summary["scheme"], summary["steps"]) == ("unsplit", expected_summary["steps"]), name
    # The entropy fix responds steeply to roughness, so at a shock round-off grows.
    tolerance = 1e-7 if name == "shock" else 1e-11
    for field, values in fields.items():
        np.testing.assert_allclose(values, expected[field], rtol=0, atol=tolerance, err_msg=name)
        found, wanted = (each["fields"][field] for each in (summary, expected_summary))
        assert found["budget"] == pytest.approx(wanted["budget"], abs=tolerance), name
        assert abs(found["mass_error"]) < 1e-13, name


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "matrix_free"), [(1, False), (2, True), (3, False), (4, True)])
def test_petsc_agrees_with_scipy(ranks, matrix_free):
    jobs = [each | {"options": {"matrix_free": matrix_free}} for each in PROBLEMS.values()]
    for name, answer in zip(PROBLEMS, on_ranks(ranks, outcome, jobs), strict=True):
        assert_agrees(name, *answer)


@pytest.mark.parametrize("name", PROBLEMS)
def test_scipy_without_matrices(name):
    options = {"engine": "scipy", "matrix_free": True}
    assert_agrees(name, *outcome(PROBLEMS[name] | {"options": options}))


@pytest.mark.parametrize("matrix_free", [False, True])
def test_other_solvers(matrix_free):
    names = ["monotone", "stiff in x"]
    options = {"petsc_options": "-ksp_type gmres -pc_type bjacobi", "matrix_free": matrix_free}
    answers = on_ranks(2, outcome, [PROBLEMS[name] | {"options": options} for name in names])
    for name, answer in zip(names, answers, strict=True):
        assert_agrees(name, *answer)


@pytest.mark.parametrize("ranks", [1, 2])
def test_pieces_taken_in_strips(ranks):
    problem = with_sides("open", nu=1e-4) | {"cells": (12, 420), "end": 2e-3, "order": 6}
    (found,) = on_ranks(ranks, outcome_in_strips, [problem | {"options": {"matrix_free": True}}])
    np.testing.assert_allclose(found[1]["u"], outcome(problem)[1]["u"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("ranks", [1, 2])
def test_lines_that_vary_taken_in_strips(ranks):
    """Land cuts each line in its own places. Diffusion along y is stiff in the last two."""
    tall = {"x": (0, 21), "y": (0, 420), "cells": (21, 420), "limiter": "bounds", "end": 0.6}
    tall |= {"fluid": "sin(x/2)*cos(y/7) < 0.8", "coast": "stepped", "initial": "sin(x + y/3)"}
    tall |= {"velocity": [0.5, 1], "step": 0.3, "order": 6}
    problems = [
        tall,
        tall | {"boundary": {"all": {"open": 0.3}}},
        tall | {"diffusivity": [0, "2 + sin(x*y)"], "boundary": {"y": {"flux": "1 - u"}}},
        tall | {"z": (0, 1), "cells": (9, 11, 400), "velocity": [0.5, 1, 0.002]}
        | {"diffusivity": [0, 1e4, 0], "boundary": {"x": "wall", "y": "wall"}}
        | {"fluid": "sin(x/2 + 30*z)*cos(y/7) < 0.8"},
    ]  # fmt: skip
    jobs = [problem | {"options": {"matrix_free": True}} for problem in problems]
    for problem, found in zip(problems, on_ranks(ranks, outcome_in_strips, jobs), strict=True):
        expected = outcome(problem | {"options": {"engine": "scipy"}})[1]["u"]
        np.testing.assert_allclose(found[1]["u"], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("side", ["open", "dirichlet"])
def test_wide_pieces_work_on_while_their_ends_travel(side):
    problem = with_sides(side, nu=1e-4) | {"cells": (12, 330), "end": 2e-3, "order": 6}
    options = {"matrix_free": True, "petsc_options": "-da_processors_y 3"}
    (found,) = on_ranks(3, outcome, [problem | {"options": options}])
    np.testing.assert_allclose(found[1]["u"], outcome(problem)[1]["u"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_varying_lines_are_solved_exactly_however_stiff(ranks):
    cases = list(itertools.product([(31,), (23, 26)], ["periodic", "wall"], [0.1, 1e3, 1e8]))
    for (_, _, stiffness), error in zip(
        cases, on_ranks(ranks, varying_solver_error, cases), strict=True
    ):
        assert error < 1e-14 * max(1, stiffness)
