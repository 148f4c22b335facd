import numpy as np
import pytest
from support import assert_conserves, assert_within, report, solve

pytestmark = pytest.mark.usefixtures("split_scheme")

LINE = {"x": (0, 1), "cells": 64, "end": 0.05}
SQUARE = LINE | {"y": (0, 1), "cells": 16}


@pytest.mark.parametrize("limiter", ["local", "paper"])
@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize(
    "problem",
    [
        {"example": "gaussian-1d", "cells": 150},
        {"example": "rotating-gaussian", "cells": 40, "end": 0.1},
        {"example": "square-wave", "cells": 50, "parameters": {"nu": 1e-4}},
        {"example": "solid-body-rotation", "cells": 32, "end": 1},
        {"example": "deformation-3d", "cells": 12, "end": 0.3},
    ],
    ids=lambda problem: problem["example"],
)
def test_the_limiter_is_needed_and_enough(problem, integrator, limiter):
    problem = problem | {"integrator": integrator, "step": "auto"}
    assert report(**problem, limiter="none")["run_min"] < -1e-4
    field = report(**problem, limiter=limiter)
    assert_within(field, 0, 1)
    assert_conserves(field)


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_keep_their_bounds_and_mass(seed):
    random = np.random.default_rng(seed)
    names = "xyz"[: 1 + seed % 3]
    cells = random.integers(6, 14, len(names)).tolist()
    kinds = ["outflow", {"dirichlet": 0}, {"dirichlet": "sin(30*t)**2"}]
    boundary = {
        f"{name}_{end}": kinds[random.integers(3)]
        for name in names
        if random.random() < 0.5
        for end in ("lower", "upper")
    }
    nodes = [
        count + (f"{name}_lower" in boundary) for name, count in zip(names, cells, strict=True)
    ]
    field = report(
        **dict.fromkeys(names, (0, 1)), cells=cells, boundary=boundary, end=0.2, bounds=(0, 1),
        initial=random.integers(0, 2, nodes[::-1]),
        flux=[f"{a}*u + {b}*u**2" for a, b in random.normal(size=(len(names), 2))],
        diffusivity=(10 ** random.uniform(-5, 0, len(names))).tolist(),
        limiter=str(random.choice(["local", "paper"])),
        integrator=str(random.choice(["ssprk2", "ssprk104"])),
        tvb=[None, 0, 20][random.integers(3)],
    )  # fmt: skip
    assert_within(field, 0, 1)
    assert_conserves(field)


@pytest.mark.parametrize(
    "problem",
    [
        {"example": "gaussian-1d", "cells": 300, "end": 2},
        {"example": "square-wave", "cells": 24, "end": 10},
        {"example": "square-wave", "cells": 24, "end": 10, "options": {"matrix_free": True}},
        {"example": "burgers-sine", "cells": 100, "end": 1},
    ],
    ids=["1d", "2d", "matrix-free", "signed"],
)
def test_mass_after_ten_thousand_steps(problem):
    result = solve(**problem, step=problem["end"] / 10_000)
    cell = np.prod([line[1] - line[0] for line in result.coordinates.values()])
    size = cell * np.abs(result.gather()).sum()
    assert result.summary["steps"] == 10_000
    assert abs(result.summary["fields"]["u"]["mass_error"]) <= 1e-14 * size
    assert abs(result.history["u_mass"][-1] - result.history["u_mass"][0]) <= 1e-14 * size


def test_a_large_diffusion_step_is_split_into_cycles():
    field = report(**LINE, diffusivity=1, initial="abs(x - 0.5) < 0.001", step=0.01)
    assert_within(field, 0, 1)
    assert_conserves(field)
    spread = sum(np.exp(-4 * np.pi**2 * k**2 * 0.05) for k in range(-9, 10)) / 64
    assert field["max"] == pytest.approx(spread, rel=1e-4)


def test_the_ledger_counts_a_source():
    field = report(**SQUARE, initial=1, source="3 + sin(2*pi*x)", velocity=[1, 1])
    assert field["mass"] == pytest.approx(1.15, abs=1e-14)
    assert_conserves(field)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"flux": ["u**2", "u"]}, [1, 3]),
        ({"velocity": ["sin(2*pi*y)", "t"]}, [1, 3]),
        ({"stream_function": "sin(2*pi*x) * exp(cos(2*pi*y))"}, [1, 3]),
        ({"velocity": ["sin(2*pi*x)", 0]}, [0, None]),
        ({"source": "x"}, [0, None]),
        ({"source": "-u"}, [0, None]),
        ({"source": "-1"}, [None, None]),
        ({"flux": ["u + sin(2*pi*x)", 0]}, [None, None]),
        ({"velocity": ["sin(2*pi*x)", 0], "initial": "x - 0.5"}, [None, None]),
        ({"diffusivity": 0.1, "boundary": {"x": {"dirichlet": "2 + 5*sin(20*pi*t)"}}}, [1, 7]),
        ({"bounds": "none"}, [None, None]),
        ({"bounds": [0, "inf"]}, [0, None]),
    ],
)
def test_which_bounds_hold(settings, expected):
    problem = SQUARE | {"initial": "2 + sin(2*pi*x + 0.1) * cos(2*pi*y + 0.2)"} | settings
    assert report(**problem)["bounds"] == pytest.approx(expected, abs=1e-12)
