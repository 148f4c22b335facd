"""Every engine and rank count gives the same answer."""

import functools

import numpy as np
import pytest
from rank_probes import outcome_in_strips
from support import outcome

from benchmarks.manufactured import plane_wave
from benchmarks.processes import on_ranks

SQUARE = {"x": (0, 1), "y": (0, 1)}
INLET = {"x_lower": {"dirichlet": "(y < 0.5) * sin(9*t)**2"}, "x_upper": "outflow", "y": "wall"}
SAWTOOTH = {
    "x": (0, 1), "cells": 24, "velocity": [1], "bounds": (0, 1), "limiter": "paper", "end": 0.1,
    "initial": np.where(abs(np.arange(24) - 9) < 2, 0.5, np.arange(24) % 2),
}  # fmt: skip
CUBE = SQUARE | {
    "z": (0, 1), "cells": (11, 10, 8), "diffusivity": [0.01, 0, 0.2], "end": 0.04,
    "vector_potential": [0, "0.2*sin(2*pi*z)", "y + 0.1*sin(pi*y)*sin(3*x + t)"],
    "initial": "x + y + z < 1", "boundary": INLET, "bounds": (0, 1),
}  # fmt: skip
PROBLEMS = {
    "1d": {"example": "gaussian-1d", "cells": 101, "end": 0.05},
    "odd sizes": {"example": "rotating-gaussian", "cells": (37, 41), "end": 0.03},
    "wide pieces": {"example": "square-wave", "cells": (130, 140), "end": 0.005},
    "narrow pieces": {"example": "square-wave", "cells": (8, 9), "end": 0.1},
    "strong diffusion": {
        "example": "square-wave",
        "cells": 12,
        "parameters": {"nu": 1},
        "end": 0.02,
    },
    "source": {"example": "burgers-2d", "cells": (18, 15), "end": 0.1, "step": "auto"},
    "stream function": {"example": "swirl", "cells": (19, 22), "end": 0.1, "integrator": "ssprk2"},
    "system": {"example": "reacting-plumes", "cells": 18, "end": 0.1, "step": 0.02},
    "tvb": {"example": "buckley-leverett", "cells": 21, "end": 0.05, "tvb": 1},
    "moving dirichlet": plane_wave([3, -2], nu=0.5)
    | {
        "cells": (17, 19),
        "boundary": dict.fromkeys("xy", {"dirichlet": "exact"}),
        "end": 0.01,
        "step": 0.002,
    },
    "channel": SQUARE
    | {
        "cells": (20, 15),
        "velocity": ["1 + y", 0],
        "diffusivity": 0.003,
        "initial": 0,
        "boundary": INLET,
        "end": 0.1,
        "step": 0.02,
    },
    "sawtooth": SAWTOOTH,
    "sawtooth in 2d": SAWTOOTH
    | {
        "y": (0, 1),
        "cells": (12, 11),
        "velocity": [1, 0.5],
        "initial": np.random.default_rng(0).integers(0, 2, (11, 12)),
    },
    "3d": CUBE | {"step": 0.02},
}
PROBLEMS = {name: problem | {"scheme": "split"} for name, problem in PROBLEMS.items()}


@functools.cache
def reference(name):
    return outcome(PROBLEMS[name] | {"options": {"engine": "scipy"}})


def assert_agrees(name, summary, fields):
    expected_summary, expected = reference(name)
    assert summary["steps"] == expected_summary["steps"] > 0, name
    for field, values in fields.items():
        np.testing.assert_allclose(values, expected[field], rtol=0, atol=1e-12, err_msg=name)
        for key, value in expected_summary["fields"][field].items():
            assert summary["fields"][field][key] == pytest.approx(value, abs=1e-12), (name, key)


@pytest.mark.slow
@pytest.mark.parametrize("matrix_free", [False, True], ids=["assembled", "matrix-free"])
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_petsc_agrees_with_scipy_on_any_rank_count(ranks, matrix_free):
    jobs = [each | {"options": {"matrix_free": matrix_free}} for each in PROBLEMS.values()]
    for name, (summary, fields) in zip(PROBLEMS, on_ranks(ranks, outcome, jobs), strict=True):
        assert (summary["engine"], summary["ranks"]) == ("petsc", ranks)
        assert_agrees(name, summary, fields)


@pytest.mark.parametrize("name", PROBLEMS)
def test_scipy_without_matrices(name):
    options = {"engine": "scipy", "matrix_free": True}
    assert_agrees(name, *outcome(PROBLEMS[name] | {"options": options}))


@pytest.mark.parametrize(("x", "y"), [(4, 1), (2, 2), (1, 4)])
def test_every_shape_of_split(x, y):
    names = ["narrow pieces", "moving dirichlet", "tvb", "sawtooth in 2d", "stream function"]
    options = {"petsc_options": f"-da_processors_x {x} -da_processors_y {y}"}
    answers = on_ranks(4, outcome, [PROBLEMS[name] | {"options": options} for name in names])
    for name, answer in zip(names, answers, strict=True):
        assert_agrees(name, *answer)


def noise(*shape):
    return np.random.default_rng(1).integers(0, 2, shape)


@pytest.mark.parametrize(("ranks", "split"), [(1, "x"), (2, "x"), (2, "y")])
def test_pieces_taken_in_strips(ranks, split):
    plane = {"x": (0, 1), "y": (0, 1), "velocity": ["sin(2*pi*y)", 0.5], "end": 5e-3}
    plane["scheme"] = "split"
    sides = {"x_lower": {"dirichlet": "y"}, "x_upper": "outflow", "y": "wall"}
    box = plane | {"z": (0, 1), "velocity": [1, 0.5, "sin(2*pi*x)"], "integrator": "ssprk2"}
    problems = [
        plane | {"cells": (21, 403), "initial": noise(403, 21), "diffusivity": (1e-3, 2e-3)},
        plane
        | {"cells": (20, 400), "initial": noise(401, 21), "diffusivity": 1e-4, "boundary": sides},
        box | {"cells": (8, 9, 401), "initial": noise(401, 9, 8), "diffusivity": 1e-3},
    ]
    options = {"petsc_options": f"-da_processors_{split} {ranks}"}
    jobs = [
        problem | {"options": options | {"matrix_free": free}}
        for problem in problems
        for free in (False, True)
    ]
    answers = iter(on_ranks(ranks, outcome_in_strips, jobs))
    for problem in problems:
        expected = outcome(problem | {"options": {"engine": "scipy"}})[1]["u"]
        for summary, fields in next(answers), next(answers):
            np.testing.assert_allclose(fields["u"], expected, rtol=0, atol=1e-12)
            assert abs(summary["fields"]["u"]["mass_error"]) < 1e-14


def test_a_cube_split_on_all_three_axes():
    split = "-da_processors_x 2 -da_processors_y 2 -da_processors_z 2"
    options = [{"petsc_options": split, "matrix_free": each} for each in (False, True)]
    for answer in on_ranks(8, outcome, [PROBLEMS["3d"] | {"options": each} for each in options]):
        assert_agrees("3d", *answer)


@pytest.mark.parametrize("name", ["sawtooth", "sawtooth in 2d", "3d"])
def test_the_hard_cases_keep_bounds_and_mass(name):
    field = reference(name)[0]["fields"]["u"]
    assert (field["run_min"], field["run_max"]) == (0, 1)
    assert abs(field["mass_error"]) < 1e-15 and field["clamped_mass"] < 1e-15


def test_the_sawtooth_case_has_sawtooth_sets():
    local = outcome(SAWTOOTH | {"limiter": "local"})[1]["u"]
    assert np.abs(local - reference("sawtooth")[1]["u"]).max() > 1e-4
