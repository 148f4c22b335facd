import numpy as np
import pytest

from hoc_petsc.formulas import parser
from hoc_petsc.formulas.continuity import is_continuous, is_sharp, with_ramps
from hoc_petsc.formulas.derivatives import derivative
from hoc_petsc.formulas.quantities import Formula

OF_ONE = "sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan arcsin arccos arctan sinh cosh tanh"
OF_ONE += " arcsinh arctanh erf erfc abs"
OTHERS = "u**x; x**u; u/(x + u); hypot(u, x); arctan2(u, x); arctan2(x, u); min(u, x); max(u*u, x)"
OTHERS += "; where(u > x, u**5, -u); arccosh(1 + u); mod(3*u, x)"


def formula(text):
    return Formula("", parser.parse(text, ["x", "u"]))


@pytest.mark.parametrize("text", [f"{name}(x*u)" for name in OF_ONE.split()] + OTHERS.split(";"))
def test_a_derivative_is_the_limit_of_differences(text):
    x, u = np.random.default_rng(0).uniform(0.1, 0.9, (2, 20))
    above, below = (formula(text).evaluate(x=x, u=u + move) for move in (1e-6, -1e-6))
    slopes = derivative(formula(text), "u").evaluate(x=x, u=u)
    np.testing.assert_allclose(slopes, (above - below) / 2e-6, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "continuous", "sharp"),
    [
        ("-u/(0.1 + u)", True, False),
        ("-u/(1e-4 + u)", True, True),
        ("where(u > 0.5, u - 0.5, 0)", True, False),
        ("-x*(u > 0)", True, True),
        ("where(u > 0.5, -1, 1)", False, False),
    ],
)
def test_jumps_and_sharp_turns_are_found(text, continuous, sharp):
    sizes, ranges, ramped = {"u": 1.0}, {"x": (0, 1)}, with_ramps(formula(text), {"u": 1.0})
    assert (is_continuous(ramped, sizes, ranges), is_sharp(ramped, sizes, ranges)) == (
        continuous,
        sharp,
    )
    points = {"x": 0.3, "u": np.array([-1, 0, 1e-6, 0.6])}
    np.testing.assert_array_equal(ramped.evaluate(**points), formula(text).evaluate(**points))
