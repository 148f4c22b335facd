"""Fields that share a limiter."""

import numpy as np
import pytest
from support import assert_conserves, assert_within, solve

from hoc_petsc import InputError

FIRST, SECOND = "0.6*(hypot(x - 0.5, y - 0.7) < 0.2)", "0.4*(hypot(x - 0.4, y - 0.6) < 0.2)"
BOX = {"x": (0, 1), "y": (0, 1), "cells": 24, "end": 0.5, "options": {"matrix_free": True}}


def fractions(outside=(0, 0, 1), **flow):
    starts = {"sand": FIRST, "silt": SECOND, "clay": f"1 - {FIRST} - {SECOND}"}
    return {
        name: flow | {"initial": start, "boundary": {"all": {"open": value}}}
        for (name, start), value in zip(starts.items(), outside, strict=True)
    }


def defect(result):
    return np.abs(sum(map(result.gather, result.summary["fields"])) - 1).max()


@pytest.mark.parametrize(
    "flow",
    [
        {"stream_function": "sin(pi*x)**2*sin(pi*y)**2/pi"},
        {"velocity": [1, "sin(4*x)"], "outside": (0.5, 0.5, 0)},
        {"velocity": ["1 - x", "y"], "form": "advective", "diffusivity": 1e-4},
    ],
    ids=["swirl", "through", "advective"],
)
def test_fractions_add_up_to_1(flow):
    result = solve(**BOX, fields=fractions(**flow), together=["sand", "silt", "clay"])
    assert defect(result) < 1e-12
    for field in result.summary["fields"].values():
        assert_within(field, 0, 1)
        assert_conserves(field)
    assert defect(solve(**BOX, fields=fractions(**flow), limiter="monotone")) > 1e-3


@pytest.mark.parametrize(
    ("names", "words"),
    [(["sand", "slit"], "unknown field 'slit'.*silt"), ("sand", "a list of two")],
)
def test_bad_names_are_refused(names, words):
    with pytest.raises(InputError, match=words):
        solve(**BOX, fields=fractions(), together=names)
