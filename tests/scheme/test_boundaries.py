import numpy as np
import pytest
from support import (
    assert_conserves,
    assert_conserves_when_steady,
    assert_within,
    errors_on,
    orders,
    report,
    solve,
)

from benchmarks.manufactured import WALL_FLOWS, between_walls, plane_wave

pytestmark = pytest.mark.usefixtures("split_scheme")

EXACT = {"dirichlet": "exact"}
SQUARE = {"x": (0, 1), "y": (0, 1)}
FAST = {"matrix_free": True}


def grids_for(integrator, nu):
    """A third grid costs 4 to 16 times as much, so only the strongest diffusion gets one."""
    return (40, 80, 160) if (integrator, nu) == ("ssprk2", 1) else (40, 80)


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize("nu", [0, 0.01, 0.1, 1])
@pytest.mark.parametrize("velocity", [None, [1]], ids=["burgers", "linear"])
def test_moving_dirichlet_data_are_fourth_order_in_1d(integrator, nu, velocity):
    problem = plane_wave([4], nu=nu, velocity=velocity) | {"boundary": {"x": EXACT}}
    grids = grids_for(integrator, nu)
    errors = errors_on(grids, **problem, end=0.1, step="h**2", integrator=integrator)
    assert orders(errors).min() >= 3.7, errors


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize("nu", [0.05, 0.2, 1])
@pytest.mark.parametrize("velocity", [None, ["1 + y", "0.5 - x"]], ids=["burgers", "linear"])
def test_moving_dirichlet_data_are_fourth_order_in_2d(integrator, nu, velocity):
    problem = plane_wave([3, -2], nu=nu, velocity=velocity) | {
        "boundary": dict.fromkeys("xy", EXACT)
    }
    grids = grids_for(integrator, nu)
    errors = errors_on(grids, **problem, end=0.02, step="h**2", integrator=integrator, options=FAST)
    assert orders(errors).min() >= 3.7, errors


def test_moving_dirichlet_data_are_fourth_order_in_3d():
    problem = plane_wave([3, -2, 2.5], nu=0.1, velocity=["1 + y", "0.5 - z", "x"])
    boundary = dict.fromkeys("xyz", EXACT)
    errors = errors_on((10, 20, 40), **problem, boundary=boundary, end=0.02, step="h**2")
    assert orders(errors).mean() >= 3.7, errors


@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize("peclet", [0.1, 1, 2, 4, 6, 10, 100, 1e4])
@pytest.mark.parametrize("axes", ["x", "xy"])
def test_the_automatic_step_is_stable_with_dirichlet_data(integrator, peclet, axes):
    """Unlimited, so that no limiter can hide a growing mode."""
    cells, count = 20, len(axes)
    problem = plane_wave([4, 2][:count], nu=1 / cells / peclet, velocity=[1, 0.5][:count])
    problem |= {"boundary": dict.fromkeys(axes, EXACT), "cells": cells, "limiter": "none"}
    end = 6 / count * min(1, 3 * peclet)  # Strong diffusion takes as many steps in less time.
    field = report(**problem, end=end, integrator=integrator, options=FAST)
    assert field["error_max"] < 0.02
    assert_within(field, 0.95, 3.05)


def test_boundary_values_are_exact_at_the_end_and_the_ledger_closes():
    problem = plane_wave([3, -2], nu=0.02) | {"boundary": dict.fromkeys("xy", EXACT)}
    result = solve(**problem, cells=(14, 17), end=0.3)
    expected = 2 + np.sin(3 * result.coordinates["x"] - 2 - 0.9)
    np.testing.assert_allclose(result.gather()[-1], expected, atol=1e-14)
    assert_conserves(result.summary["fields"]["u"], 3)


@pytest.mark.parametrize("flow", WALL_FLOWS)
@pytest.mark.parametrize("key", ["velocity", "stream_function"])
@pytest.mark.parametrize(("nu", "time"), [(0.01, {"end": 0.03, "step": "h**2"}), (0.2, {})])
def test_flow_along_a_wall_is_fourth_order(flow, key, nu, time):
    """Each run is long enough for diffusion to cross a cell or two at the wall."""
    grids = (30, 60, 120) if (flow, key) == ("eddies", "velocity") else (30, 60)
    errors = errors_on(grids, **between_walls(flow, nu, key) | time, options=FAST)
    assert orders(errors).min() >= 3.7, errors


@pytest.mark.parametrize("flow", ["shear", "Poiseuille"])
def test_parallel_flow_along_a_wall_is_fourth_order_without_diffusion(flow):
    assert orders(errors_on((20, 40, 80), **between_walls(flow, 0))).min() >= 3.9


@pytest.mark.parametrize("edge", [0.5, 1.5, 2.5, 3.5])
def test_a_source_with_a_jump_near_a_wall_adds_what_it_says(edge):
    problem = {"x": (0, 20), "cells": 20, "boundary": {"x": "wall"}, "diffusivity": 1}
    field = report(**problem, initial=0, source=f"x > {edge}", end=1)
    assert field["mass"] == pytest.approx(20 - edge, rel=1e-13)


@pytest.mark.parametrize("limiter", ["local", "paper"])
@pytest.mark.parametrize(
    "transport",
    [
        {"stream_function": "sin(pi*x) * sin(pi*y) * exp(x + y/2) / 5"},
        {"velocity": ["1", "-0.5"]},
        {"flux": ["u**2/2", "-u**2"]},
    ],
    ids=["along", "into", "nonlinear"],
)
def test_a_box_with_walls_keeps_its_mass(transport, limiter):
    problem = SQUARE | {"boundary": {"x": "wall", "y": "wall"}, "diffusivity": 2e-3, "cells": 32}
    end = 0.1 if "flux" in transport else 1  # This flux piles up ever faster against a wall.
    result = solve(**problem, **transport, initial="x + y < 0.6", end=end, limiter=limiter)
    field, masses = result.summary["fields"]["u"], result.history["u_mass"]
    assert np.abs(masses - masses[0]).max() < 1e-14 * masses[0]
    assert_conserves(field)
    assert field["bounds"] == [0, 1 if "stream_function" in transport else None]
    assert_within(field, 0, field["bounds"][1] or np.inf)


@pytest.mark.parametrize("nu", [0.001, 0.05])
@pytest.mark.parametrize("transport", [{"velocity": [1]}, {"flux": ["u + u**2/2"]}])
def test_an_inlet_fills_the_line_and_it_stays_full(transport, nu):
    boundary = {"x_lower": {"dirichlet": 1}, "x_upper": "outflow"}
    problem = {"x": (0, 0.5), "cells": 25, "diffusivity": nu, "initial": 0, "boundary": boundary}
    result = solve(**problem, **transport, end=20, options=FAST)
    assert_within(result.summary["fields"]["u"], 0, 1)
    assert_conserves_when_steady(result.summary)
    assert result.history["u_min"][result.history["history_time"] > 10].min() > 1 - 1e-9


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("limiter", ["none", "local"])
def test_a_pulse_leaves_through_an_outflow(direction, limiter):
    inlet, outlet = ("x_lower", "x_upper")[::direction]
    field = report(
        x=(-200, 200), cells=400, velocity=[direction], initial="exp(-x**2 / (2 * 20**2))",
        boundary={inlet: {"dirichlet": 0}, outlet: "outflow"}, end=320, limiter=limiter,
    )  # fmt: skip
    assert max(-field["min"], field["max"]) < 1e-3
    assert_conserves(field, 50)


@pytest.mark.parametrize("limiter", ["local", "paper"])
@pytest.mark.parametrize("integrator", ["ssprk2", "ssprk104"])
@pytest.mark.parametrize("tvb", [None, 0])
def test_every_kind_of_side_at_once_keeps_the_bounds_and_the_ledger(limiter, integrator, tvb):
    inlet = {"dirichlet": "where(y + z < 0.9 and sin(20*t) > 0, 1, 0)"}
    field = report(
        **SQUARE, z=(0, 1), cells=(12, 10, 8), velocity=["1 + y", 0, 0.5], diffusivity=0.004,
        boundary={"x_lower": inlet, "x_upper": "outflow", "y": "wall"},
        initial="x > 0.7 and y > 0.4",
        end=0.4, limiter=limiter, integrator=integrator, tvb=tvb,
    )  # fmt: skip
    assert field["bounds"] == [0, 1]
    assert_within(field, 0, 1)
    assert_conserves(field)


def test_each_field_has_its_own_sides_and_values():
    common = {"diffusivity": 1, "initial": 0}
    fields = {"a": common, "b": common, "c": common | {"boundary": {"x_upper": "wall"}}}
    boundary = {"x_lower": {"dirichlet": {"a": 1, "b": 2, "c": 3}}, "x_upper": {"dirichlet": 0}}
    result = solve(x=(0, 1), cells=10, fields=fields, boundary=boundary, end=12)
    x = result.coordinates["x"]
    for name, expected in {"a": 1 - x, "b": 2 - 2 * x, "c": 3 + 0 * x}.items():
        np.testing.assert_allclose(result.gather(name), expected, atol=1e-10)


def test_sides_that_disagree_at_a_corner_do_not_jolt_the_field():
    problem = SQUARE | {"cells": 12, "velocity": [1, 0.5], "diffusivity": 0.1, "initial": 0.5}
    problem["boundary"] = {"x": {"dirichlet": 1}, "y": {"dirichlet": 0}}
    inside = solve(**problem, end=1e-9).gather()[1:-1, 1:-1]
    assert np.abs(inside - 0.5).max() < 1e-6
