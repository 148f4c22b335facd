import math

import numpy as np
import pytest
from support import solve

import hoc_petsc

BOX = {"x": (0, 1), "y": (0, 1), "cells": (12, 10), "end": 0.05, "diffusivity": 0.01}


@pytest.mark.parametrize(
    ("formulas", "callables"),
    [
        ({"initial": "x + 2*y"}, {"initial": lambda y, x: x + 2 * y}),
        ({"initial": "sin(x)"}, {"initial": np.sin}),
        ({"initial": "x - y"}, {"initial": lambda a, b: a - b}),
        ({"velocity": ["-y", "x*cos(t)"]}, {"velocity": lambda x, y, t: (-y, x * math.cos(t))}),
        ({"velocity": ["y", 2]}, {"velocity": [lambda y: y, lambda: 2]}),
        ({"flux": ["u**2/2", "u*x"]}, {"flux": [lambda u: u**2 / 2, lambda u, x: u * x]}),
        ({"stream_function": "y*t"}, {"stream_function": lambda y, t: y * t}),
        (
            {"source": "-u + (t < 0.02)"},
            # Steps land on a formula's switch by themselves, but a callable's has to be stated.
            {"source": lambda u, t: -u + (1 if t < 0.02 else 0), "breaks": [0.02]},
        ),
        (
            # A callable of t would else get shorter steps, since it cannot be read.
            {"boundary": {"x": {"dirichlet": "y*sin(t)"}}, "step": 0.01},
            {"boundary": {"x": {"dirichlet": lambda y, t: y * math.sin(t)}}, "step": 0.01},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::hoc_petsc.RunWarning")
def test_a_callable_is_the_same_as_its_formula(formulas, callables):
    problem = BOX | {"initial": "x*y", "velocity": [1, 1]}
    base = hoc_petsc.Problem(**problem)
    expected, found = (hoc_petsc.run(base.replace(**each)) for each in (formulas, callables))
    np.testing.assert_allclose(found.gather(), expected.gather(), rtol=0, atol=1e-13)


def test_an_unknown_argument_is_refused():
    with pytest.raises(hoc_petsc.InputError, match="unknown argument 'time'"):
        hoc_petsc.Problem(**BOX, initial=lambda x, time: x)


@pytest.mark.parametrize(
    "call", [lambda x: None, lambda x: x * 1j, lambda x: np.ones(5), lambda x: x.fill(0)]
)
def test_a_callable_that_misbehaves_is_named(call):
    with pytest.raises(hoc_petsc.RunError, match="equation.initial raised"):
        solve(**BOX, initial=call)
