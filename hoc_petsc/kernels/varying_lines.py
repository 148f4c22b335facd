"""Solves tridiagonal lines that each have their own matrix. Arrays are [outer, node, inner]."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, helper, kernel

# Lines along x are swept this many at a time, so that none waits for its own last result.
_TOGETHER = 4


@kernel(GRID, GRID, GRID)
def factor_each(left: Array, centre: Array, right: Array) -> None:
    """Replace the rows by Thomas factors: multiplier, 1 / pivot and right / pivot."""
    count, nodes, inner = centre.shape
    for outer in range(count):
        for node in range(nodes):
            for i in range(inner):
                pivot = centre[outer, node, i]
                if node > 0:
                    pivot -= left[outer, node, i] * right[outer, node - 1, i]
                    left[outer, node, i] *= centre[outer, node - 1, i]
                centre[outer, node, i] = 1 / pivot
                right[outer, node, i] /= pivot


@helper
def _subtract(row: Array, weights: Array, other: Array) -> None:
    for i in range(row.size):
        row[i] -= weights[i] * other[i]


@helper
def _scale(row: Array, weights: Array) -> None:
    for i in range(row.size):
        row[i] *= weights[i]


@kernel(GRID, GRID, GRID, GRID)
def sweep_each(lines: Array, left: Array, centre: Array, right: Array) -> None:
    """Solve in place, with the factors of factor_each()."""
    count, nodes, inner = lines.shape
    if inner > 1:
        for outer in range(count):
            for node in range(1, nodes):
                _subtract(lines[outer, node], left[outer, node], lines[outer, node - 1])
            for node in range(nodes - 1, -1, -1):
                _scale(lines[outer, node], centre[outer, node])
                if node < nodes - 1:
                    _subtract(lines[outer, node], right[outer, node], lines[outer, node + 1])
        return
    for first in range(0, count, _TOGETHER):
        stop = min(first + _TOGETHER, count)
        for node in range(1, nodes):
            for line in range(first, stop):
                lines[line, node, 0] -= left[line, node, 0] * lines[line, node - 1, 0]
        for line in range(first, stop):
            lines[line, nodes - 1, 0] *= centre[line, nodes - 1, 0]
        for node in range(nodes - 2, -1, -1):
            for line in range(first, stop):
                own = lines[line, node, 0] * centre[line, node, 0]
                lines[line, node, 0] = own - right[line, node, 0] * lines[line, node + 1, 0]
