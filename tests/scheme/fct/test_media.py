"""Layers, capacities, real sides and stiff diffusion, in real units and with default settings."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc
from support import assert_within, report, solve

from hoc_petsc import InputError

FAST = {"matrix_free": True}


def test_a_year_of_heat_loss_through_an_insulated_wall():
    """Brick and foam, with air on both sides: resistances in series."""
    layers = {"k": "where(x < 0.2, 0.8, 0.035)", "heat": "where(x < 0.2, 1.6e6, 4e4)"}
    result = solve(
        x=(0, 0.3), cells=60, parameters=layers, capacity="heat", diffusivity="k/heat", initial=10,
        boundary={"x_lower": {"flux": "8*(20 - u)/heat"}, "x_upper": {"flux": "25*(-5 - u)/heat"}},
        end="365 days",
    )  # fmt: skip
    loss = 25 / (1 / 8 + 0.2 / 0.8 + 0.1 / 0.035 + 1 / 25)
    expected = [20 - loss / 8, 20 - loss * (1 / 8 + 0.2 / 0.8), -5 + loss / 25]
    np.testing.assert_allclose(result.gather()[[0, 40, 60]], expected, atol=1e-4)
    assert result.summary["steps"] < 1000


def test_a_steel_ball_is_quenched():
    """The capacity r^2 makes it a sphere. The series is Carslaw and Jaeger's."""
    radius, kappa, biot, end = 0.05, 1.2e-5, 3.0, 60
    roots = [
        brentq(lambda z: z / np.tan(z) + biot - 1, n * np.pi + 1e-6, (n + 1) * np.pi - 1e-6)
        for n in range(9)
    ]
    z = np.array(roots)
    weights = (
        4
        * (np.sin(z) - z * np.cos(z))
        / (2 * z - np.sin(2 * z))
        * np.exp(-(z**2) * kappa * end / radius**2)
    )
    result = solve(
        x=(radius / 400, radius), cells=200, capacity="x**2", diffusivity=kappa, initial=800,
        boundary={"x_lower": "wall", "x_upper": {"flux": f"{biot * kappa / radius}*(20 - u)"}},
        end=end,
    )  # fmt: skip
    exact = 20 + 780 * np.sinc(np.outer(result.coordinates["x"] / radius, z) / np.pi) @ weights
    assert np.abs(result.gather() - exact).max() < 2e-3 * 800


def test_a_tracer_breaks_through_a_column():
    """An open inlet is the third-type condition of van Genuchten and Alves."""
    speed, nu, end = 1e-5, 2e-7, 43200
    result = solve(
        x=(0, 1.5), cells=300, velocity=[speed], diffusivity=nu, capacity=0.3, initial=0, end=end,
        boundary={"x": {"open": 1}},
    )  # fmt: skip
    x, width = result.coordinates["x"], 2 * np.sqrt(nu * end)
    behind, mirrored = (x - speed * end) / width, (x + speed * end) / width
    exact = erfc(behind) / 2 + speed * np.sqrt(end / np.pi / nu) * np.exp(-(behind**2))
    exact -= (1 + speed * (x + speed * end) / nu) * np.exp(speed * x / nu) * erfc(mirrored) / 2
    assert np.abs(result.gather() - exact).max() < 1e-3
    assert result.summary["fields"]["u"]["budget"]["x_lower"] == pytest.approx(0.3 * speed * end)


@pytest.mark.parametrize("options", [FAST, {}, {"engine": "scipy"}], ids=["free", "petsc", "scipy"])
def test_the_steady_state_of_a_plate_does_not_depend_on_the_step(options):
    """By symmetry, one hot side of four leaves a quarter at the centre."""
    result = solve(
        x=(0, 1), y=(0, 1), cells=24, diffusivity=1, initial=0, end=3, step=0.1, options=options,
        boundary={"all": {"dirichlet": 0}, "y_upper": {"dirichlet": 1}},
    )  # fmt: skip
    assert result.gather()[12, 12] == pytest.approx(0.25, abs=1e-4)
    assert_within(result.summary["fields"]["u"], 0, 1)


def test_a_plate_reaches_its_steady_state_in_hundreds_of_steps():
    result = solve(
        x=(0, 1), y=(0, 1), cells=24, diffusivity=1, initial=0, end=1e4, options=FAST,
        boundary={"all": {"dirichlet": 0}, "y_upper": {"dirichlet": 1}},
    )  # fmt: skip
    assert result.gather()[12, 12] == pytest.approx(0.25, abs=1e-4)
    assert result.summary["steps"] < 1000


def test_diffusion_across_a_river_does_not_set_the_step():
    """Taylor's dispersion coefficient for a parabolic profile is U^2 W^2 / (210 nu)."""
    result = solve(
        x=(0, 4000), y=(0, 1), cells=(100, 12), velocity=["6*y*(1 - y)", 0], diffusivity=0.05,
        initial="exp(-(x - 1000)**2/8e4)", boundary={"y": "wall"}, end=2000, options=FAST,
    )  # fmt: skip
    variance = 4e4 + 2 * (0.05 + 1 / (210 * 0.05)) * 2000
    # The trapezoid rule's mean speed is 1 - 1/12², so the peak falls short of the node at 3000 m.
    peak = np.sqrt(4e4 / variance) * np.exp(-((2000 / 12**2) ** 2) / (2 * variance))
    assert result.summary["fields"]["u"]["max"] == pytest.approx(peak, rel=1e-3)
    assert result.summary["steps"] < 1000


def test_a_periodic_stiff_axis_with_layers():
    """The flux is -cos(2 pi x)/(2 pi) plus a constant, which is 0 by symmetry."""
    field = report(
        x=(0, 1), cells=64, diffusivity="1/(2 + cos(4*pi*x))", source="sin(2*pi*x)", initial=0,
        end=50, exact="(2.5*sin(2*pi*x) + sin(6*pi*x)/6)/(4*pi**2)",
    )  # fmt: skip
    assert field["error_max"] < 1e-5


def test_particles_settle_against_a_wall():
    field = report(
        x=(0, 1), cells=100, velocity=[-1], diffusivity=0.1, initial=1, boundary={"x": "wall"},
        exact="10*exp(-10*x)/(1 - exp(-10))", end=6,
    )  # fmt: skip
    assert field["error_max"] < 0.03 and field["mass"] == pytest.approx(1, abs=1e-12)


def test_the_layered_aquifer_takes_in_what_the_flow_brings():
    field = report("layered-aquifer", cells=(50, 21), options=FAST)
    sand = 8 * 2 / 21  # The nodes in the sand.
    assert field["budget"]["x_lower"] == pytest.approx(0.3 * 0.5 * sand * 365, rel=1e-9)
    assert_within(field, 0, 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"diffusivity": "0.62 - x"}, r"diffusivity: must not be negative .* at x = 0\.7"),
        ({"capacity": "abs(x - 0.5)"}, r"capacity: must be positive.* at x = 0\.5"),
        ({"diffusivity": "sqrt(x - 0.25)"}, "diffusivity: is not finite .* at x = 0"),
    ],
)
def test_a_bad_medium_is_refused_with_the_place(settings, words):
    with pytest.raises(InputError, match=words):
        solve(x=(0, 1), cells=10, initial=0, end=1, **settings)


@pytest.mark.parametrize(("cells", "time"), [(8, 0), (15, 7200)])
def test_a_spill_spreads_right_in_time_from_its_first_step(cells, time):
    """It ends with a standard deviation of so many cells, each of 10 m."""
    lasts = (10 * cells) ** 2 / (2 * 0.5)
    field = report(
        x=(-1000, 1000), cells=200, diffusivity=0.5, initial=0, end=time + lasts,
        releases=[{"at": [0], "mass": 40, "time": time}],
    )  # fmt: skip
    assert field["max"] == pytest.approx(40 / np.sqrt(2 * np.pi) / (10 * cells), rel=1e-3)


@pytest.mark.parametrize("end", [0.5, 0.8, 1, 1.3])
@pytest.mark.parametrize("biot", [1, 2, 10])
def test_a_cooling_slab_takes_no_long_step_unchecked(biot, end):
    """The error leaps at the step from which the limiter acts at the cooled face."""
    k = brentq(lambda k: k * np.tan(k) - biot, 0, 1.57)
    field = report(
        x=(0, 1), cells=80, diffusivity=1, exact=f"cos({k}*x)*exp(-{k}**2*t)", end=end,
        boundary={"x_lower": "wall", "x_upper": {"flux": f"-{biot}*u"}},
    )  # fmt: skip
    assert field["error_max"] < 1e-3 * field["max"]
