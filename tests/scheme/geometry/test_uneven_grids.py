"""Uneven axes, cylinders and spheres."""

import numpy as np
import pytest
import xarray
from scipy.special import j0, jn_zeros
from support import errors_on, make_problem, orders, outcome, report, solve

from benchmarks.manufactured import plane_wave
from benchmarks.processes import on_ranks
from hoc_petsc import InputError

FAST = {"options": {"matrix_free": True}}
WAVE = plane_wave([3, -2], nu=0.05, velocity=["1 + y", "0.5 - x"]) | {"end": 0.05, "step": 2e-4}
GIVEN = {"boundary": {"all": {"dirichlet": "exact"}}}


def test_a_stretched_box_is_fourth_order():
    box = {"x": {"nodes": "sinh(2*s)/sinh(2)"}, "y": {"nodes": "s + sin(pi*s)/5"}}
    assert orders(errors_on((32, 64), **WAVE | GIVEN | box, **FAST)).min() > 3.8


def test_a_periodic_axis_may_be_stretched():
    problem = {"x": {"nodes": "s + sin(2*pi*s)/15"}, "velocity": [1], "exact": "sin(2*pi*(x - t))"}
    assert orders(errors_on((32, 64), **problem, end=0.3, step=1e-3, **FAST)).min() > 3.8


def test_rough_nodes_are_second_order():
    errors, random = [], np.random.default_rng(0)
    for cells in 20, 160:
        nodes = np.cumsum([0, *random.uniform(1, 5, cells)])
        problem = (
            plane_wave([3], nu=0.05, velocity=[1]) | GIVEN | {"x": {"nodes": nodes / nodes[-1]}}
        )
        errors.append(report(**problem, end=0.2, tolerance=1e-6, **FAST)["error_max"])
    assert orders(errors)[0] / 3 > 1.8


def test_a_line_is_steady_on_any_nodes():
    field = report(x={"nodes": [0, 1, 1.1, 5]}, diffusivity=1, exact="x", end=10, **GIVEN)
    assert field["error_max"] < 1e-13


@pytest.mark.parametrize(
    ("coordinates", "exact"),
    [("cylindrical", "exp(-x*x/(4*t))/t"), ("spherical", "exp(-x*x/(4*t))/t**1.5")],
)
def test_an_annulus_and_a_shell_are_fourth_order(coordinates, exact):
    problem = {"x": (1, 3), "diffusivity": 1, "start": 0.5, "end": 0.6, "step": 1e-4}
    errors = errors_on((16, 32), **problem, coordinates=coordinates, exact=exact, **GIVEN, **FAST)
    assert orders(errors).min() > 3.8


def test_a_rod_is_second_order_up_to_its_axis():
    k = jn_zeros(0, 1)[0]
    errors = errors_on(
        (10, 20), x=(0, 1), y=(0, 2), coordinates="cylindrical", diffusivity=1, velocity=[0, 1],
        exact=lambda x, y, t: j0(k * x) * np.cos(np.pi * (y - t)) * np.exp(-(k * k + np.pi**2) * t),
        boundary={"x_upper": {"dirichlet": 0}}, end=0.05, step=5e-4, **FAST,
    )  # fmt: skip
    assert orders(errors).min() > 1.8


def test_a_bead_soaks_up_what_crank_says():
    """The Mathematics of Diffusion, equation 6.20, for a radius of 2 mm."""
    field = report(
        x=(0, 2e-3), cells=40, coordinates="spherical", diffusivity=1e-9, initial=0, end="5 min",
        boundary={"x_upper": {"dirichlet": 3}},
    )  # fmt: skip
    n = np.arange(1, 50)
    part = 1 - 6 / np.pi**2 * (np.exp(-((n * np.pi) ** 2) * 1e-9 * 300 / 4e-6) / n**2).sum()
    assert field["mass"] == pytest.approx(3 * part * 4 / 3 * np.pi * 8e-9, rel=2e-3)


def test_a_flux_enters_by_the_whole_surface_of_a_sphere():
    field = report(
        x=(0, 2), cells=10, coordinates="spherical", diffusivity=1, initial=0, end=3,
        boundary={"all": {"flux": 5}},
    )  # fmt: skip
    assert field["mass"] == pytest.approx(5 * 3 * 4 * np.pi * 4, rel=1e-12)


def test_a_release_and_a_probe_find_their_places_among_uneven_nodes():
    field = report(
        x={"nodes": "100*sinh(3*(2*s - 1))/sinh(3)"}, cells=120, diffusivity=2, initial=0, end=20,
        releases=[{"at": [3.3], "mass": 5}], probes={"near": [10]}, boundary={"x": "wall"},
    )  # fmt: skip
    assert field["centre_of_mass"] == pytest.approx([3.3], abs=0.01)
    exact = 5 * np.exp(-(6.7**2) / 160) / np.sqrt(160 * np.pi)
    assert field["probes"]["near"]["last"] == pytest.approx(exact, rel=2e-3)


def test_like_keeps_uneven_levels_and_takes_a_release_at_the_surface():
    levels = [0.5, 1.5, 3, 6, 12, 25]
    axes = {"z": levels, "y": np.arange(5.0), "x": np.arange(6.0)}
    xarray.Dataset({"w": (list(axes), np.zeros((6, 5, 6)))}, axes).to_netcdf("levels.nc")
    problem = {"like": "levels.nc", "initial": 0, "boundary": {"all": "wall"}, "end": 1}
    result = solve(**problem, releases=[{"at": [2, 2, 0], "mass": 4}])
    assert result.coordinates["z"].tolist() == levels
    assert result.summary["fields"]["u"]["centre_of_mass"] == pytest.approx([2, 2, 0.5])
    assert np.ptp(np.diff(solve(**problem, cells=7).coordinates["z"])) < 1e-12


def test_ranks_agree():
    box = {"x": {"nodes": "1 + s*s + s"}, "y": {"nodes": np.cumsum(1 + np.arange(13) % 3) / 25}}
    problem = WAVE | GIVEN | box | {"cells": 12, "coordinates": "cylindrical", "end": 2e-3}
    ((_, found),) = on_ranks(4, outcome, [problem])
    np.testing.assert_allclose(found["u"], solve(**problem, **FAST).gather(), atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"x": {"nodes": [0, 2, 1, 3]}}, "domain.x: its nodes must rise, but 1 follows 2"),
        ({"x": {"nodes": "s*s"}}, "domain.cells: is missing"),
        ({"x": {"nodes": "x"}, "cells": 8}, "cannot depend on x"),
        ({"x": (-1, 1), "cells": 8, "coordinates": "spherical"}, "is the radius"),
        ({"x": (1, 2), "y": (0, 1), "cells": 8, "coordinates": "spherical"}, "has only x"),
        ({"x": {"nodes": [0, 1, 3]}, "scheme": "split"}, "cannot honour uneven nodes"),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        solve(**settings, initial=0, end=1, boundary={"all": "wall"})


def test_a_side_at_radius_0_takes_no_value():
    with pytest.raises(InputError, match="at radius 0 there is no side"):
        make_problem(
            x=(0, 1), cells=8, coordinates="cylindrical", initial=0, end=1,
            boundary={"x_lower": {"dirichlet": 1}, "x_upper": "wall"},
        )  # fmt: skip
