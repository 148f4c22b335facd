"""Evaluates a formula again and again at the same points, without allocating."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas.tree import Tree, function, in_order

# The exponential of anything less is exactly 0. It is worth looking for among so many values.
_UNDERFLOW, _MANY = -746.0, 4096


def _where(mask: Array, condition: Array, chosen: Array, otherwise: Array, out: Array) -> None:
    np.not_equal(condition, 0, out=mask)
    np.copyto(out, otherwise)
    np.copyto(out, chosen, where=mask)


def _exponential(powers: Array, out: Array) -> None:
    """Most of a narrow Gaussian underflows, which takes three times as long as a result does."""
    if (vanishes := powers < _UNDERFLOW).any():
        np.exp(powers, out=out, where=~vanishes)
        np.copyto(out, 0.0, where=vanishes)
    else:
        np.exp(powers, out=out)


class Program:
    """A formula bound to `fixed` inputs, and to `changing` arrays that callers write into.

    What depends only on fixed inputs is computed once, here. Each part has the shape of the
    inputs that it uses, so sin(x) costs one line of the grid and cos(t) one number.
    """

    def __init__(self, root: Tree, fixed: Mapping[str, Array], changing: Mapping[str, Array]):
        nodes = in_order(root)
        readers = Counter(argument.digest for node in nodes for argument in node.arguments)
        values = {f"${name}": array for name, array in {**fixed, **changing}.items()}
        spare: dict[tuple[int, ...], list[Array]] = defaultdict(list)
        self._instructions: list[tuple[Any, tuple[Array, ...]]] = []
        self._reads: list[tuple[Callable[[], Array], Array]] = []

        def changes(node: Tree) -> bool:
            return bool(node.arguments) and not node.variables.isdisjoint(changing)

        def release(node: Tree) -> None:
            for argument in node.arguments:
                readers[argument.digest] -= 1
                if not readers[argument.digest]:
                    array = values.pop(argument.digest)
                    if changes(argument):
                        spare[array.shape].append(array)

        for node in nodes:
            if node.operation == "number":
                values[node.digest] = np.array(node.value)
            if node.data is not None:
                read = node.data.bind(fixed, changing)
                values[node.digest] = read()
                if not node.variables.isdisjoint(changing):
                    self._reads.append((read, values[node.digest]))
            if not node.arguments:
                continue
            inputs = [values[argument.digest] for argument in node.arguments]
            shape = np.broadcast_shapes(*(array.shape for array in inputs))
            operation: Callable[..., object]
            if node.operation == "where":
                operation, inputs = _where, [np.empty(inputs[0].shape, bool), *inputs]
            else:
                is_long_exponential = node.operation == "exp" and math.prod(shape) >= _MANY
                operation = _exponential if is_long_exponential else function(node.operation)
                release(node)  # A ufunc may write over its own input; `where` may not.
            out = spare[shape].pop() if changes(node) and spare[shape] else np.empty(shape)
            if node.operation == "where":
                release(node)
            values[node.digest] = out
            if changes(node):
                self._instructions.append((operation, (*inputs, out)))
            else:
                with np.errstate(all="ignore"):
                    _write(operation, (*inputs, out))
        self._result = values[root.digest]

    def run(self) -> Array:
        """The value, in an array that the next run reuses."""
        for read, values in self._reads:
            if (result := read()) is not values:
                np.copyto(values, result)
        for operation, arrays in self._instructions:
            _write(operation, arrays)
        return self._result


def _write(operation: Any, arrays: tuple[Array, ...]) -> None:
    operation(*arrays[:-1], out=arrays[-1])
