"""The formula language: text in, a tree of NumPy operations out.

The text never reaches Python's compiler. A tree holds only numbers, known names and the
operations listed here.
"""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from hoc_petsc.errors import InputError, suggest

MAXIMUM_LENGTH = 10_000
MAXIMUM_NESTING = 50
MAXIMUM_DEPTH = 250

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
KEYWORDS = ("and", "or", "not")
_SAME_IN_NUMPY = (
    "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh "
    "exp expm1 log log1p log2 log10 sqrt cbrt hypot floor ceil sign mod"
)
_NUMPY_NAMES = (
    {name: name for name in _SAME_IN_NUMPY.split()}
    | {name.replace("arc", "a"): name for name in _SAME_IN_NUMPY.split() if "arc" in name}
    | {"abs": "absolute", "ln": "log", "pow": "power", "where": "where"}
    | {"min": "minimum", "max": "maximum", "minimum": "minimum", "maximum": "maximum"}
)
FUNCTIONS = _NUMPY_NAMES | {"erf": "erf", "erfc": "erfc"}

_COMPARISON, _UNARY, _POWER = 4, 7, 8
_OPERATORS = {
    "or": (1, "logical_or"),
    "and": (2, "logical_and"),
    "<": (_COMPARISON, "less"),
    "<=": (_COMPARISON, "less_equal"),
    ">": (_COMPARISON, "greater"),
    ">=": (_COMPARISON, "greater_equal"),
    "==": (_COMPARISON, "equal"),
    "!=": (_COMPARISON, "not_equal"),
    "+": (5, "add"),
    "-": (5, "subtract"),
    "*": (6, "multiply"),
    "/": (6, "divide"),
    "**": (_POWER, "power"),
    "^": (_POWER, "power"),
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|[<>=!]=|\S)"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})


@dataclass(frozen=True, eq=False)
class Node:
    """A number, a variable, data, or an operation on other nodes. Equal trees have equal digests.

    `data` is a quantity of its own, which is linear in t between its frames.
    """

    operation: str
    digest: str
    arguments: tuple[Node, ...] = ()
    variables: frozenset[str] = frozenset()
    value: float = math.nan
    depth: int = 0
    data: Any = None


def number(value: float) -> Node:
    return Node("number", repr(value + 0.0), value=value)


def variable(name: str) -> Node:
    return Node("variable", f"${name}", variables=frozenset([name]))


def data(name: str, quantity: Any) -> Node:
    return Node("data", f"@{name}", variables=quantity.variables, data=quantity)


def in_order(root: Node) -> list[Node]:
    """Each distinct node once, after its arguments."""
    order: dict[str, Node] = {}

    def visit(node: Node) -> None:
        if node.digest not in order:
            for argument in node.arguments:
                visit(argument)
            order[node.digest] = node

    visit(root)
    return list(order.values())


def data_in(root: Node) -> list[Node]:
    return [node for node in in_order(root) if node.data is not None]


def with_data(root: Node, change: Callable[[Any], Node]) -> Node:
    """The tree with another node in the place of each of its data."""
    changed: dict[str, Node] = {}
    for node in in_order(root):
        arguments = [changed[argument.digest] for argument in node.arguments]
        if node.data is not None:
            changed[node.digest] = change(node.data)
        else:
            changed[node.digest] = _operate(node.operation, *arguments) if arguments else node
    return changed[root.digest]


def is_linear_between_frames(root: Node) -> bool:
    """Whether t enters only through data, which are added up or scaled by what is steady."""
    linear: dict[str, bool] = {}
    for node in in_order(root):
        changing = ["t" in argument.variables for argument in node.arguments]
        keeps = {
            "data": True,
            "add": True,
            "subtract": True,
            "negative": True,
            "multiply": sum(changing) == 1,
            "divide": changing == [True, False],
            "where": not any(changing[:1]),
        }.get(node.operation, False)
        below = all(linear[argument.digest] for argument in node.arguments)
        linear[node.digest] = "t" not in node.variables or (keeps and below)
    return linear[root.digest]


def function(operation: str) -> Any:
    """The NumPy or SciPy function behind an operation."""
    if operation in ("erf", "erfc"):
        import scipy.special

        return getattr(scipy.special, operation)
    return getattr(np, operation)


def _operate(operation: str, *arguments: Node) -> Node:
    variables = frozenset().union(*(argument.variables for argument in arguments))
    if not variables:
        with np.errstate(all="ignore"):
            return number(float(function(operation)(*(each.value for each in arguments))))
    if operation == "power" and arguments[1].value in (2, 3, 4):
        # Products are many times faster than pow().
        base, square = arguments[0], _operate("square", arguments[0])
        last = {3.0: base, 4.0: square}.get(arguments[1].value)
        return square if last is None else _operate("multiply", square, last)
    depth = 1 + max(argument.depth for argument in arguments)
    if depth > MAXIMUM_DEPTH:
        raise InputError(f"the formula is more than {MAXIMUM_DEPTH} operations deep")
    text = " ".join([operation, *(argument.digest for argument in arguments)])
    digest = hashlib.sha256(text.encode()).hexdigest()[:32]
    return Node(operation, digest, arguments, variables, depth=depth)


def parse(text: str, names: Collection[str], resolve: Callable[[str], Node] = variable) -> Node:
    """Parse a formula that may use `names`, each of which stands for `resolve(name)`."""
    if len(text) > MAXIMUM_LENGTH:
        raise InputError(f"the formula has {len(text)} characters; the limit is {MAXIMUM_LENGTH}")
    return _Parser(text.translate(_TYPESET), names, resolve).formula()


def names_in(text: str) -> set[str]:
    """The names that a formula mentions, without parsing it."""
    return {token["name"] for token in _TOKEN.finditer(text[:MAXIMUM_LENGTH]) if token["name"]}


class _Parser:
    """Precedence climbing, with Python's precedences."""

    def __init__(self, text: str, names: Collection[str], resolve: Callable[[str], Node]):
        self.tokens = list(_TOKEN.finditer(text))
        self.names = names
        self.resolve = resolve
        self.position = 0
        self.nesting = 0

    def formula(self) -> Node:
        if not self.tokens:
            raise InputError("the formula is empty")
        node = self.expression(0)
        if self.peek():
            self.unexpected()
        return node

    def peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def accept(self, text: str) -> bool:
        found = self.peek() == text
        self.position += found
        return found

    def close_bracket(self) -> None:
        if not self.peek():
            raise InputError("the formula lacks a closing ')'")
        if not self.accept(")"):
            self.unexpected()

    def unexpected(self) -> NoReturn:
        if not self.peek():
            raise InputError("the formula ends too early")
        token = self.tokens[self.position]
        hints = {
            ",": "write decimals with a point",
            ".": "formulas have no attributes",
            "&": "write 'and'",
            "|": "write 'or'",
            "=": "compare with '=='",
            "%": "write mod(a, b)",
            "if": "write where(condition, a, b)",
        }
        hint = hints.get(token[0], "" if token["symbol"] else "is a '*' missing?")
        place = f"unexpected {token[0]!r} at character {token.start() + 1} of the formula"
        raise InputError(f"{place}: {hint}" if hint else place)

    def expression(self, weakest: int) -> Node:
        self.nesting += 1
        if self.nesting > MAXIMUM_NESTING:
            raise InputError(f"the formula is nested more than {MAXIMUM_NESTING} levels deep")
        left = self.operand()
        compared = None
        while self.peek() in _OPERATORS and _OPERATORS[self.peek()][0] >= weakest:
            strength, operation = _OPERATORS[self.peek()]
            self.position += 1
            right = self.expression(_UNARY if strength == _POWER else strength + 1)
            if strength == _COMPARISON and compared is not None:
                left = _operate("logical_and", left, _operate(operation, compared, right))
            else:
                left = _operate(operation, left, right)
            compared = right if strength == _COMPARISON else None
        self.nesting -= 1
        return left

    def operand(self) -> Node:
        if self.accept("not"):
            return _operate("logical_not", self.expression(_COMPARISON))
        if self.accept("-"):
            return _operate("negative", self.expression(_UNARY))
        if self.accept("+"):
            return self.expression(_UNARY)
        if self.accept("("):
            node = self.expression(0)
            self.close_bracket()
            return node
        if not self.peek() or self.peek() in KEYWORDS or self.tokens[self.position]["symbol"]:
            self.unexpected()
        token = self.tokens[self.position]
        self.position += 1
        if token["number"]:
            return number(float(token[0]))
        return self.call(token[0]) if self.accept("(") else self.name(token[0])

    def name(self, name: str) -> Node:
        if name in self.names:
            return self.resolve(name)
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function: write {name}(...)")
        if self.peek() == ".":
            raise InputError(f"formulas have no modules or attributes: leave out '{name}.'")
        raise InputError(f"unknown name '{name}'; {suggest(name, [*self.names, *CONSTANTS])}")

    def call(self, name: str) -> Node:
        if name == "valid":
            argument = self.expression(0)
            self.close_bracket()
            if not hasattr(argument.data, "validity"):
                raise InputError("valid() takes the name of a parameter that is read from a file")
            node: Node = argument.data.validity()
            return node
        if name not in FUNCTIONS:
            hint = (
                "is a '*' missing?" if name in self.names else suggest(name, [*FUNCTIONS, "valid"])
            )
            raise InputError(f"unknown function '{name}'; {hint}")
        arguments = [self.expression(0)]
        while self.accept(","):
            arguments.append(self.expression(0))
        self.close_bracket()
        operation = FUNCTIONS[name]
        if operation in ("minimum", "maximum") and len(arguments) > 2:
            return reduce(lambda left, right: _operate(operation, left, right), arguments)
        expected = 3 if operation == "where" else function(operation).nin
        if len(arguments) != expected:
            raise InputError(f"{name}() takes {expected} argument(s), not {len(arguments)}")
        return _operate(operation, *arguments)
