"""Formulas on the grid, written with Python's operators and compiled into loops.

An expression is a value at every node. Building one computes nothing. A factor of 1 or a term of 0
drops out as it is built, so a problem does not pay for a mask or a coefficient that it lacks.
"""

from __future__ import annotations

import functools
import math
import operator
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros

# Nodes along x, y and z.
Offset = tuple[int, int, int]

_FOLDS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "less": operator.lt}
_built: weakref.WeakValueDictionary[Any, Expression] = weakref.WeakValueDictionary()


class Expression:
    """Equal expressions are one object, so a loop computes each of them once."""

    __array_ufunc__ = None

    def __init__(
        self,
        operation: str,
        arguments: tuple[Expression, ...],
        number: float,
        array: Any,
        offset: Offset,
    ):
        self.operation = operation
        self.arguments = arguments
        self.number = number
        self.array = array
        self.offset = offset
        self.is_number = operation == "number"
        self._shifts: dict[tuple[int, int], weakref.ref[Expression]] = {}

    def shifted(self, axis: int, nodes: int = 1) -> Expression:
        """Its value so many nodes further along an axis."""
        if self.is_number or not nodes:
            return self
        if (kept := self._shifts.get((axis, nodes))) and (found := kept()):
            return found
        if self.arguments:
            found = _node(self.operation, *[each.shifted(axis, nodes) for each in self.arguments])
        elif self.array.shape[2 - axis] > 1:
            x, y, z = (at + nodes * (n == axis) for n, at in enumerate(self.offset))
            found = _node("load", array=self.array, offset=(x, y, z))
        else:
            found = self
        self._shifts[axis, nodes] = weakref.ref(found)
        return found

    def __add__(self, other: Operand) -> Expression:
        return _operate("add", self, other)

    def __sub__(self, other: Operand) -> Expression:
        return _operate("sub", self, other)

    def __rsub__(self, other: Operand) -> Expression:
        return _operate("sub", other, self)

    def __mul__(self, other: Operand) -> Expression:
        return _operate("mul", self, other)

    def __truediv__(self, other: Operand) -> Expression:
        divisor = of(other)
        if not divisor.is_number:
            return _operate("div", self, divisor)
        if divisor.number == 0:  # As on a rank that is all land, in a branch that is never chosen.
            return self if self is ZERO else self * math.inf
        return self * (1 / divisor.number)

    def __rtruediv__(self, other: Operand) -> Expression:
        return of(other) / self

    def __neg__(self) -> Expression:
        return of(-self.number) if self.is_number else _node("neg", self)

    def __abs__(self) -> Expression:
        return of(abs(self.number)) if self.is_number else _node("abs", self)

    def __lt__(self, other: Operand) -> Expression:
        return _operate("less", self, other)

    def __gt__(self, other: Operand) -> Expression:
        return _operate("less", other, self)

    __radd__, __rmul__ = __add__, __mul__


Operand = Expression | float


def _node(
    operation: str,
    *arguments: Expression,
    number: float = math.nan,
    array: Any = None,
    offset: Offset = (0, 0, 0),
) -> Expression:
    key = (operation, *map(id, arguments)) if arguments else (repr(number), id(array), offset)
    if (found := _built.get(key)) is None:
        found = _built[key] = Expression(operation, arguments, number, array, offset)
    return found


def of(value: Operand | Array) -> Expression:
    """A number, or whatever a grid array holds when a loop runs.

    On each axis the array has the piece's nodes, with or without ghosts, or one value for all.
    """
    if isinstance(value, Expression):
        return value
    if isinstance(value, np.ndarray):
        return _node("load", array=value)
    return _number(float(value) + 0.0)


@functools.lru_cache(256)
def _number(value: float) -> Expression:
    return _node("number", number=value)


def known(values: Array | float) -> Expression:
    """Values that will not change, kept only along the axes on which they differ.

    Numbers other than 0 and 1 stay out of the code, so that other problems can share it.
    """
    kept = thinned(np.array(values, ndmin=3) if np.ndim(values) < 3 else np.asarray(values))
    return of(kept.item() if kept.size == 1 and kept.item() in (0, 1) else kept)


def thinned(values: Array) -> Array:
    """With one value in place of many, on each axis along which they are all equal."""
    for dimension in range(3):
        first = values.take([0], dimension)
        if (values == first).all():
            values = first
    if values.flags.c_contiguous and values.dtype == float:
        return values
    copy = aligned_zeros(values.shape)
    copy[...] = values
    return copy


def _operate(operation: str, first: Operand, second: Operand) -> Expression:
    left, right = of(first), of(second)
    if left.is_number and right.is_number:
        return of(_FOLDS[operation](left.number, right.number))
    if operation in ("add", "sub") and right.number == 0:
        return left
    if operation in ("add", "sub") and left.number == 0:
        return right if operation == "add" else -right
    if operation == "sub" and left is right:
        return ZERO
    if operation in ("mul", "div") and 0 in (left.number, right.number):
        return ZERO
    if operation == "mul" and 1 in (left.number, right.number):
        return right if left.number == 1 else left
    return _node(operation, left, right)


def where(condition: Operand, chosen: Operand, otherwise: Operand) -> Expression:
    """The condition is a comparison, or a value that is true where it is positive."""
    test, chosen, otherwise = of(condition), of(chosen), of(otherwise)
    if test.is_number or chosen is otherwise:
        return chosen if test.number > 0 else otherwise
    return _node("where", test if test.operation == "less" else test > 0, chosen, otherwise)


def minimum(*values: Operand) -> Expression:
    """A NaN in the first value comes through."""
    finite = [each for each in dict.fromkeys(map(of, values)) if each.number != math.inf]
    return functools.reduce(lambda a, b: where(b < a, b, a), finite or [of(math.inf)])


def maximum(*values: Operand) -> Expression:
    """A NaN in the first value comes through."""
    finite = [each for each in dict.fromkeys(map(of, values)) if each.number != -math.inf]
    return functools.reduce(lambda a, b: where(b > a, b, a), finite or [of(-math.inf)])


def root(value: Expression) -> Expression:
    return of(math.sqrt(value.number)) if value.is_number else _node("sqrt", value)


def total(values: Iterable[Operand]) -> Expression:
    return functools.reduce(operator.add, values, ZERO)


def product(values: Iterable[Operand]) -> Expression:
    return functools.reduce(operator.mul, values, ONE)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Each part of some expressions once, after its arguments."""
    order: dict[Expression, None] = {}

    def visit(node: Expression) -> None:
        if node not in order:
            for argument in node.arguments:
                visit(argument)
            order[node] = None

    for root in roots:
        visit(root)
    return list(order)


def weights_on(array: Array, linear: Expression) -> dict[Offset, Expression]:
    """What multiplies an array, at each offset, in an expression that is linear in it."""
    found: dict[Expression, dict[Offset, Expression]] = {}
    for node in in_order([linear]):
        parts = [found[argument] for argument in node.arguments]
        if not any(parts):
            found[node] = {node.offset: ONE} if node.array is array else {}
        elif node.operation in ("add", "sub"):
            found[node] = {
                offset: _operate(node.operation, *(part.get(offset, ZERO) for part in parts))
                for offset in parts[0] | parts[1]
            }
        elif node.operation == "neg":
            found[node] = {offset: -weight for offset, weight in parts[0].items()}
        elif node.operation == "mul" and not all(parts):
            factor = node.arguments[bool(parts[0])]
            found[node] = {at: factor * weight for at, weight in (parts[0] or parts[1]).items()}
        else:
            raise ValueError(f"'{node.operation}' is not linear")
    return found[linear]


ZERO, ONE = of(0.0), of(1.0)
