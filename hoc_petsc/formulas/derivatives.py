"""Differentiates a formula."""

import math
from collections.abc import Callable

from hoc_petsc.formulas.quantities import Formula
from hoc_petsc.formulas.tree import Tree, in_order, number, operate

_ZERO, _ONE = number(0.0), number(1.0)


def _plus(first: Tree, second: Tree) -> Tree:
    if 0 in (first.value, second.value):
        return second if first.value == 0 else first
    return operate("add", first, second)


def _times(first: Tree, second: Tree) -> Tree:
    if 0 in (first.value, second.value):
        return _ZERO
    if 1 in (first.value, second.value):
        return second if first.value == 1 else first
    return operate("multiply", first, second)


def _minus(node: Tree) -> Tree:
    return operate("negative", node)


def _over(first: Tree | float, second: Tree) -> Tree:
    return operate("divide", first if isinstance(first, Tree) else number(first), second)


def _square_plus(node: Tree, constant: float) -> Tree:
    return _plus(operate("square", node), number(constant))


def _bell(node: Tree, sign: int) -> Tree:
    height = number(sign * 2 / math.sqrt(math.pi))
    return _times(height, operate("exp", _minus(operate("square", node))))


def _squares(first: Tree, second: Tree) -> Tree:
    return _plus(operate("square", first), operate("square", second))


# The slope of each operation f with respect to each argument, from f and the arguments.
_SLOPES: dict[str, Callable[..., list[Tree]]] = {
    "add": lambda f, a, b: [_ONE, _ONE],
    "subtract": lambda f, a, b: [_ONE, number(-1.0)],
    "negative": lambda f, a: [number(-1.0)],
    "multiply": lambda f, a, b: [b, a],
    "divide": lambda f, a, b: [_over(1, b), _minus(_over(f, b))],
    "square": lambda f, a: [_times(number(2.0), a)],
    "power": lambda f, a, b: [
        _times(b, operate("power", a, _plus(b, number(-1.0)))),
        _times(f, operate("log", a)),
    ],
    "sqrt": lambda f, a: [_over(0.5, f)],
    "cbrt": lambda f, a: [_over(1 / 3, operate("square", f))],
    "hypot": lambda f, a, b: [_over(a, f), _over(b, f)],
    "absolute": lambda f, a: [operate("sign", a)],
    "mod": lambda f, a, b: [_ONE, _minus(operate("floor", _over(a, b)))],
    "exp": lambda f, a: [f],
    "expm1": lambda f, a: [operate("exp", a)],
    "log": lambda f, a: [_over(1, a)],
    "log1p": lambda f, a: [_over(1, _plus(_ONE, a))],
    "log2": lambda f, a: [_over(1 / math.log(2), a)],
    "log10": lambda f, a: [_over(1 / math.log(10), a)],
    "sin": lambda f, a: [operate("cos", a)],
    "cos": lambda f, a: [_minus(operate("sin", a))],
    "tan": lambda f, a: [_square_plus(f, 1)],
    "arcsin": lambda f, a: [_over(1, operate("cos", f))],
    "arccos": lambda f, a: [_over(-1, operate("sin", f))],
    "arctan": lambda f, a: [_over(1, _square_plus(a, 1))],
    "arctan2": lambda f, a, b: [_over(b, _squares(a, b)), _over(_minus(a), _squares(a, b))],
    "sinh": lambda f, a: [operate("cosh", a)],
    "cosh": lambda f, a: [operate("sinh", a)],
    "tanh": lambda f, a: [_minus(_square_plus(f, -1))],
    "arcsinh": lambda f, a: [_over(1, operate("cosh", f))],
    "arccosh": lambda f, a: [_over(1, operate("sinh", f))],
    "arctanh": lambda f, a: [_over(-1, _square_plus(a, -1))],
    "erf": lambda f, a: [_bell(a, 1)],
    "erfc": lambda f, a: [_bell(a, -1)],
}
_CHOICES = {"minimum": "less_equal", "maximum": "greater_equal"}


def derivative(formula: Formula, name: str) -> Formula:
    """With respect to a variable. Comparisons and steps count as level."""
    found: dict[str, Tree] = {}
    for node in in_order(formula.node):
        inner, slope = [found[argument.digest] for argument in node.arguments], _ZERO
        if node.operation == "variable":
            slope = _ONE if name in node.variables else _ZERO
        elif all(each.value == 0 for each in inner):
            pass
        elif node.operation == "where":
            slope = operate("where", node.arguments[0], *inner[1:])
        elif node.operation in _CHOICES:
            slope = operate("where", operate(_CHOICES[node.operation], *node.arguments), *inner)
        elif node.operation in _SLOPES:
            for pair in zip(_SLOPES[node.operation](node, *node.arguments), inner, strict=True):
                slope = _plus(slope, _times(*pair))
        found[node.digest] = slope
    return Formula(formula.label, found[formula.node.digest])
