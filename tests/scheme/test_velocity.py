import numpy as np
import pytest
from support import solve

pytestmark = pytest.mark.usefixtures("split_scheme")

SQUARE = {"x": (0, 1), "y": (0, 1), "cells": (20, 24), "end": 0.25, "limiter": "none"}
CUBE = SQUARE | {"z": (0, 1), "cells": (8, 10, 9), "end": 0.05}
BLOB = "exp(sin(2*pi*x) + cos(2*pi*y))"
OPEN = {"x_lower": {"dirichlet": 3}, "x_upper": "outflow", "y": {"dirichlet": 3}}
CLOSED = "sin(pi*x) * sin(pi*y) * exp(x + y/2)"


@pytest.mark.parametrize(
    "problem",
    [
        SQUARE | {"stream_function": f"{BLOB} / 9"},
        SQUARE | {"stream_function": "sin(2*pi*(x - t)) * cos(4*pi*y) / 9 + y - 2*x"},
        SQUARE | {"stream_function": CLOSED, "boundary": {"x": "wall", "y": "wall"}},
        SQUARE | {"stream_function": "exp(x*y)", "boundary": OPEN},
        CUBE | {"vector_potential": [f"{BLOB} / 9", "z + sin(2*pi*(x + z))", "cos(2*pi*y + t)"]},
        CUBE
        | {
            "vector_potential": [0, "sin(pi*x) * sin(pi*z) * exp(y + z)", f"{CLOSED} * exp(z)"],
            "boundary": dict.fromkeys("xyz", "wall"),
        },
    ],
    ids=["periodic", "drifting", "walls", "open", "3d", "3d walls"],
)
def test_a_potential_keeps_a_constant(problem):
    assert np.abs(solve(**problem, initial=3).gather() - 3).max() < 1e-12


@pytest.mark.parametrize(
    ("box", "potential", "velocity"),
    [
        (SQUARE, {"stream_function": "y"}, [1, 0]),
        (SQUARE, {"stream_function": "y*t - 2*x"}, ["t", 2]),
        (
            SQUARE,
            {"stream_function": np.add.outer(np.arange(24) / 24, -np.arange(20) / 10)},
            [1, 2],
        ),
        (CUBE, {"vector_potential": ["2*z", "3*x", "y"]}, [1, 2, 3]),
    ],
)
def test_a_linear_potential_is_a_uniform_flow(box, potential, velocity):
    problem = box | {"initial": BLOB + ("* sin(2*pi*z)" if "z" in box else ""), "step": 0.005}
    expected = solve(**problem, velocity=velocity).gather()
    np.testing.assert_allclose(solve(**problem, **potential).gather(), expected, atol=1e-12)


def test_a_velocity_and_its_flux_agree():
    problem = SQUARE | {"initial": BLOB, "step": 0.005, "diffusivity": 0.01}
    speeds = ["sin(2*pi*x) + t", "cos(2*pi*x)"]
    expected = solve(**problem, flux=[f"({speed}) * u" for speed in speeds]).gather()
    np.testing.assert_allclose(solve(**problem, velocity=speeds).gather(), expected, atol=1e-13)


def test_what_does_not_depend_on_time_is_not_evaluated_in_steps():
    def count_calls(end):
        calls = []

        def counted(x, y):
            calls.append(1)
            return 1 + 0 * x * y

        solve(
            **SQUARE | {"end": end, "step": 0.005}, initial=1, velocity=[counted, counted],
            source=counted, boundary={"x": {"dirichlet": counted}}, diffusivity=0.01,
        )  # fmt: skip
        return len(calls)

    assert count_calls(0.01) == count_calls(0.5)
