import math

import numpy as np
import pytest

from hoc_petsc import InputError
from hoc_petsc.formulas.parser import parse
from hoc_petsc.formulas.quantities import Formula


def value_of(text, **variables):
    return Formula("test", parse(text, variables)).evaluate(**variables)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x - 8/4/2", 6),
        ("-x**2", -9),
        ("-x^2 + 2*x^2", 9),
        ("2**x**2", 512),
        ("2^-x", 0.125),
        ("1/2 + x**0.5", 0.5 + math.sqrt(3)),
        ("x**3 - x**4", -54),
        ("1 < x <= 3", 1),
        ("4 < x < 5", 0),
        ("x > 1 and not x > 2 or x == 3", 1),
        ("(x > 1) + (x > 2) - (x != 3)", 2),
        ("where(x > 5, log(-x), 7)", 7),
        ("min(x, 5, 2) + max(x, 1) + abs(-x)", 8),
        ("atan2(x, x) + erf(0*x)", math.pi / 4),
        ("mod(-x, 2) + .5e1 + 2.", 8),
        ("1 / (1 + exp(1000*x))", 0),
        ("2 × x − 1", 5),
        (" x *\n pi ", 3 * math.pi),
    ],
)
def test_meaning(text, expected):
    assert value_of(text, x=3) == pytest.approx(expected, rel=1e-15)


def test_random_formulas_agree_with_numpy_when_their_arrays_are_reused():
    random = np.random.default_rng(0)
    x, u = np.linspace(-1, 1, 5), np.zeros((3, 5))
    forms = {
        "({} + {})": np.add,
        "({} * {})": np.multiply,
        "({} - cos({}))": lambda a, b: a - np.cos(b),
        "max({}, {})": np.maximum,
        "where({0} > 0, {1}, -{0})": lambda a, b: np.where(a > 0, b, -a),
    }

    def grow(depth):
        if depth == 0:
            return [("x", lambda: x), ("u", lambda: u), ("0.5", lambda: 0.5)][random.integers(3)]
        form = random.choice(list(forms))
        (left, first), (right, second) = grow(depth - 1), grow(random.integers(depth))
        return form.format(left, right), lambda: forms[form](first(), second())

    for _ in range(200):
        text, expected = grow(4)
        program = Formula("test", parse(text, "xu")).bind({"x": x}, {"u": u})
        for _ in range(2):
            u[...] = random.normal(size=u.shape)
            assert np.abs(program() - expected()).max() < 1e-13, text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('touch ran')", "unknown function"),
        ("open('ran', 'w')", "unknown function"),
        ("x.__class__", "no attributes"),
        ("np.sin(x)", "leave out 'np.'"),
        ("[x for x in x]", "unexpected '\\['"),
        ("lambda: x", "unknown name"),
        ("x if x else 1", "where"),
        ("sine(x)", "did you mean 'sin'"),
        ("2x", "'\\*' missing"),
        ("0,5", "decimals with a point"),
        ("sin(x", "closing"),
        ("sin(x, x)", "takes 1 argument"),
        ("x +", "ends too early"),
        ("", "empty"),
        ("(" * 60 + "x" + ")" * 60, "nested more than 50"),
        ("-" * 5000 + "x", "nested more than 50"),
        ("x+" * 300 + "x", "more than 250 operations"),
        ("1+" * 6000 + "1", "limit is 10000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        value_of(text, x=3)
    assert not any(tmp_path.iterdir())


def test_an_exponential_that_underflows_in_places_is_numpys_to_the_last_bit():
    x = np.concatenate([np.linspace(-5, 800, 9000), [np.nan, np.inf, -np.inf]])
    np.testing.assert_array_equal(value_of("exp(-x)", x=x), np.exp(-x))
