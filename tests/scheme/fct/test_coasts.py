"""Land, the sphere, measured currents and releases."""

import numpy as np
import pytest
from scipy.special import k0e
from support import assert_within, errors_on, orders, report, solve

from hoc_petsc import InputError

FAST = {"matrix_free": True}
RADIUS = 6_371_000
LAKES = {
    "x": (0, 2), "y": (0, 1), "cells": (24, 12), "fluid": "abs(x - 1) > 0.01",
    "boundary": {"all": "wall"},
}  # fmt: skip
BAY = {
    "x": (0, 3), "y": (0, 2), "cells": (24, 16), "fluid": "hypot(x - 1.5, y) > 0.8", "end": 2,
    "velocity": ["1 + sin(3*x + t)*y/2", "cos(2*y + x)/2"], "boundary": {"all": {"open": 35}},
    "initial": 35, "bounds": "none", "options": FAST,
}  # fmt: skip


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
@pytest.mark.parametrize(("limiter", "nu"), [("monotone", 30), ("none", 0.1)])
def test_nothing_crosses_a_dam_one_node_thick(axes, limiter, nu):
    result = solve(
        **dict.fromkeys(axes, (0, 1)), cells=10, fluid="abs(x - 0.5) > 0.01", initial="x < 0.25",
        velocity=[1] * len(axes), diffusivity=nu, boundary={"all": "wall"}, end=0.3,
        limiter=limiter,
    )  # fmt: skip
    u = result.gather()
    assert np.isnan(u[..., 5]).all()
    assert u[..., :5].max() > 0.5 and not u[..., 6:].any()


def test_the_advective_form_keeps_an_even_tracer_even():
    field = report(**BAY, form="advective", diffusivity=0.01)
    assert_within(field, 35 - 1e-11, 35 + 1e-11)
    assert abs(field["budget"]["divergence"]) > 1


@pytest.mark.parametrize("options", [FAST, {}, {"engine": "scipy"}], ids=["free", "petsc", "scipy"])
@pytest.mark.parametrize("place", [BAY, BAY | LAKES], ids=["bay", "closed lakes"])
def test_a_projected_flow_keeps_the_tracer_even_and_its_mass(place, options):
    field = report(**place | {"options": options, "end": 0.3}, project=True)
    assert_within(field, 35 - 1e-10, 35 + 1e-10)
    assert field["mass"] == pytest.approx(field["budget"]["start"], rel=1e-12)


def test_the_projection_removes_a_gradient_and_keeps_the_rest():
    wave = "sin(2*pi*(x - t))*cos(2*pi*y)"
    problem = {"x": (0, 1), "y": (0, 1), "exact": wave, "end": 0.25, "project": True}
    velocity = ["1 + cos(2*pi*x)*cos(2*pi*y)/4", "-sin(2*pi*x)*sin(2*pi*y)/4"]
    assert orders(errors_on((24, 48), **problem, velocity=velocity, options=FAST)).min() > 1.8


def test_a_stream_function_carries_a_constant_past_any_coast():
    problem = BAY | {
        "velocity": None,
        "stream_function": "(y - 0.64*y/(y**2 + (x - 1.5)**2))*cos(t)",
    }
    assert_within(report(**problem), 35 - 1e-10, 35 + 1e-10)


@pytest.mark.parametrize(("x", "sides"), [((150, 210), {"open": 0}), ((-180, 180), "periodic")])
def test_a_patch_crosses_the_date_line(x, sides):
    """A rigid rotation about the pole, by 20 degrees."""
    patch = "exp(-((mod(x - 20*t/1e6, 360) - 170)**2 + (y - 40)**2)/16)"
    field = report(
        x=x, y=(20, 60), cells=(x[1] - x[0], 40), coordinates="lonlat", exact=patch, end=1e6,
        velocity=[f"{RADIUS}*cos(y*pi/180)*(20*pi/180)/1e6", 0], options=FAST,
        boundary={"x": sides, "y": "wall"},
    )  # fmt: skip
    degree = np.radians(1)
    mass = 16 * np.pi * (RADIUS * degree) ** 2 * np.cos(40 * degree) * np.exp(-4 * degree**2)
    assert field["error_max"] < 0.01 and field["mass"] == pytest.approx(mass, rel=1e-3)


def test_a_spherical_harmonic_decays_at_its_rate():
    harmonic = "sin(y*pi/180)*cos(y*pi/180)*cos(x*pi/180)"
    field = report(
        x=(0, 360), y=(-60, 60), cells=(48, 24), coordinates="lonlat", diffusivity=1e5, end=5e7,
        exact=f"{harmonic}*exp(-6e5*t/{RADIUS}**2)", boundary={"y": {"dirichlet": "exact"}},
        tolerance=1e-5,
    )  # fmt: skip
    assert field["error_max"] < 2e-5


def test_an_outfall_gives_the_exact_plume():
    speed, nu, rate = 0.3, 1.5, 0.02
    result = solve(
        x=(0, 1500), y=(-300, 300), cells=(150, 60), velocity=[speed, 0], diffusivity=nu, initial=0,
        boundary={"all": {"open": 0}}, releases=[{"at": [200, 0], "rate": rate}], end="2 h",
        probes={"intake": [800, 40]}, options=FAST,
    )  # fmt: skip
    field, scale = result.summary["fields"]["u"], speed / (2 * nu)
    distance = np.hypot(600, 40)
    exact = rate / (2 * np.pi * nu) * np.exp(scale * (600 - distance)) * k0e(scale * distance)
    assert field["probes"]["intake"]["last"] == pytest.approx(exact, rel=5e-3)
    assert field["budget"]["releases"] == pytest.approx(rate * 7200, rel=1e-12)


@pytest.mark.parametrize("time", [0, 0.37, 1])
@pytest.mark.parametrize(
    ("place", "fluid"), [([0.33, 0.58], None), ([0.32, 0.53], "x + y < 0.95")], ids=["sea", "shore"]
)
def test_a_spill_has_its_mass_and_its_centre(place, fluid, time):
    result = solve(
        x=(0, 1), y=(0, 1), cells=10, fluid=fluid, coast="stepped", initial=0, end=1,
        releases=[{"at": place, "mass": 7, "time": time}],
    )  # fmt: skip
    u, field = np.nan_to_num(result.gather()), result.summary["fields"]["u"]
    centre = [(u * each).sum() / u.sum() for each in np.meshgrid(*result.coordinates.values())]
    assert centre == pytest.approx(place, abs=1e-8)
    assert (field["mass"], field["budget"]["releases"]) == pytest.approx((7, 7), rel=1e-13)


def test_a_timed_release_arrives_whole():
    release = {"at": [0.5], "rate": "where(30000 <= t < 30060, 2, 0)"}
    field = report(x=(0, 1), cells=10, initial=0, diffusivity=1e-6, releases=[release], end="1 day")
    assert field["mass"] == pytest.approx(120, rel=1e-9)


def test_an_inlet_in_a_wall():
    inlet = [{"where": "0.375 < x < 0.625", "open": 2}, "wall"]
    field = report(
        x=(0, 1), y=(0, 1), cells=20, velocity=[0, "0.1*(0.375 < x < 0.625)"], diffusivity=1e-3,
        initial=0, boundary={"x": "wall", "y_lower": inlet, "y_upper": {"open": 0}}, end=3,
    )  # fmt: skip
    assert field["budget"]["y_lower"] == pytest.approx(2 * 0.1 * 0.25 * 3, rel=1e-12)
    assert_within(field, 0, 2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fluid": "x > 5"}, "fluid: is 0 at every node"),
        ({"releases": [{"at": [1.01, 0.5], "rate": 1}]}, r"on land.* node is at \[1.08333+, 0.5\]"),
    ],
)
def test_bad_geography_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        solve(**LAKES | settings, initial=0, end=1)


@pytest.mark.parametrize(
    ("width", "source", "release", "expected"),
    [
        (1e4, "-1e-3*u", {"rate": 5}, 5 / 1e-3),
        (1e4, "-1e-4*u/(1 + u)", {"mass": 5, "time": 6000}, 5 * np.exp(-3)),
        (20, "-1e-4*u", {"mass": 5, "time": 6000}, 5 * np.exp(-3)),
    ],
)
def test_a_plume_decays_at_its_rate_though_the_grid_misses_its_shape(
    width, source, release, expected
):
    """The mass obeys dM/dt = rate - k M on any grid. The narrow river is stiff across."""
    field = report(
        x=(0, 4e4), y=(0, width), cells=(160, 10), velocity=[0.5, 0], diffusivity=1, initial=0,
        source=source, releases=[{"at": [3000, width / 2], **release}], end="10 h",
        boundary={"x": {"open": 0}, "y": "wall"},
    )  # fmt: skip
    assert field["mass"] == pytest.approx(expected, rel=5e-3)
    assert field["run_min"] >= 0
    assert sum(field["budget"].values()) == pytest.approx(field["mass"], rel=1e-11)
