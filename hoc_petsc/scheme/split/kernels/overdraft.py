"""Finds out quickly whether a source needs limiting."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, REAL, kernel


@kernel(GRID, GRID, REAL, REAL, REAL)
def overdraft(
    values: Array, rates: Array, span: float, lower: float, upper: float
) -> tuple[bool, bool]:
    """Whether values + span * rates passes a bound anywhere, and whether it leaves one.

    `values` may have ghost layers.
    """
    ghost_z = (values.shape[0] - rates.shape[0]) // 2
    ghost_y = (values.shape[1] - rates.shape[1]) // 2
    ghost_x = (values.shape[2] - rates.shape[2]) // 2
    beyond = leaving = False
    for k in range(rates.shape[0]):
        for j in range(rates.shape[1]):
            row, rate = values[k + ghost_z, j + ghost_y][ghost_x:], rates[k, j]
            for i in range(rate.size):
                reached = row[i] + span * rate[i]
                beyond |= (reached < lower) | (reached > upper)
                leaving |= ((row[i] <= lower) & (rate[i] > 0)) | ((row[i] >= upper) & (rate[i] < 0))
    return beyond, leaving
