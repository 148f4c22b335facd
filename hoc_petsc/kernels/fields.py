"""Simple passes over a field: combine, measure, and copy layers."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import (
    GRID,
    INDICES,
    INTEGER,
    LINE,
    REAL,
    helper,
    kernel,
    summing_helper,
)

_SUMMED_AT_ONCE = 1024


def _extremum(name: str) -> Any:
    """LLVM's minimum or maximum of two numbers. Unlike min() and max(), it vectorises."""

    @intrinsic
    def choose(typing_context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(arguments[0].type, [each.type for each in arguments])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.f64")
            return builder.call(function, arguments, fastmath=("nnan", "nsz"))

        return REAL(REAL, REAL), generate

    return choose


_smaller, _larger = _extremum("minnum"), _extremum("maxnum")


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


@summing_helper
def _measure_row(row: Array, weights: Array) -> tuple[float, float, float]:
    low, high, total = row[0], row[0], 0.0
    for i in range(weights.size):
        low, high, total = _smaller(low, row[i]), _larger(high, row[i]), total + weights[i] * row[i]
    return low, high, total


@kernel(GRID, LINE, LINE, LINE)
def measure(
    values: Array, weights_z: Array, weights_y: Array, weights_x: Array
) -> tuple[float, float, float]:
    """The minimum, maximum and weighted sum, over the nodes that the weights cover.

    `values` may have ghost layers. A NaN shows in the sum, which is compensated.
    """
    ghost_z = (values.shape[0] - weights_z.size) // 2
    ghost_y = (values.shape[1] - weights_y.size) // 2
    ghost_x = (values.shape[2] - weights_x.size) // 2
    smallest, largest, total, remainder = math.inf, -math.inf, 0.0, 0.0
    for k in range(weights_z.size):
        for j in range(weights_y.size):
            row = values[k + ghost_z, j + ghost_y][ghost_x:]
            for start in range(0, weights_x.size, _SUMMED_AT_ONCE):
                low, high, part = _measure_row(
                    row[start:], weights_x[start : start + _SUMMED_AT_ONCE]
                )
                smallest, largest = min(smallest, low), max(largest, high)
                term = weights_z[k] * weights_y[j] * part
                grown = total + term
                taken = grown - total
                remainder += (total - (grown - taken)) + (term - taken)
                total = grown
    return smallest, largest, total + remainder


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
