"""Solves a batch of tridiagonal lines that share one matrix. Arrays are [outer, node, inner]."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, INTEGER, LINE, PLANE, helper, kernel
from hoc_petsc.kernels.transposed import LANES, backward_block, forward_block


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
def _forward(line: Array, factors: Array, first: int, carried: float) -> None:
    for i in range(first, factors.shape[1]):
        carried = line[i] - factors[0, i] * carried
        line[i] = carried


@helper
def _backward(line: Array, factors: Array, first: int) -> float:
    carried = 0.0
    for i in range(factors.shape[1] - 1, first - 1, -1):
        carried = line[i] * factors[1, i] - factors[2, i] * carried
        line[i] = carried
    return carried


@helper
def _sweep_contiguous(flat: Array, start: int, factors: Array, carry: Array) -> None:
    """Eight lines that lie one after another."""
    nodes = factors.shape[1]
    whole = nodes - nodes % LANES
    for lane in range(LANES):
        carry[lane] = 0.0
    for node in range(0, whole, LANES):
        forward_block(flat, start, nodes, factors, node, carry)
    for lane in range(LANES):
        line = flat[start + lane * nodes :]
        _forward(line, factors, whole, carry[lane])
        carry[lane] = _backward(line, factors, whole)
    for node in range(whole - LANES, -1, -LANES):
        backward_block(flat, start, nodes, factors, node, carry)


@helper
def _update(row: Array, keep: float, weight: float, other: Array) -> None:
    for i in range(row.size):
        row[i] = row[i] * keep - weight * other[i]


@helper
def _sweep_rows(
    rows: Array, factors: Array, first: int, stop: int, reach: int, carry: Array
) -> None:
    nodes, width = rows.shape
    ahead = min(stop + reach, nodes)
    for i in range(min(first + reach, nodes) if first else 1, ahead):
        _update(rows[i], 1.0, factors[0, i], rows[i - 1])
    for column in range(width):
        carry[column] = 0.0
    for i in range(ahead - 1, stop - 1, -1):
        _update(carry[:width], -factors[2, i], -factors[1, i], rows[i])
    _update(rows[stop - 1], factors[1, stop - 1], factors[2, stop - 1], carry)
    for i in range(stop - 2, first - 1, -1):
        _update(rows[i], factors[1, i], factors[2, i], rows[i + 1])


@kernel(PLANE, PLANE, INTEGER, INTEGER, INTEGER, LINE)
def sweep_part(
    rows: Array, factors: Array, first: int, stop: int, reach: int, carry: Array
) -> None:
    """Solve the next nodes, from `first` to `stop`, of lines that lie side by side.

    The backward sweep forgets its start within `reach` nodes, so it starts that far past `stop`,
    from zero. The forward sweep runs that far ahead.
    """
    _sweep_rows(rows, factors, first, stop, reach, carry)


@kernel(GRID, LINE, PLANE, GRID, LINE)
def sweep(lines: Array, flat: Array, factors: Array, ends: Array, carry: Array) -> None:
    """Solve in place, and copy each line's first and last value to `ends`.

    `flat` is the same memory as `lines`. `carry` is scratch for `inner` values, and at least eight.
    """
    count, nodes, inner = lines.shape
    block = 0
    while block < count:
        done = LANES if inner == 1 and block + LANES <= count else 1
        if inner > 1:
            _sweep_rows(lines[block], factors, 0, nodes, 0, carry)
        elif done == LANES:
            _sweep_contiguous(flat, block * nodes, factors, carry)
        else:
            _forward(flat[block * nodes :], factors, 0, 0.0)
            _backward(flat[block * nodes :], factors, 0)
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
        value = beyond[side][: count * inner]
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
