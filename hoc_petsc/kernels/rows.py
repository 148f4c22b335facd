"""Packs a matrix's rows as PETSc needs them: columns in order, none twice, and no zeros."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import INDICES, LINE, PLANE, kernel


@kernel(PLANE, PLANE, INDICES, INDICES, LINE)
def pack_rows(numbers: Array, weights: Array, ends: Array, columns: Array, entries: Array) -> int:
    """`numbers` and `weights` are [slot, row]. Returns how many entries it wrote."""
    count = 0
    for row in range(ends.size):
        first = count
        for slot in range(weights.shape[0]):
            column, weight = int(numbers[slot, row]), weights[slot, row]
            if weight == 0:
                continue
            place = count
            while place > first and columns[place - 1] > column:
                place -= 1
            if place > first and columns[place - 1] == column:
                entries[place - 1] += weight
                continue
            for later in range(count, place, -1):
                columns[later], entries[later] = columns[later - 1], entries[later - 1]
            columns[place], entries[place] = column, weight
            count += 1
        ends[row] = count
    return count
