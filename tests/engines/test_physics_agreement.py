"""Wells, tensors, storage and stiff reactions give one answer on any engine and rank count."""

import functools

import numpy as np
import pytest
from support import outcome

from benchmarks.processes import on_ranks

SQUARE = {"x": (0, 1), "y": (0, 1), "cells": (17, 14), "boundary": {"all": {"open": 0}}}
BLOB = "exp(-30*((x - 0.4)**2 + (y - 0.5)**2))"
PUMP, SINK = {"at": [0.5, 0.47], "flow": "-0.5 - t"}, "-1e4*a*b"
PROBLEMS = {
    "aquifer": SQUARE | {
        "velocity": [0.2, 0], "project": True, "dispersivity": [0.3, 0.05], "initial": BLOB,
        "storage": "u + u/(1 + u)", "fluid": "hypot(x - 0.8, y - 0.2) > 0.15", "step": 0.02,
        "wells": [PUMP, {"at": [0, 0.8], "flow": 0.2, "value": 1}], "end": 0.06,
    },
    "reactions": SQUARE | {
        "fields": {
            "a": {"velocity": [1, 0], "diffusivity": "0.1 + b", "source": SINK, "initial": BLOB},
            "b": {"diffusivity": 0.5, "source": SINK, "initial": "x/5"},
        },
        "step": 0.01, "end": 0.03,
    },
}  # fmt: skip


@functools.cache
def reference(name):
    return outcome(PROBLEMS[name] | {"options": {"engine": "scipy", "matrix_free": True}})


@pytest.mark.parametrize(("ranks", "matrix_free"), [(2, True), (4, False)])
def test_ranks_and_engines_agree(ranks, matrix_free):
    runs = [each | {"options": {"matrix_free": matrix_free}} for each in PROBLEMS.values()]
    for name, (summary, fields) in zip(PROBLEMS, on_ranks(ranks, outcome, runs), strict=True):
        assert summary["ranks"] == ranks
        for field, values in fields.items():
            # Newton's method stops at a residual of 1e-9.
            np.testing.assert_allclose(values, reference(name)[1][field], atol=1e-7, err_msg=name)
            assert abs(summary["fields"][field]["mass_error"]) < 1e-14
