"""The eigenvalues of the largest step, with the limiter off, since it would hide a growing mode."""

import numpy as np
import pytest
from support import make_problem

from hoc_petsc.simulation.running import simulation_of

SIDES = {
    "periodic": "periodic",
    "dirichlet": {"dirichlet": 0},
    "open": {"open": 0},
    "robin": {"flux": "-50*u"},
    "wall": "wall",
}


def growth(settings, longest):
    """The spectral radius of a step."""
    model = make_problem(**settings, initial=0, end=1, limiter="none", scheme="unsplit")._model
    with simulation_of(model, matrix_free=True) as simulation:
        scheme = simulation.stepper
        values, rates = scheme.state.values["u"], scheme.measure_rates(0)
        step = min(scheme.largest_step(rates), longest)
        scheme.set_step(step, rates)
        columns = []
        for unit in np.eye(values.size):
            values[...] = unit.reshape(values.shape)
            scheme.advance(0, step)
            columns.append(values.ravel().copy())
    return np.abs(np.linalg.eigvals(columns)).max()


@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize("side", ["periodic", "dirichlet", "open"])
@pytest.mark.parametrize("cells", [15, 24])
def test_any_peclet_number_in_1d(side, order, cells):
    for peclet in 1e-4, 0.1, 0.5, 1, 2, 5, 100, np.inf:
        problem = {"x": (0, cells), "cells": cells, "velocity": [1], "diffusivity": 1 / peclet}
        radius = growth(problem | {"boundary": {"x": SIDES[side]}, "order": order}, 1e9)
        assert radius <= 1 + 1e-9, peclet


@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize("side", SIDES)
def test_rough_media_at_any_step(side, order):
    random = np.random.default_rng(0)
    layers = " + ".join(
        f"{10 ** random.uniform(-3, 0)}*({n} <= x < {n + 1.5})" for n in np.arange(0, 24, 1.5)
    )
    problem = {"x": (0, 24), "cells": 24, "diffusivity": f"1e-4 + {layers}", "order": order}
    problem |= {"boundary": {"x": SIDES[side]}, "capacity": "where(mod(x, 5) < 2.2, 0.1, 1)"}
    for longest in 0.004, 0.03, 1, 100, 1e6:
        assert growth(problem, longest) <= 1 + 1e-9, longest


@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize("diffusivity", [0.02, [0.02, 30], 1e3], ids=["explicit", "one", "both"])
@pytest.mark.parametrize("fluid", [None, "hypot(x - 6, y - 4.5) > 2"], ids=["sea", "island"])
def test_a_channel_with_stiff_axes(fluid, diffusivity, order):
    problem = {
        "x": (0, 13), "y": (0, 9), "cells": (13, 9), "stream_function": "y**2/9", "fluid": fluid,
        "diffusivity": diffusivity, "boundary": {"x": {"open": 0}, "y": "wall"}, "order": order,
    }  # fmt: skip
    assert growth(problem, 1e9) <= 1 + 1e-9


@pytest.mark.parametrize(
    "settings",
    [
        {"fluid": "hypot(x - 4, y - 4) > 1.5"},
        {"boundary": {"x": "wall", "y": [{"where": "x < 4", "dirichlet": 0}, "wall"]}},
        {"diffusivity": "exp(3*sin(x*y))"},
    ],
    ids=["land", "parts", "medium"],
)
def test_stiff_axes_that_do_not_commute(settings):
    problem = {"x": (0, 9), "y": (0, 8), "cells": (9, 8), "diffusivity": 1, "order": 6}
    assert growth(problem | {"boundary": {"all": "wall"}} | settings, 1e4) <= 1 + 1e-9


@pytest.mark.parametrize("order", [4, 6])
def test_a_wave_two_cells_long_does_not_grow_on_two_stiff_axes(order):
    problem = {"x": (0, 6), "y": (0, 6), "cells": 6, "diffusivity": "1 + 1e-3*sin(x*y)"}
    assert growth(problem | {"order": order}, 1e3) <= 1 + 1e-9
