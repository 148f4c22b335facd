"""Coasts that cut the cells, and conditions on the solid's surface."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros
from support import assert_within, orders, outcome, report, solve

from benchmarks.processes import on_ranks
from hoc_petsc import InputError

FAST = {"matrix_free": True}
DISC = {
    "x": (-1.13, 1.1), "y": (-1.1, 1.16), "fluid": "x*x + y*y < 1", "diffusivity": 1,
    "boundary": {"all": "wall"}, "options": FAST,
}  # fmt: skip


def on_the_solid(side):
    return {"boundary": {"all": "wall", "solid": side}}


def errors_in_a_disc(wavenumber, grids, **settings):
    """Of the mode J0(k r): root mean squares over the nodes in the disc."""

    def mode(x, y, t):
        return j0(wavenumber * np.hypot(x, y)) * np.exp(-(wavenumber**2) * t)

    errors = []
    for cells in grids:
        result = solve(**DISC | settings, cells=cells, initial=mode, end=0.05, tolerance=1e-5)
        x, y = np.meshgrid(*result.coordinates.values())
        errors.append(
            np.sqrt(np.mean((result.gather() - mode(x, y, 0.05))[x * x + y * y < 1] ** 2))
        )
    return errors


def test_an_insulated_disc_is_second_order():
    assert orders(errors_in_a_disc(jn_zeros(1, 1)[0], (20, 80)))[0] / 2 > 1.8


def test_a_disc_that_cools_through_its_skin_is_of_order_three_halves():
    """The flux sees the node's value. Nodes lie on both sides of the skin, as if at random."""
    wavenumber = brentq(lambda k: k * j1(k) - j0(k), 0.1, 2.4)
    errors = errors_in_a_disc(wavenumber, (20, 80), **on_the_solid({"flux": "-u"}))
    assert orders(errors)[0] / 2 > 1.4


def test_a_disc_with_a_stated_value_is_first_order():
    errors = errors_in_a_disc(jn_zeros(0, 1)[0], (20, 40), **on_the_solid({"dirichlet": 0}))
    assert orders(errors)[0] > 0.8


@pytest.mark.parametrize(
    ("axes", "fluid", "volume", "surface"),
    [
        ("x", "abs(x) < 0.77", 1.54, 2),
        ("xy", "hypot(x, y) < 0.8", np.pi * 0.64, np.pi * 1.6),
        ("xy", "abs(x) < 0.53 and not abs(y) > 0.65", 1.06 * 1.3, 2 * (1.06 + 1.3)),
        ("xy", "y > x/2 - 0.03", 4.06 - 2, np.hypot(2, 1)),
        ("xyz", "x*x + y*y + z*z < 0.64", 4 / 3 * np.pi * 0.512, 4 * np.pi * 0.64),
    ],
)
def test_the_fluid_has_its_true_volume_and_surface(axes, fluid, volume, surface):
    field = report(
        **dict.fromkeys(axes, (-1, 1)), cells=20, fluid=fluid, initial=1, end=0.01, options=FAST,
        **on_the_solid({"flux": 100}),
    )  # fmt: skip
    assert field["budget"]["start"] == pytest.approx(volume, rel=1e-3)
    assert field["budget"]["solid"] == pytest.approx(surface, rel=3e-3)
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-13)


def test_a_stepped_coast_has_the_surface_of_its_steps():
    """Those of a disc add up to its bounding square's, which is 17 cells wide."""
    field = report(
        x=(-1, 1), y=(-1, 1), cells=20, fluid="hypot(x, y) < 0.83", coast="stepped", initial=0,
        end=1, **on_the_solid({"flux": 1}),
    )  # fmt: skip
    assert field["budget"]["solid"] == pytest.approx(4 * 1.7, rel=1e-12)


def test_the_solid_may_be_in_parts():
    parts = [{"where": "y > 0", "flux": "2*t"}, "wall"]
    disc = {"x": (-1.1, 1.1), "y": (-1.1, 1.1), "cells": 21, "initial": 0, "end": 1}
    field = report(**DISC | disc | {"diffusivity": 0.01} | on_the_solid(parts))
    assert field["budget"]["solid"] == pytest.approx(np.pi, rel=1e-3)


def river(degrees, width):
    east, north = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return {
        "x": (0, 64), "y": (-8, 56), "cells": 64, "parameters": {"c": east, "s": north},
        "fluid": f"abs(y*c - x*s - 0.3) < {width / 2}", "velocity": ["c", "s"], "diffusivity": 0.05,
        "initial": "exp(-(x*c + y*s - 18)**2/32)", "boundary": {"all": {"open": 0}}, "end": 30,
    }  # fmt: skip


@pytest.mark.parametrize(("degrees", "width"), [(30, 6), (30, 3), (10, 4), (45, 4)])
def test_a_pulse_in_a_slanting_river_keeps_its_speed_and_its_height(degrees, width):
    """Its variance grows from 16 to 19. Small cells do not shorten the step of open water's."""
    problem = river(degrees, width)
    summary = solve(**problem, options=FAST).summary
    field, (east, north) = summary["fields"]["u"], problem["parameters"].values()
    assert np.dot(field["centre_of_mass"], (east, north)) - 18 == pytest.approx(30, rel=5e-3)
    assert field["max"] == pytest.approx(np.sqrt(16 / 19), rel=0.04 if width == 6 else 0.08)
    assert field["bounds"] == pytest.approx([0, 1]) and field["clamped_mass"] < 1e-12
    assert summary["steps"] < 1.3 * 30 * (east + north + 6 * 0.05) / 0.9


@pytest.mark.parametrize(
    "dam", ["abs(x - y) > 0.01", "abs(x - 0.53) > 0.02", "abs(x + y/3 - 0.7) > 0.05"]
)
def test_nothing_crosses_a_dam_thinner_than_a_cell(dam):
    near = dam.removeprefix("abs").partition(">")[0]
    result = solve(
        x=(0, 1), y=(0, 1), cells=10, fluid=dam, initial=f"{near} < -0.2", diffusivity=1, end=0.2,
        boundary={"all": "wall"}, options=FAST,
    )  # fmt: skip
    beyond = (
        eval(near, dict(zip("xy", np.meshgrid(*result.coordinates.values()), strict=True))) > 0.1
    )
    u = result.gather()
    assert np.nanmax(u) > 0.1 and np.nanmax(u[beyond]) == 0


def test_data_need_not_exist_in_the_solid():
    """The depth, and so the mass, is that of a half ball."""
    field = report(
        **DISC | {"diffusivity": "sqrt(1 - x*x - y*y)/100"}, cells=40, end=0.1,
        capacity="sqrt(1 - x*x - y*y)", stream_function="(1 - x*x - y*y)**1.5",
        initial="1 + 0*log(1 - x*x - y*y)",
    )  # fmt: skip
    assert field["mass"] == pytest.approx(2 * np.pi / 3, rel=5e-3)
    assert_within(field, 1 - 1e-10, 1 + 1e-10)


@pytest.mark.parametrize("matrix_free", [False, True])
def test_ranks_agree(matrix_free):
    problem = river(30, 5) | {"cells": 24, "end": 5, "project": True, "limiter": "bounds"}
    problem["boundary"] = {"all": {"open": 0}, "solid": {"flux": "-u/10"}}
    ((_, found),) = on_ranks(4, outcome, [problem | {"options": {"matrix_free": matrix_free}}])
    np.testing.assert_allclose(found["u"], solve(**problem, options=FAST).gather(), atol=1e-11)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (on_the_solid({"open": 1}), "no flow crosses the solid"),
        (on_the_solid({"flux": 1}) | {"fluid": None}, "there is no solid"),
        (on_the_solid({"dirichlet": 1}) | {"diffusivity": 0}, "only with a diffusivity"),
        (on_the_solid([{"where": "x > 0", "flux": 1}]), "no part that applies"),
        ({"coast": "smooth"}, "domain.coast: unknown choice"),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        solve(**DISC | settings, cells=10, initial=0, end=1)
