"""The `local` limiter, and the pass that adds a change to a field and finds where it is needed.

Weights are per axis and include the ghost layers, where they are zero. Bounds are finite here;
a huge number stands in for infinity. Every comparison is written so that a NaN stays a NaN.
"""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import (
    FLAGS,
    GRID,
    INTEGER,
    LINE,
    PLANE,
    REAL,
    helper,
    kernel,
    summing_helper,
)


@helper
def _clip(value: float, lower: float, upper: float) -> float:
    raised = lower if value < lower else value
    return upper if raised > upper else raised


@helper
def _positive(value: float) -> float:
    return value if value > 0 else 0.0


@summing_helper
def _advance_row(
    out: Array,
    base: Array,
    in_place: bool,
    change: Array,
    scale: float,
    lower: float,
    upper: float,
    negligible: float,
    weights: Array,
) -> tuple[float, bool]:
    clamped, outside = 0.0, 0
    for i in range(change.size):
        value = (out[i] if in_place else base[i]) + scale * change[i]
        clipped = _clip(value, lower, upper)
        excess = abs(value - clipped)
        large = excess > negligible
        outside += large
        out[i] = value if large else clipped
        clamped += 0.0 if large else weights[i] * excess
    return clamped, outside > 0


@kernel(GRID, GRID, GRID, REAL, REAL, REAL, REAL, FLAGS, LINE, LINE, LINE)
def advance(
    out: Array,
    base: Array,
    change: Array,
    scale: float,
    lower: float,
    upper: float,
    negligible: float,
    flags: Array,
    weights_z: Array,
    weights_y: Array,
    weights_x: Array,
) -> tuple[float, bool]:
    """out = base + scale * change, clamped where it is out of range by `negligible` or less.

    Flags the rows that are out by more. Returns the mass clamped, and whether any row is flagged.
    `out` has ghost layers, `change` has none, and `base` may have them or be `out` itself.
    """
    depth, height, width = change.shape
    gz, gy, gx = (
        (out.shape[0] - depth) // 2,
        (out.shape[1] - height) // 2,
        (out.shape[2] - width) // 2,
    )
    padded = int(base.shape[2] != width)
    in_place = out.ctypes.data == base.ctypes.data
    total, found, weights = 0.0, False, weights_x[gx:]
    for k in range(depth):
        for j in range(height):
            row, step = out[k + gz, j + gy][gx:], change[k, j]
            start = base[k + padded * gz, j + padded * gy][padded * gx :]
            # Two calls, so that each is compiled for its own case and vectorises.
            if in_place:
                clamped, outside = _advance_row(
                    row, start, True, step, scale, lower, upper, negligible, weights
                )
            else:
                clamped, outside = _advance_row(
                    row, start, False, step, scale, lower, upper, negligible, weights
                )
            flags[k, j] = outside
            found |= outside
            total += weights_z[k + gz] * weights_y[j + gy] * clamped
    return total, found


@kernel(GRID, GRID, PLANE, GRID, REAL, REAL, REAL, REAL, FLAGS)
def advance_means(
    out: Array,
    base: Array,
    means: Array,
    change: Array,
    scale: float,
    lower: float,
    upper: float,
    negligible: float,
    flags: Array,
) -> bool:
    """In 2D, advance() from the `means` along y of a base with filled ghosts, for limit() along x.

    Of a row that is not flagged it writes only the two nodes at each end, which is all that
    limit() reads of it.
    """
    width, found = change.shape[2], False
    below, above = lower - negligible, upper + negligible
    for j in range(change.shape[1]):
        a, b, c, step, row = (
            base[0, j + 1],
            base[0, j + 2],
            base[0, j + 3],
            change[0, j],
            out[0, j + 2],
        )
        wa, wb, wc = means[j, 0], means[j, 1], means[j, 2]
        outside = 0
        for i in range(width):
            value = wa * a[i + 2] + wc * c[i + 2] + wb * b[i + 2] + scale * step[i]
            outside += (value < below) | (value > above)
        flags[0, j] = outside > 0
        found |= outside > 0
        if outside:
            for i in range(width):
                row[i + 2] = wa * a[i + 2] + wc * c[i + 2] + wb * b[i + 2] + scale * step[i]
        else:
            for i in 0, 1, width - 2, width - 1:
                value = wa * a[i + 2] + wc * c[i + 2] + wb * b[i + 2] + scale * step[i]
                row[i + 2] = _clip(value, lower, upper)
    return found


@summing_helper
def _fractions(
    out: Array, left: Array, centre: Array, right: Array, lower: float, upper: float, weights: Array
) -> float:
    """The part of its neighbours' room that each point uses: + to take, - to give.

    Returns the excess for which they have no room.
    """
    unmet = 0.0
    for i in range(out.size):
        under = centre[i] < lower
        excess = _positive(lower - centre[i] if under else centre[i] - upper)
        room_to_take = _positive(left[i] - lower) + _positive(right[i] - lower)
        room_to_give = _positive(upper - left[i]) + _positive(upper - right[i])
        room = room_to_take if under else room_to_give
        larger = room if room > excess else excess
        fraction = excess / (larger if larger > 0 else 1.0)
        out[i] = fraction if under else -fraction
        unmet += weights[i] * (larger - room)
    return unmet


@summing_helper
def _settle(
    row: Array, left: Array, right: Array, lower: float, upper: float, weights: Array
) -> float:
    """Clip each point and apply its neighbours' fractions. Returns what the last clamp moved."""
    clamped = 0.0
    for i in range(row.size):
        taken = _positive(row[i] - lower) * (_positive(left[i]) + _positive(right[i]))
        given = _positive(upper - row[i]) * (_positive(-left[i]) + _positive(-right[i]))
        value = _clip(row[i], lower, upper) + (given - taken)
        row[i] = _clip(value, lower, upper)
        clamped += weights[i] * abs(value - row[i])
    return clamped


@helper
def _settle_and_record(
    row: Array,
    left: Array,
    right: Array,
    lower: float,
    upper: float,
    weights: Array,
    change: Array,
    gain: float,
    before: Array,
) -> float:
    if gain != 0:
        for i in range(row.size):
            before[i] = row[i]
    clamped: float = _settle(row, left, right, lower, upper, weights)
    if gain != 0:
        for i in range(row.size):
            change[i] += gain * (row[i] - before[i])
    return clamped


@kernel(GRID, INTEGER, REAL, REAL, FLAGS, LINE, LINE, LINE, GRID, REAL, PLANE)
def limit(
    values: Array,
    axis: int,
    lower: float,
    upper: float,
    flags: Array,
    weights_z: Array,
    weights_y: Array,
    weights_x: Array,
    change: Array,
    gain: float,
    scratch: Array,
) -> float:
    """Limit along an axis, in place, near the flagged rows. Returns the mass clamped.

    `values` has two filled ghost layers on that axis. `gain` times what the limiter does is also
    added to `change`. `scratch` has five rows as long as those of `values`; the last stays zero.
    """
    depth, height, width = change.shape
    gz, gy = (values.shape[0] - depth) // 2, (values.shape[1] - height) // 2
    inner, before, total = weights_x[2:], scratch[3], 0.0
    if axis == 0:
        for k in range(depth):
            for j in range(height):
                row = values[k + gz, j + gy]
                if not flags[k, j] and lower <= row[1] <= upper and lower <= row[-2] <= upper:
                    continue
                # In a row that is not flagged, only the ghosts can draw on its two end nodes.
                count = width if flags[k, j] else 1
                for first in range(0, width - count + 1, width - 1):
                    near, fractions = row[first:], scratch[0][: count + 2]
                    lost = _fractions(
                        fractions, near, near[1:], near[2:], lower, upper, weights_x[first + 1 :]
                    )
                    lost += _settle_and_record(
                        near[2 : count + 2], fractions, fractions[2:], lower, upper,
                        inner[first:], change[k, j][first:], gain, before,
                    )  # fmt: skip
                    total += weights_z[k + gz] * weights_y[j + gy] * lost
        return total

    # Across rows: keep the fractions of three rows in turn, one row ahead of the row that changes.
    dz, dy = (0, 1) if axis == 1 else (1, 0)
    nodes = height if axis == 1 else depth
    for other in range(depth if axis == 1 else height):
        behind = middle = 4
        for node in range(-1, nodes + 1):
            k, j = (other, node) if axis == 1 else (node, other)
            z, y, ahead = k + gz, j + gy, 4
            if node < 0 or node == nodes or flags[k, j]:
                ahead = (node + 1) % 3
                total += (weights_z[z] * weights_y[y]) * _fractions(
                    scratch[ahead][:width], values[z - dz, y - dy][2:], values[z, y][2:],
                    values[z + dz, y + dy][2:], lower, upper, inner,
                )  # fmt: skip
            if node > 0 and min(behind, middle, ahead) < 4:
                total += (weights_z[z - dz] * weights_y[y - dy]) * _settle_and_record(
                    values[z - dz, y - dy][2:-2], scratch[behind], scratch[ahead], lower, upper,
                    inner, change[k - dz, j - dy], gain, before,
                )  # fmt: skip
            behind, middle = middle, ahead
    return total
