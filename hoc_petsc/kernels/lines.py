"""Thomas's algorithm on a batch of tridiagonal lines.

Lines are [outer, node, inner], and their factors [outer, 3, node, inner]: the multiplier, 1 / pivot
and right / pivot. Lines that share a matrix have one set, with 1 for outer and inner.
`rows` and `ends` are those of a piece's Spans.
"""

from numba import intp, uintp

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import GRID, GRIDS, INTEGER, LINE, PLANE, TABLE, helper, kernel
from hoc_petsc.kernels.transposed import (
    LANES,
    backward_block,
    backward_varying_block,
    forward_block,
    forward_varying_block,
)


@kernel(GRIDS)
def factor(entries: Array) -> None:
    """Replace each row's left, centre and right entries by its factors."""
    count, _, nodes, inner = entries.shape
    for outer in range(count):
        left, centre, right = entries[outer, 0], entries[outer, 1], entries[outer, 2]
        for node in range(nodes):
            last = max(node - 1, 0)
            for i in range(inner):
                below = left[node, i] if node else 0.0
                pivot = centre[node, i] - below * right[last, i]
                left[node, i], centre[node, i] = below * centre[last, i], 1 / pivot
                right[node, i] = right[node, i] / pivot if node < nodes - 1 else 0.0


@helper
def _within(ends: Array, span: int, width: int) -> tuple[int, int]:
    """Unsigned, so that an index needs no check for counting from the end."""
    return uintp(max(ends[span, 0], 0)), uintp(min(ends[span, 1], width))


@helper
def _sweep_line(
    line: Array, factors: Array, lane: int, first: int, stop: int, carried: float
) -> float:
    """There and back, from what the forward sweep has `carried` so far."""
    for i in range(first, stop):
        carried = line[i] = line[i] - factors[0, i, lane] * carried
    carried = 0.0
    for back in range(stop - first):
        i = uintp(stop - back - uintp(1))
        carried = line[i] = line[i] * factors[1, i, lane] - factors[2, i, lane] * carried
    return carried


@kernel(GRID, GRIDS, TABLE, TABLE, LINE)
def sweep_along_x(values: Array, factors: Array, rows: Array, ends: Array, carry: Array) -> None:
    """Values are [z, y, x]. Eight rows of a layer go together, and must share their spans.

    Such a band is an outer of the factors, and its rows their inner. `carry` is scratch for it.
    """
    depth, height, width = values.shape
    varies, band = factors.shape[3] > 1, 0
    for z in range(depth):
        for y in range(0, height, LANES):
            lines, own, count = values[z, y:], factors[band], min(LANES, height - y)
            band += varies
            for span in range(rows[y, 0], rows[y, 1]):
                first, stop = _within(ends, span, width)
                blocks = intp(stop - first) // LANES if count == LANES else 0
                for lane in range(LANES):
                    carry[lane] = 0.0
                for block in range(blocks):
                    if varies:
                        forward_varying_block(lines, own, width, first + LANES * block, carry)
                    else:
                        forward_block(lines, own, width, first + LANES * block, carry)
                rest = uintp(first + LANES * blocks)
                for lane in range(count if rest < stop else 0):
                    at = uintp(lane * varies)
                    carry[lane] = _sweep_line(lines[lane], own, at, rest, stop, carry[lane])
                for block in range(blocks - 1, -1, -1):
                    if varies:
                        backward_varying_block(lines, own, width, first + LANES * block, carry)
                    else:
                        backward_block(lines, own, width, first + LANES * block, carry)


@helper
def _subtract(row: Array, weight: float, other: Array) -> None:
    for i in range(row.size):
        row[i] -= weight * other[i]


@helper
def _forward(row: Array, below: Array, left: Array, nodes: range, varies: bool) -> None:
    shared = left[0]
    for i in nodes:
        row[i] -= (left[i] if varies else shared) * below[i]


@helper
def _backward(
    row: Array, above: Array, centre: Array, right: Array, nodes: range, varies: bool
) -> None:
    keep, weight = centre[0], right[0]
    for i in nodes:
        row[i] = (
            row[i] * (centre[i] if varies else keep) - (right[i] if varies else weight) * above[i]
        )


@helper
def _sweep_rows(
    values: Array,
    factors: Array,
    spans: tuple[Array, Array],
    scratch: Array,
    part: tuple[int, int, int],
    varies: bool,
    is_whole: bool,
) -> None:
    (nodes, width), (rows, ends), (start, stop, reach) = values.shape, spans, part
    ahead, whole = min(stop + reach, nodes), (uintp(0), uintp(width))
    for node in range(uintp(min(start + reach, nodes) if start else 1), uintp(ahead)):
        for span in range(1) if is_whole else range(rows[node, 0], rows[node, 1]):
            first, last = whole if is_whole else _within(ends, span, width)
            below = values[node - uintp(1)]
            _forward(values[node], below, factors[0, node], range(first, last), varies)
    above = scratch[ahead % 2]
    for i in range(width):
        above[i] = 0.0
    for back in range(ahead - start):
        node = uintp(ahead - 1 - back)
        row = values[node]
        if back < ahead - stop:
            row = scratch[node % uintp(2)]
            for i in range(width):
                row[i] = values[node, i]
        for span in range(1) if is_whole else range(rows[node, 0], rows[node, 1]):
            first, last = whole if is_whole else _within(ends, span, width)
            _backward(row, above, factors[1, node], factors[2, node], range(first, last), varies)
        above = row


@kernel(GRID, GRIDS, TABLE, TABLE, PLANE, INTEGER, INTEGER, INTEGER)
def sweep_across(
    lines: Array,
    factors: Array,
    rows: Array,
    ends: Array,
    scratch: Array,
    start: int,
    stop: int,
    reach: int,
) -> None:
    """Solve the next nodes, from `start` to `stop`, of lines that lie side by side.

    The backward sweep forgets its beginning within `reach` nodes, so it begins that far past
    `stop`, from zero, in two rows of `scratch`. The forward sweep runs that far ahead.
    """
    varies, spans, part = factors.shape[3] > 1, (rows, ends), (start, stop, reach)
    for outer in range(len(lines)):
        if varies:
            _sweep_rows(lines[outer], factors[outer], spans, scratch, part, True, False)
        elif len(ends) > 1:
            _sweep_rows(lines[outer], factors[0], spans, scratch, part, False, False)
        else:  # Constant flags give each case a loop of its own.
            _sweep_rows(lines[outer], factors[0], spans, scratch, part, False, True)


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

    Those values are `weights` times the `ends` of the pieces nearby. The middle two are this
    piece's, and are filled in here. A spike is the piece's response to one of those values, as far
    in as it matters. `flat` is the same memory as `lines`, and `beyond` is scratch.
    """
    count, nodes, inner = lines.shape
    for side in range(2):
        own = ends[len(ends) // 2 - 1 + side]
        for outer in range(count):
            for i in range(inner):
                own[outer * inner + i] = lines[outer, side * (nodes - 1), i]
    for side in range(2):
        value = beyond[side][: count * inner]
        for i in range(value.size):
            value[i] = 0.0
        for end in range(ends.shape[0]):
            if weights[side, end] != 0:
                _subtract(value, -weights[side, end], ends[end])
    for outer in range(count):
        for side in range(2):
            spike = upper_spike if side else lower_spike
            first = nodes - spike.size if side else 0
            if inner == 1:
                start = outer * nodes + first
                _subtract(flat[start : start + spike.size], beyond[side, outer], spike)
            else:
                for i in range(spike.size):
                    _subtract(lines[outer, first + i], spike[i], beyond[side][outer * inner :])
