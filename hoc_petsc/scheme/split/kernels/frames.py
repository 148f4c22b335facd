"""A velocity between two frames, with its largest speed found in the same pass."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import LINE, REAL, helper, kernel


@helper
def _size(value: float) -> np.int64:
    """The bits of |value|, which are in the order of the numbers. Their maximum vectorises."""
    return np.int64(np.float64(abs(value)).view(np.int64))


@kernel(LINE, LINE, LINE, REAL)
def write_speed(out: Array, first: Array, change: Array, weight: float) -> float:
    """first + weight change. Returns the largest size of that."""
    largest = np.int64(0)
    for i in range(out.size):
        speed = first[i] + weight * change[i]
        out[i], largest = speed, max(largest, _size(speed))
    return float(np.int64(largest).view(np.float64))


@kernel(LINE, LINE, LINE, REAL, LINE)
def write_flux(out: Array, first: Array, change: Array, weight: float, field: Array) -> float:
    """(first + weight change) field. Returns the largest speed."""
    largest = np.int64(0)
    for i in range(out.size):
        speed = first[i] + weight * change[i]
        out[i], largest = speed * field[i], max(largest, _size(speed))
    return float(np.int64(largest).view(np.float64))
