"""A default run is right in time to about the tolerance, on problems drawn over many decades.

Each has an exact solution, and a grid so fine that nearly all of the error is the step's.
"""

import functools
import math
import warnings

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import erfc
from support import make_problem, report, solve

import hoc_petsc

# The error at the end, in tolerances times the field's size.
MULTIPLE = 2
DRAWS = 2
FAST = {"matrix_free": True}


class Draw:
    """Problems are drawn on the unit interval and for unit time, and then given units."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.length, self.time, self.size = (self.between(1e-6, 1e6) for _ in range(3))
        self.start = self.time * self.random.choice([0, -1, 1e4])
        self.scales = {"L": self.length, "T": self.time, "U": self.size, "t0": self.start}

    def between(self, low, high):
        return float(np.exp(self.random.uniform(math.log(low), math.log(high))))

    def problem(self, cells=24, **settings):
        """In formulas, X and s are the position and the time without units."""

        def restated(value):
            if isinstance(value, dict):
                return {key: restated(each) for key, each in value.items()}
            if isinstance(value, list):
                return [restated(each) for each in value]
            is_text = isinstance(value, str)
            return (
                value.replace("{s}", "((t - t0)/T)").replace("{X}", "(x/L)") if is_text else value
            )

        box = {"x": (0, self.length), "cells": cells, "parameters": self.scales}
        return box | {"start": self.start, "end": self.start + self.time} | restated(settings)

    def diffusivity(self, decay):
        """With which the longest wave decays at this rate."""
        return decay / (2 * math.pi) ** 2 * self.length**2 / self.time


def wave(amplitude):
    return lambda x: (amplitude * np.exp(2j * np.pi * x)).real


def forced_wave(draw):
    """A source that swings, against diffusion, a flow and a decay."""
    diffusion, decay, rate = draw.between(0.1, 300), draw.between(0.01, 30), draw.between(0.5, 100)
    speed = draw.between(0.01, 3)
    problem = draw.problem(
        diffusivity=draw.diffusivity(diffusion), velocity=[f"{speed}*L/T"], initial=0,
        source=f"(U*cos(2*pi*{{X}})*cos({rate}*{{s}}) - {decay}*u)/T",
    )  # fmt: skip
    loss = diffusion + decay + 2j * np.pi * speed
    parts = [(np.exp(1j * w) - np.exp(-loss)) / (loss + 1j * w) / 2 for w in (rate, -rate)]
    return problem, wave(sum(parts)), min(1, 1 / abs(loss - 1j * rate))


def tide(draw):
    rate, reach, diffusion = draw.between(3, 200), draw.between(0.01, 0.3), draw.between(0.01, 1)
    problem = draw.problem(
        diffusivity=draw.diffusivity(diffusion), initial="U*cos(2*pi*{X})", bounds="none",
        velocity=[f"{reach * rate}*L/T*cos({rate}*{{s}})"],
    )  # fmt: skip
    return problem, wave(np.exp(-diffusion - 2j * np.pi * reach * math.sin(rate))), 1


def spill(draw):
    """It lasts for as little as a millionth of the run."""
    width, diffusion = draw.between(1e-6, 0.1), draw.between(0.01, 300)
    first = 1 - width - min(draw.between(0.01, 1) / diffusion, 0.8)
    problem = draw.problem(
        diffusivity=draw.diffusivity(diffusion), initial=0,
        source=f"where({first} < {{s}} < {first + width}, U/T/{width}, 0)*cos(2*pi*{{X}})",
    )  # fmt: skip
    peak = -math.expm1(-diffusion * width) / (diffusion * width)
    return problem, wave(peak * math.exp(-diffusion * (1 - first - width))), peak


def smooth_pulse(draw):
    width, diffusion = draw.between(1e-5, 0.02), draw.between(0.01, 3)
    centre = draw.random.uniform(0.5, 0.8)
    problem = draw.problem(
        diffusivity=draw.diffusivity(diffusion), initial=0,
        source=f"U/T*exp(-(({{s}} - {centre})/{width})**2)/{width}*(1 + cos(2*pi*{{X}}))/sqrt(pi)",
    )  # fmt: skip
    left = math.exp(-diffusion * (1 - centre) + (diffusion * width) ** 2 / 4)
    return problem, lambda x: 1 + wave(left)(x), 2


def heated_side(draw):
    """A side swings between its bounds, and a damped wave runs in."""
    rate, depth = draw.between(3, 60), draw.between(0.3, 1)
    formula = f"U*exp(-{{X}}/{depth})*sin({rate}*{{s}} - {{X}}/{depth})"
    problem = draw.problem(
        diffusivity=rate * depth**2 / 2 * draw.length**2 / draw.time, initial=formula,
        boundary={"x": {"dirichlet": formula}}, cells=16,
    )  # fmt: skip
    return problem, lambda x: np.exp(-x / depth) * np.sin(rate - x / depth), 1


def quenched_slab(draw):
    """The data are rough: a side jumps at the start."""
    spread = draw.between(0.02, 5)
    problem = draw.problem(
        diffusivity=spread * draw.length**2 / draw.time, initial=0,
        boundary={"x_lower": {"dirichlet": "U"}, "x_upper": "wall"},
        cells=48 if spread < 1 else 12,
    )  # fmt: skip
    images = np.arange(60)[:, None]

    def exact(x):
        both = erfc((2 * images + x) / 2 / spread**0.5) + erfc(
            (2 * images + 2 - x) / 2 / spread**0.5
        )
        return ((-1.0) ** images * both).sum(0)

    return problem, exact, 1


def decay_chain(draw):
    """The product, u, is in other units than its parent."""
    parent, own, ratio = draw.between(0.1, 100), draw.between(0.01, 3), draw.between(1e-8, 1e8)
    speed = draw.between(0.01, 1)
    carried = {"velocity": [f"{speed}*L/T"]}
    fields = {
        "a": carried | {"initial": f"{ratio}*U*(2 + cos(2*pi*{{X}}))", "source": f"-{parent}*a/T"},
        "u": carried | {"initial": 0, "source": f"({parent / ratio}*a - {own}*u)/T"},
    }
    made = parent * (math.exp(-own) - math.exp(-parent)) / (parent - own)
    shape = wave(np.exp(-2j * np.pi * speed))
    return draw.problem(fields=fields), lambda x: made * (2 + shape(x)), 3 * made


def logistic_growth(draw):
    seed = draw.between(1e-9, 0.1)
    rate = -math.log(seed) * draw.random.uniform(0.8, 1.2)
    problem = draw.problem(
        initial=f"U*{seed}*(2 + cos(2*pi*{{X}}))", source=f"{rate}*u*(1 - u/U)/T"
    )

    def exact(x):
        return 1 / (1 + (1 / (seed * (2 + wave(1)(x))) - 1) * math.exp(-rate))

    return problem, exact, exact(0.0)


KINDS = [
    forced_wave, tide, spill, smooth_pulse, heated_side, quenched_slab, decay_chain, logistic_growth
]  # fmt: skip


@functools.cache
def error_of(kind, seed, scheme, tolerance=1e-3):
    """Relative to the field's size, and whether the run warned of its error in time."""
    draw = Draw([seed, KINDS.index(kind)])
    settings, exact, size = kind(draw)
    problem = make_problem(**settings, scheme=scheme, tolerance=tolerance)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = hoc_petsc.run(problem, progress=False, matrix_free=True)
    error = result.gather() / draw.size - exact(result.coordinates["x"] / draw.length)
    warned = any("error in time" in str(each.message) for each in caught)
    return np.abs(error).max() / size, warned, result.summary["steps"]


@pytest.mark.parametrize("scheme", ["split", "unsplit"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_is_right_to_about_the_tolerance(kind, scheme):
    for seed in range(DRAWS):
        error, warned, steps = error_of(kind, seed, scheme)
        assert error < MULTIPLE * 1e-3 and not warned and steps < 10_000, seed


@pytest.mark.parametrize(
    ("kind", "scheme"), [(forced_wave, "unsplit"), (logistic_growth, "unsplit")]
)
def test_a_tighter_tolerance_gives_a_smaller_error(kind, scheme):
    loose, tight = (error_of(kind, 0, scheme, tolerance)[0] for tolerance in (1e-2, 1e-5))
    assert tight < MULTIPLE * 1e-5 and tight < loose / 10


def test_errors_that_add_up_stay_near_the_tolerance():
    """A wave goes round 30 times. At sixth order, nearly all of its error is the step's."""
    problem = {"x": (0, 1), "cells": 32, "velocity": [1], "exact": "sin(2*pi*(x - t))", "end": 30}
    field = report(**problem, order=6, limiter="none", tolerance=2e-4, options=FAST)
    assert field["error_max"] < MULTIPLE * 2e-4


def test_an_unresolved_puff_decays_at_its_rate():
    problem = {"x": (0, 100), "cells": 100, "velocity": [0.1], "initial": "abs(x - 30) < 0.6"}
    field = report(**problem, source="-u", end=5, scheme="unsplit", options=FAST)
    assert field["mass"] == pytest.approx(math.exp(-5), rel=5e-3)


def test_a_first_step_from_a_narrow_source_is_checked():
    """One node is fed. A step as long as the run would make a kink, which is no excuse."""
    problem = {"x": (0, 10), "cells": 50, "diffusivity": 0.1, "initial": 0, "end": 1}
    problem |= {"source": "abs(x - 5) < 0.1", "scheme": "unsplit", "options": FAST}
    found, expected = (solve(**problem, step=step).gather() for step in ("auto", 0.01))
    np.testing.assert_allclose(found, expected, atol=MULTIPLE * 1e-3 * expected.max())


@pytest.mark.parametrize("is_callable", [False, True])
def test_a_source_that_starts_late_is_noticed(is_callable):
    """By then estimates are rare. The exact solution is exp(-100 (t - 0.8)^2) sin(2 pi x)."""
    decay = 300

    def pulse(x, t):
        return (decay - 200 * (t - 0.8)) * np.exp(-100 * (t - 0.8) ** 2) * np.sin(2 * np.pi * x)

    formula = f"({decay} - 200*(t - 0.8))*exp(-100*(t - 0.8)**2)*sin(2*pi*x)"
    field = report(
        x=(0, 1), cells=24, diffusivity=decay / (2 * math.pi) ** 2, initial=0, end=0.8,
        max_step=0.8 / 330,
        source=pulse if is_callable else formula, exact="sin(2*pi*x)", scheme="split", options=FAST,
    )  # fmt: skip
    assert field["error_max"] < MULTIPLE * 1e-3


@pytest.mark.parametrize("diffusivity", [0.1, 1, 30])
def test_shear_dispersion_is_right_to_about_the_tolerance(diffusivity):
    """A wave in Couette flow. The reference takes its cosines across the flow exactly in time."""
    k, end, numbers = math.pi / 10, 100, np.arange(40)
    y, weights = np.polynomial.legendre.leggauss(200)
    y, weights = (y + 1) / 2, weights / 2

    def modes(y):
        return np.cos(math.pi * np.outer(y, numbers)) * np.where(numbers, 2**0.5, 1)

    speeds = modes(y).T @ ((weights * (1 + y / 2))[:, None] * modes(y))
    rates = -1j * k * speeds - diffusivity * np.diag((math.pi * numbers) ** 2)
    profile = modes(np.linspace(0, 1, 25)) @ expm(rates * end)[:, 0]
    expected = (profile[:, None] * np.exp(1j * k * np.arange(20))).real
    result = solve(
        x=(0, 20), y=(0, 1), cells=(20, 24), boundary={"y": "wall"}, initial=f"cos({k}*x)",
        velocity=["1 + y/2", 0], diffusivity=[0, diffusivity], order=6, end=end, options=FAST,
    )  # fmt: skip
    np.testing.assert_allclose(result.gather(), expected, atol=MULTIPLE * 1e-3)


def test_an_error_that_leaps_is_caught():
    """As a slab cools, the limiter sets in at its face from some step on."""
    k = brentq(lambda k: k * math.tan(k) - 1, 0, 1.57)
    slab = {"x": (0, 1), "cells": 80, "diffusivity": 1, "exact": f"cos({k}*x)*exp(-{k}**2*t)"}
    slab |= {"boundary": {"x_lower": "wall", "x_upper": {"flux": "-u"}}, "options": FAST}
    for end in 1.4, 1.6, 1.8, 2:
        field = report(**slab, end=end)
        assert field["error_max"] < MULTIPLE * 1e-3 * field["max"], end
