"""Solves tridiagonal lines that each have their own matrix. Arrays are [outer, node, inner]."""

import numba

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, TABLE, helper, kernel

Four = tuple[Array, Array, Array, Array]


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


@helper
def _four(values: Array, first: int) -> Four:
    """Past the last line it repeats that one."""
    last = len(values) - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return values[first], values[second], values[third], values[fourth]


@helper
def _sweep_four(u: Four, low: Four, pivot: Four, high: Four, first: int, stop: int) -> None:
    """Four at a time, so that none waits for its own last result."""
    a = b = c = d = 0.0
    for node in range(first, stop):
        i = numba.uintp(node)
        a, b = u[0][i] - low[0][i] * a, u[1][i] - low[1][i] * b
        c, d = u[2][i] - low[2][i] * c, u[3][i] - low[3][i] * d
        u[0][i], u[1][i], u[2][i], u[3][i] = a, b, c, d
    a = b = c = d = 0.0
    for back in range(stop - first):
        i = numba.uintp(stop - 1 - back)
        a, b = u[0][i] * pivot[0][i] - high[0][i] * a, u[1][i] * pivot[1][i] - high[1][i] * b
        c, d = u[2][i] * pivot[2][i] - high[2][i] * c, u[3][i] * pivot[3][i] - high[3][i] * d
        u[0][i], u[1][i], u[2][i], u[3][i] = a, b, c, d


@kernel(GRID, GRID, GRID, GRID, TABLE, TABLE)
def sweep_each_row(
    values: Array, left: Array, centre: Array, right: Array, rows: Array, ends: Array
) -> None:
    """Solve lines along x in place, over a piece's spans. Arrays are [z, y, x]."""
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(0, height, 4):
            for span in range(rows[y, 0], rows[y, 1]):
                _sweep_four(
                    _four(values[z], y), _four(left[z], y), _four(centre[z], y), _four(right[z], y),
                    max(ends[span, 0], 0), min(ends[span, 1], width),
                )  # fmt: skip


@kernel(GRID, GRID, GRID, GRID, TABLE, TABLE)
def sweep_each(
    lines: Array, left: Array, centre: Array, right: Array, rows: Array, ends: Array
) -> None:
    """Solve lines that lie side by side in place, with the factors of factor_each().

    `rows` has each node's spans of the lines, as a piece's Spans do for each y.
    """
    count, nodes, inner = lines.shape
    for outer in range(count):
        u, low, pivot, high = lines[outer], left[outer], centre[outer], right[outer]
        for node in range(1, nodes):
            for span in range(rows[node, 0], rows[node, 1]):
                first, stop = max(ends[span, 0], 0), min(ends[span, 1], inner)
                _subtract(u[node, first:stop], low[node, first:stop], u[node - 1, first:stop])
        for node in range(nodes - 1, -1, -1):
            for span in range(rows[node, 0], rows[node, 1]):
                first, stop = max(ends[span, 0], 0), min(ends[span, 1], inner)
                _scale(u[node, first:stop], pivot[node, first:stop])
                if node < nodes - 1:
                    _subtract(u[node, first:stop], high[node, first:stop], u[node + 1, first:stop])
