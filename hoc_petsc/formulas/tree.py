"""A formula as a tree of NumPy operations."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hoc_petsc.errors import InputError

MAXIMUM_DEPTH = 250


@dataclass(frozen=True, eq=False)
class Tree:
    """A number, a variable, data, or an operation on other nodes. Equal trees have equal digests.

    `data` is bound to inputs as a quantity is, and is linear in t between its frames.
    """

    operation: str
    digest: str
    arguments: tuple[Tree, ...] = ()
    variables: frozenset[str] = frozenset()
    value: float = math.nan
    depth: int = 0
    data: Any = None


def number(value: float) -> Tree:
    return Tree("number", repr(value + 0.0), value=value)


def variable(name: str) -> Tree:
    return Tree("variable", f"${name}", variables=frozenset([name]))


def data(name: str, quantity: Any) -> Tree:
    return Tree("data", f"@{name}", variables=quantity.variables, data=quantity)


def in_order(root: Tree) -> list[Tree]:
    """Each distinct node once, after its arguments."""
    order: dict[str, Tree] = {}

    def visit(node: Tree) -> None:
        if node.digest not in order:
            for argument in node.arguments:
                visit(argument)
            order[node.digest] = node

    visit(root)
    return list(order.values())


def data_in(root: Tree) -> list[Tree]:
    return [node for node in in_order(root) if node.data is not None]


def substituted(root: Tree, changes: Mapping[str, Tree]) -> Tree:
    """The tree with other nodes in the place of some, by their digests."""
    found = dict(changes)
    for node in (each for each in in_order(root) if each.digest not in changes):
        arguments = [found[argument.digest] for argument in node.arguments]
        found[node.digest] = operate(node.operation, *arguments) if arguments else node
    return found[root.digest]


def with_data(root: Tree, change: Callable[[Any], Tree]) -> Tree:
    """The tree with another node in the place of each of its data."""
    return substituted(root, {node.digest: change(node.data) for node in data_in(root)})


def is_linear_between_frames(root: Tree) -> bool:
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


def operate(operation: str, *arguments: Tree) -> Tree:
    variables = frozenset().union(*(argument.variables for argument in arguments))
    if not variables:
        with np.errstate(all="ignore"):
            return number(float(function(operation)(*(each.value for each in arguments))))
    if operation == "power" and arguments[1].value in (2, 3, 4):
        # Products are many times faster than pow().
        base, square = arguments[0], operate("square", arguments[0])
        last = {3.0: base, 4.0: square}.get(arguments[1].value)
        return square if last is None else operate("multiply", square, last)
    depth = 1 + max(argument.depth for argument in arguments)
    if depth > MAXIMUM_DEPTH:
        raise InputError(f"the formula is more than {MAXIMUM_DEPTH} operations deep")
    text = " ".join([operation, *(argument.digest for argument in arguments)])
    digest = hashlib.sha256(text.encode()).hexdigest()[:32]
    return Tree(operation, digest, arguments, variables, depth=depth)
