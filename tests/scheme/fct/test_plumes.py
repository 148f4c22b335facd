"""Thin plumes and their releases, with the default limiter."""

import numpy as np
import pytest
from scipy.special import k0e
from support import assert_within, report, solve

FAST = {"matrix_free": True}
OPEN = {"boundary": {"all": {"open": 0}}, "initial": 0, "options": FAST}


def on_the_centreline(distance, speed, along, across):
    """Of a steady release of 1 in an even current."""
    return k0e(speed * distance / (2 * along)) / (2 * np.pi * np.sqrt(along * across))


@pytest.mark.parametrize("degrees", [15, 30, 45])
def test_an_oblique_plume_keeps_its_crest(degrees):
    """It is 1.8 cells wide at the probe. Held to its neighbours' range, it lost 23% at 30."""
    east, north = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    field = report(
        x=(0, 96), y=(0, 76), cells=(96, 76), velocity=[east, north], diffusivity=0.02, end=110,
        releases=[{"at": [10, 10], "rate": 1}], probes={"far": [10 + 80 * east, 10 + 80 * north]},
        **OPEN,
    )  # fmt: skip
    exact = on_the_centreline(80, 1, 0.02, 0.02)
    assert field["probes"]["far"]["last"] == pytest.approx(exact, rel=0.12)


@pytest.mark.parametrize("place", [200, 203, 205])
def test_a_steady_release_does_not_ring(place):
    """Downwind the true value only rises."""
    field = report(
        x=(0, 600), y=(-100, 100), cells=(60, 50), velocity=[3, 0], diffusivity=[0.5, 2], end=150,
        releases=[{"at": [place, 0], "rate": 1}], probes={"school": [place + 200, 0]}, **OPEN,
    )  # fmt: skip
    exact = on_the_centreline(200, 3, 0.5, 2)
    for key in "max", "last":
        assert field["probes"]["school"][key] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("place", [0.02, 0.3, 0.34, 0.35, 0.98])
@pytest.mark.parametrize("speed", ["1", "cos(t)"])
def test_a_release_feeds_no_sawtooth_and_is_not_widened_across_the_flow(place, speed):
    result = solve(
        x=(0, 1), y=(0, 1), cells=10, velocity=[speed, 0], initial=0, end=0.01,
        releases=[{"at": [place, 0.5], "mass": 3, "time": 0.01}], options=FAST,
    )  # fmt: skip
    u = result.gather() * 0.1**2
    offsets = (result.coordinates["x"] - place + 0.5) % 1 - 0.5
    assert u.min() == 0 and u[5].sum() == pytest.approx(3, rel=1e-13)
    assert u[5] @ offsets == pytest.approx(0, abs=1e-13)
    assert u[5] @ (-1) ** np.arange(10) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("shape", ["hypot(X, Y) < 0.25", "max(abs(X), abs(Y)) < 0.21"])
def test_a_plateau_gets_no_ripples_far_inside_the_range_of_the_data(shape):
    """The corner's two nodes widen that range, and diffuse away."""
    result = solve(
        x=(0, 1), y=(0, 1), cells=60, velocity=[1, 0.6], end=1, scheme="unsplit", options=FAST,
        parameters={"X": "x - 0.5", "Y": "y - 0.5"},
        initial=f"0.2 + 0.6*({shape}) + (y < 0.01)*((x < 0.01) - 0.2*(abs(x - 0.02) < 0.01))",
    )  # fmt: skip
    assert 0.799 < result.gather().max() < 0.801


def test_a_release_leaves_the_background_as_a_bound():
    field = report(
        x=(0, 40), y=(0, 20), cells=(40, 20), velocity=[1, 0.3], initial=35, end=20, options=FAST,
        boundary={"all": {"open": 35}}, releases=[{"at": [5, 5], "rate": 1}],
    )  # fmt: skip
    assert_within(field, 35, np.inf)
