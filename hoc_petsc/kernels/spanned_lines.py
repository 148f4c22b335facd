"""Thomas sweeps over some spans of each row, and the search for the tiles that need them.

Arrays are [z, y, x], and `rows` and `ends` are those of a piece's Spans.
"""

import math

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import FLAGS, GRID, INTEGER, LINE, PLANE, TABLE, helper, kernel
from hoc_petsc.kernels.transposed import LANES, backward_block, forward_block


@helper
def _within(ends: Array, span: int, width: int) -> tuple[int, int]:
    return max(ends[span, 0], 0), min(ends[span, 1], width)


@kernel(GRID, FLAGS, INTEGER, PLANE)
def greatest_in_tiles(padded: Array, wanted: Array, ghosts: int, out: Array) -> None:
    """The greatest magnitude in each wanted tile, or infinity if it has a NaN."""
    depth, height, width = padded.shape
    for z in range(ghosts * (depth > 1), depth - ghosts * (depth > 1)):
        for y in range(height - 2 * ghosts):
            band, row = (
                min(y // LANES, len(out) - 1),
                padded[z, y + ghosts, ghosts : width - ghosts],
            )
            for tile in range(out.shape[1]):
                stop = (tile + 1) * LANES if tile < out.shape[1] - 1 else row.size
                for value in row[tile * LANES : stop * wanted[band, tile]]:
                    out[band, tile] = max(
                        out[band, tile], abs(value) if value == value else math.inf
                    )


@helper
def _forward(line: Array, left: Array, carried: float) -> None:
    for i in range(line.size):
        carried = line[i] = line[i] - left[i] * carried


@helper
def _backward(line: Array, centre: Array, right: Array) -> float:
    carried = 0.0
    for i in range(line.size - 1, -1, -1):
        carried = line[i] = line[i] * centre[i] - right[i] * carried
    return carried


@kernel(GRID, LINE, PLANE, TABLE, TABLE, LINE)
def sweep_along_x(
    values: Array, flat: Array, factors: Array, rows: Array, ends: Array, carry: Array
) -> None:
    """With one set of factors. The rows of a tile share their spans, so they go together."""
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(0, height, LANES):
            count, start = min(LANES, height - y), (z * height + y) * width
            for span in range(rows[y, 0], rows[y, 1]):
                first, stop = _within(ends, span, width)
                whole = stop - (stop - first) % LANES if count == LANES else first
                carry[:LANES] = 0.0
                for node in range(first, whole, LANES):
                    forward_block(flat, start, width, factors, node, carry)
                for lane in range(count):
                    rest = values[z, y + lane, whole:stop]
                    _forward(rest, factors[0, whole:], carry[lane])
                    carry[lane] = _backward(rest, factors[1, whole:], factors[2, whole:])
                for node in range(whole - LANES, first - 1, -LANES):
                    backward_block(flat, start, width, factors, node, carry)


@helper
def _update(row: Array, keep: float, weight: float, other: Array) -> None:
    for i in range(row.size):
        row[i] = row[i] * keep - weight * other[i]


@kernel(GRID, PLANE, TABLE, TABLE)
def sweep_along_y(values: Array, factors: Array, rows: Array, ends: Array) -> None:
    """With one set of factors. Those that would lead out of the piece are 0."""
    _, height, width = values.shape
    for layer in values:
        for turn in range(2 * height):
            y = min(turn, 2 * height - 1 - turn)
            keep, weight, other = 1.0, factors[0, y], layer[max(y - 1, 0)]
            if turn >= height:
                keep, weight, other = factors[1, y], factors[2, y], layer[min(y + 1, height - 1)]
            for span in range(rows[y, 0], rows[y, 1]):
                first, stop = _within(ends, span, width)
                _update(layer[y, first:stop], keep, weight, other[first:stop])
