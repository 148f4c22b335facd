"""Solves a batch of tridiagonal lines that share one matrix. Arrays are [outer, node, inner]."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, LINE, PLANE, helper, kernel


@kernel(PLANE, PLANE)
def factor(rows: Array, factors: Array) -> None:
    """Thomas factors of rows (left, centre, right): multiplier, 1 / pivot and right / pivot."""
    for i in range(rows.shape[0]):
        multiplier, pivot = 0.0, rows[i, 1]
        if i > 0:
            multiplier = rows[i, 0] * factors[1, i - 1]
            pivot -= multiplier * rows[i - 1, 2]
        factors[0, i], factors[1, i], factors[2, i] = multiplier, 1 / pivot, rows[i, 2] / pivot
    factors[2, rows.shape[0] - 1] = 0.0


@helper
def _sweep_one(flat: Array, start: int, multiplier: Array, inverse: Array, right: Array) -> None:
    line, carried = flat[start:], 0.0
    for i in range(inverse.size):
        carried = line[i] - multiplier[i] * carried
        line[i] = carried
    for back in range(inverse.size):
        i = _unsigned(inverse.size - 1 - back)
        carried = line[i] * inverse[i] - right[i] * carried
        line[i] = carried


@helper
def _sweep_eight(flat: Array, start: int, multiplier: Array, inverse: Array, right: Array) -> None:
    """Eight contiguous lines at once: one line alone waits on each result before the next."""
    n = inverse.size
    a, b, c, d = flat[start:], flat[start + n :], flat[start + 2 * n :], flat[start + 3 * n :]
    e, f, g, h = a[4 * n :], b[4 * n :], c[4 * n :], d[4 * n :]
    p = q = r = s = t = u = v = w = 0.0
    for i in range(n):
        m = multiplier[i]
        p, q, r, s = a[i] - m * p, b[i] - m * q, c[i] - m * r, d[i] - m * s
        t, u, v, w = e[i] - m * t, f[i] - m * u, g[i] - m * v, h[i] - m * w
        a[i], b[i], c[i], d[i], e[i], f[i], g[i], h[i] = p, q, r, s, t, u, v, w
    for back in range(n):
        i = _unsigned(n - 1 - back)
        k, m = inverse[i], right[i]
        p, q, r, s = a[i] * k - m * p, b[i] * k - m * q, c[i] * k - m * r, d[i] * k - m * s
        t, u, v, w = e[i] * k - m * t, f[i] * k - m * u, g[i] * k - m * v, h[i] * k - m * w
        a[i], b[i], c[i], d[i], e[i], f[i], g[i], h[i] = p, q, r, s, t, u, v, w


@helper
def _unsigned(index: int) -> int:
    """Tells the compiler that an index is not negative, which saves a test per access."""
    return max(index, 0)


@helper
def _update(row: Array, keep: float, weight: float, other: Array) -> None:
    for i in range(row.size):
        row[i] = row[i] * keep - weight * other[i]


@helper
def _sweep_rows(rows: Array, multiplier: Array, inverse: Array, right: Array) -> None:
    last = inverse.size - 1
    for i in range(1, last + 1):
        _update(rows[i], 1.0, multiplier[i], rows[i - 1])
    _update(rows[last], inverse[last], 0.0, rows[last - 1])
    for i in range(last - 1, -1, -1):
        _update(rows[i], inverse[i], right[i], rows[i + 1])


@kernel(GRID, LINE, PLANE, GRID)
def sweep(lines: Array, flat: Array, factors: Array, ends: Array) -> None:
    """Solve in place, and copy each line's first and last value to `ends`.

    `flat` is the same memory as `lines`.
    """
    count, nodes, inner = lines.shape
    multiplier, inverse, right = factors[0], factors[1], factors[2]
    block = 0
    while block < count:
        done = 8 if inner == 1 and block + 8 <= count else 1
        if inner > 1:
            _sweep_rows(lines[block], multiplier, inverse, right)
        elif done == 8:
            _sweep_eight(flat, block * nodes, multiplier, inverse, right)
        else:
            _sweep_one(flat, block * nodes, multiplier, inverse, right)
        for outer in range(block, block + done):
            for i in range(inner):
                ends[0, outer, i] = lines[outer, 0, i]
                ends[1, outer, i] = lines[outer, nodes - 1, i]
        block += done


@kernel(GRID, LINE, PLANE, PLANE, LINE, LINE, PLANE)
def join(
    lines: Array,
    flat: Array,
    ends: Array,
    weights: Array,
    lower_spike: Array,
    upper_spike: Array,
    beyond: Array,
) -> None:
    """Correct swept pieces for the values just beyond their two ends.

    Those values are `weights` times the `ends` of the pieces nearby. A spike is the piece's
    response to one of them, as far in as it matters. `beyond` is scratch.
    """
    count, nodes, inner = lines.shape
    for side in range(2):
        value = beyond[side]
        for i in range(value.size):
            value[i] = 0.0
        for end in range(ends.shape[0]):
            if weights[side, end] != 0:
                _update(value, 1.0, -weights[side, end], ends[end])
    for outer in range(count):
        for side in range(2):
            spike = upper_spike if side else lower_spike
            first = nodes - spike.size if side else 0
            if inner == 1:
                start = outer * nodes + first
                _update(flat[start : start + spike.size], 1.0, beyond[side, outer], spike)
            else:
                for i in range(spike.size):
                    _update(lines[outer, first + i], 1.0, spike[i], beyond[side][outer * inner :])
