"""Riemann problems, against Osher's formula for the entropy solution."""

import numpy as np
import pytest
from support import assert_conserves, assert_within, report, solve

FLUXES = {
    "u**2/2": lambda u: u**2 / 2,
    "u*(1 - u)": lambda u: u * (1 - u),
    "u**3": lambda u: u**3,
    "u**2/(u**2 + 0.5*(1 - u)**2)": lambda u: u**2 / (u**2 + 0.5 * (1 - u) ** 2),
    "(u**2 - 1)*(u**2 - 4)/4": lambda u: (u**2 - 1) * (u**2 - 4) / 4,
    "sin(u)": np.sin,
}
BURGERS, TRAFFIC, CUBIC, BUCKLEY, QUARTIC, SINE = FLUXES


def entropy_solution(flux, left, right, speeds):
    """Between rising states u minimises f(u) - u x/t, and between falling ones it maximises it."""
    states = np.linspace(left, right, 4001)
    return states[
        (np.sign(right - left) * (flux(states) - speeds[:, None] * states)).argmin(axis=1)
    ]


@pytest.mark.parametrize(
    ("flux", "left", "right", "end"),
    [
        (BURGERS, -0.5, 1, 0.6),
        (TRAFFIC, 1, 0, 0.6),
        (CUBIC, 1, -1, 0.25),
        (CUBIC, -1, 1, 0.25),
        (BUCKLEY, 1, 0, 0.5),
        (BUCKLEY, 0, 1, 0.5),
        (QUARTIC, 2, -2, 0.6),
        (QUARTIC, -3, 3, 0.04),
        (SINE, 3.5 * np.pi, np.pi / 4, 0.7),
        (SINE, np.pi / 4, 3.5 * np.pi, 0.7),
    ],
)
def test_it_converges_to_the_entropy_solution(flux, left, right, end):
    """Kuznetsov's bound on a monotone scheme's L1 error is of order 1/2. Sonic shocks near it."""
    errors = []
    for cells in 100, 400:
        result = solve(
            x=(-1, 1), cells=cells, flux=[flux], initial=f"where(x < 1e-9, {left}, {right})",
            boundary={"x": "outflow"}, end=end, options={"matrix_free": True},
        )  # fmt: skip
        x = result.coordinates["x"] - 1 / cells
        errors.append(
            np.abs(result.gather() - entropy_solution(FLUXES[flux], left, right, x / end)).mean()
        )
        field = result.summary["fields"]["u"]
        assert_within(field, min(left, right), max(left, right))
        assert_conserves(field, 30)
    assert errors[1] < errors[0] / 2 and errors[1] < 0.005 * abs(left - right)


def test_an_open_side_lets_a_queue_drive_in():
    """The fan's sonic point is on the side, so cars enter at the road's capacity, 1/4."""
    field = report(
        x=(0, 1), cells=100, flux=[TRAFFIC], initial=0, end=0.5,
        boundary={"x_lower": {"open": 1}, "x_upper": "outflow"},
    )  # fmt: skip
    assert field["mass"] == pytest.approx(0.25 * 0.5, rel=1 / 100)


def test_no_ripple_behind_a_jump_far_from_the_bounds():
    field = report(
        x=(0, 1), cells=100, velocity=[1], bounds=(0, 1), scheme="unsplit", end=1,
        exact="0.2 + 0.6*(abs(mod(x - t, 1) - 0.5) < 0.205)",
    )  # fmt: skip
    assert_within(field, 0.199, 0.801)


def test_the_kpp_spiral_converges_to_its_fan():
    """There a point lies on a characteristic from the rim: x - t f'(u) is on the unit circle."""
    errors = []
    for cells in 40, 160:
        result = solve("kpp-spiral", cells=cells, options={"matrix_free": True})
        assert_within(result.summary["fields"]["u"], np.pi / 4, 3.5 * np.pi)
        (x, y), u = np.meshgrid(*result.coordinates.values()), result.gather()
        fan = (np.abs(np.hypot(x, y) - 1.35) < 0.15) & (x > -0.3) & (y < -0.5)
        errors.append(np.abs(np.hypot(x - np.cos(u), y + np.sin(u))[fan] - 1).mean())
    assert errors[1] < errors[0] / 2


def test_waves_of_a_system_split_as_they_should():
    """u_t + v_x = 0, v_t + u_x = 0: a jump in u becomes two, with a plateau of 1/2 between."""
    fields = {"u": {"flux": ["v"], "initial": "abs(x) < 1"}, "v": {"flux": ["u"], "initial": 0}}
    result = solve(x=(-3, 3), cells=300, fields=fields, end=0.5)
    plateau = np.abs(result.coordinates["x"] - 1) < 0.2
    for name in fields:
        np.testing.assert_allclose(result.gather(name)[plateau], 0.5, atol=2e-3)


def test_a_front_in_the_double_gyre_stays_near_its_range():
    """The sampled velocity has divergence, so the field has no upper bound to be held to."""
    field = report(
        x=(0, 2), y=(0, 1), cells=(80, 40), boundary={"all": "wall"}, initial="x < 0.99", end=20,
        parameters={"a": "0.25*sin(pi*t/5)", "f": "a*x**2 + (1 - 2*a)*x", "g": "2*a*(x - 1) + 1"},
        velocity=["-0.1*pi*sin(pi*f)*cos(pi*y)", "0.1*pi*cos(pi*f)*sin(pi*y)*g"],
        options={"matrix_free": True},
    )  # fmt: skip
    assert_within(field, 0, 1.06)
