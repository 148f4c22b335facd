"""Simple passes over a field: combine, measure, and copy layers."""

import math

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, INDICES, INTEGER, LINE, PLANE, REAL, helper, kernel


@kernel(LINE, LINE, LINE, REAL)
def blend(out: Array, start: Array, end: Array, weight: float) -> None:
    """(1 - weight) start + weight end, in a form whose weights add to exactly 1.

    `out` may be either input; the loops are written apart so that each of them vectorises.
    """
    if out.ctypes.data == start.ctypes.data:
        for i in range(out.size):
            out[i] += weight * (end[i] - out[i])
    elif out.ctypes.data == end.ctypes.data:
        for i in range(out.size):
            out[i] = start[i] + weight * (out[i] - start[i])
    else:
        for i in range(out.size):
            out[i] = start[i] + weight * (end[i] - start[i])


@helper
def _fold_row(row: Array, weight: float, low: Array, high: Array, total: Array, lost: Array) -> None:
    for i in range(low.size):
        value = row[i]
        low[i] = value if value < low[i] else low[i]
        high[i] = value if value > high[i] else high[i]
        term = weight * value - lost[i]
        grown = total[i] + term
        lost[i] = (grown - total[i]) - term
        total[i] = grown


@kernel(GRID, LINE, LINE, LINE, PLANE)
def measure(
    values: Array, weights_z: Array, weights_y: Array, weights_x: Array, columns: Array
) -> tuple[float, float, float]:
    """The minimum, maximum and compensated weighted sum, over the nodes that the weights cover.

    `values` may have ghost layers. A NaN shows in the sum. `columns` is four rows of scratch.
    """
    ghost_z = (values.shape[0] - weights_z.size) // 2
    ghost_y = (values.shape[1] - weights_y.size) // 2
    ghost_x = (values.shape[2] - weights_x.size) // 2
    low, high, total, lost = columns[0], columns[1], columns[2], columns[3]
    for i in range(low.size):
        low[i], high[i], total[i], lost[i] = math.inf, -math.inf, 0.0, 0.0
    for k in range(weights_z.size):
        for j in range(weights_y.size):
            row = values[k + ghost_z, j + ghost_y][ghost_x:]
            _fold_row(row, weights_z[k] * weights_y[j], low, high, total, lost)
    smallest, largest, result, remainder = math.inf, -math.inf, 0.0, 0.0
    for i in range(low.size):
        smallest, largest = min(smallest, low[i]), max(largest, high[i])
        term = weights_x[i] * total[i]
        grown = result + term
        taken = grown - result
        remainder += (result - (grown - taken)) + (term - taken) - weights_x[i] * lost[i]
        result = grown
    return smallest, largest, result + remainder


@helper
def _copy_row(target: Array, source: Array) -> None:
    for i in range(target.size):
        target[i] = source[i]


@kernel(GRID, INDICES, GRID, INDICES, INTEGER)
def copy_layers(
    target: Array, target_layers: Array, source: Array, source_layers: Array, axis: int
) -> None:
    """Copy layers across an axis, between arrays that are alike along the other axes."""
    count = target_layers.size
    if axis == 0:
        for k in range(target.shape[0]):
            for j in range(target.shape[1]):
                for n in range(count):
                    target[k, j, target_layers[n]] = source[k, j, source_layers[n]]
    elif axis == 1:
        for k in range(target.shape[0]):
            for n in range(count):
                _copy_row(target[k, target_layers[n]], source[k, source_layers[n]])
    else:
        for n in range(count):
            for j in range(target.shape[1]):
                _copy_row(target[target_layers[n], j], source[source_layers[n], j])
