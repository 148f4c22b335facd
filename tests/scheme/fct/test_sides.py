"""What may cross a side, and what a wall does to the flow."""

import warnings

import numpy as np
import pytest
from support import make_problem, orders, report

import hoc_petsc

FAST = {"matrix_free": True}


@pytest.mark.parametrize("background", [0, 35])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"limiter": "bounds"},
        {"velocity": ["0.5 + 0.3*sin(t/20)", 0.2]},
        {"diffusivity": [0, 1e4]},
        {"boundary": {"x_upper": "outflow"}},
        {"boundary": {"x_upper": {"gradient": 0}}},
    ],
    ids=["plain", "bounds", "tide", "stiff", "outflow", "gradient"],
)
def test_a_puff_gains_nothing_from_the_side_that_it_leaves_by(settings, background):
    sides = {"x_lower": {"open": background}, "x_upper": {"open": background}}
    problem = {"velocity": [0.5, 0.2], "initial": background, "end": 60} | settings
    problem["boundary"] = sides | settings.get("boundary", {})
    field = report(
        x=(0, 1000), y=(0, 500), cells=(40, 20), releases=[{"at": [900, 250], "mass": 1000}],
        options=FAST, **problem,
    )  # fmt: skip
    assert field["mass"] - field["budget"]["start"] <= 1000 + 1e-13 * field["mass"]


def test_a_puff_gains_nothing_from_an_outflow_with_a_general_flux():
    field = report(
        x=(0, 1000), cells=40, flux=["0.5*u"], initial=0, boundary={"x": {"open": 0}}, end=60,
        releases=[{"at": [900], "mass": 1000}], options=FAST,
    )  # fmt: skip
    assert field["budget"]["x_upper"] <= 0


@pytest.mark.parametrize("diffusivity", [0, 50])
def test_an_inflow_brings_exactly_its_value(diffusivity):
    """The integral of (1 + t) t^2 to t = 1."""
    field = report(
        x=(0, 4), cells=20, velocity=["1 + t"], diffusivity=diffusivity, initial="x > 0.5", end=1,
        boundary={"x_lower": {"open": "t**2"}, "x_upper": "outflow"}, options=FAST,
    )  # fmt: skip
    assert field["budget"]["x_lower"] == pytest.approx(1 / 3 + 1 / 4, rel=1e-12)


SWIRL = ["sin(pi*x)**2*sin(2*pi*y)", "-sin(pi*y)**2*sin(2*pi*x)"]
# Of the stream function exp(x + y) sin(pi x) sin(pi y), which slips along the walls.
LOPSIDED = [
    "exp(x + y)*sin(pi*x)*(sin(pi*y) + pi*cos(pi*y))",
    "-exp(x + y)*sin(pi*y)*(sin(pi*x) + pi*cos(pi*x))",
]


@pytest.mark.parametrize(
    "settings",
    [
        {"velocity": SWIRL},
        {"velocity": LOPSIDED},
        {"velocity": LOPSIDED, "order": 6},
        {"velocity": [f"{each}/(1 + x*y)" for each in LOPSIDED], "capacity": "1 + x*y"},
        {"velocity": ["sin(x + 2*y)", "-sin(x + 2*y)/2"], "boundary": {"all": {"open": 1}}},
    ],
    ids=["swirl", "lopsided", "sixth", "capacity", "open"],
)
def test_a_smooth_flow_without_divergence_keeps_an_even_field_even_to_fourth_order(settings):
    box = {"x": (0, 1), "y": (0, 1), "boundary": {"all": "wall"}, "scheme": "unsplit"}
    errors = [
        report(**box | settings, cells=cells, exact=1, end=1e-3, options=FAST)["error_max"]
        for cells in (32, 64)
    ]
    assert orders(errors).min() > 3.8


def test_a_jump_in_the_flow_beside_a_wall_stays_as_it_is():
    """Nothing moves the two rows at the wall along it."""
    result = hoc_petsc.run(
        make_problem(
            x=(0, 1), y=(0, 1), cells=10, velocity=["y > 0.15", "0*y + 1e-12*y*(1 - y)"], end=0.1,
            initial="1 + sin(2*pi*x)", boundary={"y": "wall"}, scheme="unsplit",
        ),
        progress=False,
    )  # fmt: skip
    start = 1 + np.sin(2 * np.pi * result.coordinates["x"])
    np.testing.assert_allclose(result.gather()[:2], [start, start], atol=1e-9)


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        ({"y_lower": {"flux": 2}}, "on y_lower it lies in the solid"),
        ({"y": {"flux": 2}}, "on y_lower it lies in the solid"),
        ({"y_lower": {"dirichlet": 1}}, "on y_lower it lies in the solid"),
        ({"y_upper": [{"where": "0.51 < x < 0.52", "flux": 2}, "wall"]}, "between nodes"),
        ({"all": {"dirichlet": 1}}, None),
        ({"y_lower": {"flux": 0}}, None),
    ],
)
def test_a_side_that_reaches_no_fluid_is_named(boundary, words):
    problem = make_problem(
        x=(0, 1), y=(0, 1), cells=10, fluid="y > 0.15", diffusivity=0.01, initial=0, end=0.1,
        boundary={"all": "wall"} | boundary,
    )  # fmt: skip
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hoc_petsc.run(problem, progress=False)
    said = [str(each.message) for each in caught if "no effect" in str(each.message)]
    assert [words in each for each in said] == [True] * bool(words)
