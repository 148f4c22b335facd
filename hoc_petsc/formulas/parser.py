"""The formula language: text in, a tree of NumPy operations out.

The text never reaches Python's compiler. A tree holds only numbers, known names and the
operations listed here.
"""

import math
import re
from collections.abc import Callable, Collection
from functools import reduce
from typing import NoReturn

from hoc_petsc.errors import InputError, suggest
from hoc_petsc.formulas.tree import Tree, function, number, operate, variable

MAXIMUM_LENGTH = 10_000
MAXIMUM_NESTING = 50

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


def parse(text: str, names: Collection[str], resolve: Callable[[str], Tree] = variable) -> Tree:
    """Parse a formula that may use `names`, each of which stands for `resolve(name)`."""
    if len(text) > MAXIMUM_LENGTH:
        raise InputError(f"the formula has {len(text)} characters; the limit is {MAXIMUM_LENGTH}")
    return _FormulaParser(text.translate(_TYPESET), names, resolve).formula()


def names_in(text: str) -> set[str]:
    """The names that a formula mentions, without parsing it."""
    return {token["name"] for token in _TOKEN.finditer(text[:MAXIMUM_LENGTH]) if token["name"]}


class _FormulaParser:
    """Precedence climbing, with Python's precedences."""

    def __init__(self, text: str, names: Collection[str], resolve: Callable[[str], Tree]):
        self.tokens = list(_TOKEN.finditer(text))
        self.names = names
        self.resolve = resolve
        self.position = 0
        self.nesting = 0

    def formula(self) -> Tree:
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

    def expression(self, weakest: int) -> Tree:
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
                left = operate("logical_and", left, operate(operation, compared, right))
            else:
                left = operate(operation, left, right)
            compared = right if strength == _COMPARISON else None
        self.nesting -= 1
        return left

    def operand(self) -> Tree:
        if self.accept("not"):
            return operate("logical_not", self.expression(_COMPARISON))
        if self.accept("-"):
            return operate("negative", self.expression(_UNARY))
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

    def name(self, name: str) -> Tree:
        if name in self.names:
            return self.resolve(name)
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function: write {name}(...)")
        if self.peek() == ".":
            raise InputError(f"formulas have no modules or attributes: leave out '{name}.'")
        raise InputError(f"unknown name '{name}'; {suggest(name, [*self.names, *CONSTANTS])}")

    def call(self, name: str) -> Tree:
        if name == "valid":
            argument = self.expression(0)
            self.close_bracket()
            if not hasattr(argument.data, "validity"):
                raise InputError("valid() takes the name of a parameter that is read from a file")
            node: Tree = argument.data.validity()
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
            return reduce(lambda left, right: operate(operation, left, right), arguments)
        expected = 3 if operation == "where" else function(operation).nin
        if len(arguments) != expected:
            raise InputError(f"{name}() takes {expected} argument(s), not {len(arguments)}")
        return operate(operation, *arguments)
