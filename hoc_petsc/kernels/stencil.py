"""Applies a sum of products of three-point stencils, one row of the grid at a time."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import FLAG, GRID, GRIDS, INTEGER, LINE, PLANE, helper, kernel

StencilRow = tuple[float, float, float]


@helper
def _three(
    out: Array, add: bool, wa: float, a: Array, wb: float, b: Array, wc: float, c: Array
) -> None:
    if add:
        for i in range(out.size):
            out[i] += wa * a[i] + wc * c[i] + wb * b[i]
    else:
        for i in range(out.size):
            out[i] = wa * a[i] + wc * c[i] + wb * b[i]


@helper
def _across(
    out: Array, add: bool, scale: float, weights: Array, plane: Array, j: int, step: int, skip: int
) -> None:
    """Combine rows j - step, j and j + step of a plane, from column `skip` on."""
    a, b, c = plane[j - step][skip:], plane[j][skip:], plane[j + step][skip:]
    _three(out, add, scale * weights[0], a, scale * weights[1], b, scale * weights[2], c)


@helper
def _across_products(
    out: Array,
    add: bool,
    scale: float,
    weights: Array,
    plane: Array,
    factor: Array,
    j: int,
    step: int,
) -> None:
    wa, wb, wc = scale * weights[0], scale * weights[1], scale * weights[2]
    a, b, c = plane[j - step], plane[j], plane[j + step]
    fa, fb, fc = factor[j - step], factor[j], factor[j + step]
    if add:
        for i in range(out.size):
            out[i] += wa * (fa[i] * a[i]) + wc * (fc[i] * c[i]) + wb * (fb[i] * b[i])
    else:
        for i in range(out.size):
            out[i] = wa * (fa[i] * a[i]) + wc * (fc[i] * c[i]) + wb * (fb[i] * b[i])


@helper
def _along(out: Array, add: bool, weights: Array, line: Array) -> None:
    """The x stencil. line[i + 1] lies at out[i]; `weights` has the first, inner and last row."""
    last = out.size - 1
    first_value = weights[0, 0] * line[0] + weights[0, 2] * line[2] + weights[0, 1] * line[1]
    last_value = (
        weights[2, 0] * line[last] + weights[2, 2] * line[last + 2] + weights[2, 1] * line[last + 1]
    )
    if add:
        first_value, last_value = first_value + out[0], last_value + out[last]
    _three(out, add, weights[1, 0], line, weights[1, 1], line[1:], weights[1, 2], line[2:])
    out[0], out[last] = first_value, last_value


@kernel(GRID, GRID, INTEGER, PLANE)
def apply_along(values: Array, out: Array, axis: int, weights: Array) -> None:
    """The stencil of one axis. `weights` is indexed [node, neighbour]."""
    depth, height, width = out.shape
    gz, gy = (values.shape[0] - depth) // 2, (values.shape[1] - height) // 2
    if axis == 0:
        left, centre, right = weights[1, 0], weights[1, 1], weights[1, 2]
        for k in range(depth):
            for j in range(height):
                row, line = out[k, j], values[k + gz, j + gy]
                for i in range(width):
                    row[i] = left * line[i + 1] + right * line[i + 3] + centre * line[i + 2]
                for i in 0, width - 1:
                    outer = weights[i, 0] * line[i + 1] + weights[i, 2] * line[i + 3]
                    row[i] = outer + weights[i, 1] * line[i + 2]
        return
    dz, dy = (0, 1) if axis == 1 else (1, 0)
    for k in range(depth):
        for j in range(height):
            z, y, node = k + gz, j + gy, j if axis == 1 else k
            left, centre, right = weights[node, 0], weights[node, 1], weights[node, 2]
            row, a, b, c = out[k, j], values[z - dz, y - dy], values[z, y], values[z + dz, y + dy]
            for i in range(width):
                row[i] = left * a[i + 2] + right * c[i + 2] + centre * b[i + 2]


@helper
def _plane_node(
    u: Array, f: Array, g: Array, i: int, x: tuple[StencilRow, StencilRow]
) -> tuple[float, float]:
    """Both terms' x stencils at one node of a row."""
    first = x[0][0] * (f[i + 1] * u[i + 1]) + x[0][2] * (f[i + 3] * u[i + 3])
    second = x[1][0] * (g[i + 1] * u[i + 1]) + x[1][2] * (g[i + 3] * u[i + 3])
    return first + x[0][1] * (f[i + 2] * u[i + 2]), second + x[1][1] * (g[i + 2] * u[i + 2])


@helper
def _both(weights: Array, node: int) -> tuple[StencilRow, StencilRow]:
    first, second = weights[node, 0], weights[node, 1]
    return (first[0], first[1], first[2]), (second[0], second[1], second[2])


@kernel(GRID, GRID, GRID, GRID, GRID, GRID, PLANE)
def apply_two_terms(
    values: Array,
    out: Array,
    weights_y: Array,
    weights_x: Array,
    first: Array,
    second: Array,
    sums: Array,
) -> None:
    """apply_stencil in 2D for two terms, with these factors and weights as [node, term, neighbour].

    It reads each row once.
    A row's x stencils finish the result below it, and add to two running `sums` for the next.
    """
    height, width = out.shape[1], out.shape[2]
    near, far = sums[0], sums[1]
    inner, last = _both(weights_x, 1), width - 1
    for j in range(-1, height + 1):
        u, f, g = values[0, j + 2], first[0, j + 2], second[0, j + 2]
        # The first two rows finish nothing: what they write is written over.
        row = out[0, max(j - 1, 0)]
        below, here = _both(weights_y, max(j - 1, 0)), _both(weights_y, min(max(j, 0), height - 1))
        above = _both(weights_y, min(j + 1, height - 1))
        edges = (near[0], far[0]), (near[last], far[last])
        for i in range(width):
            p, q = _plane_node(u, f, g, i, inner)
            row[i] = near[i] + below[0][2] * p + below[1][2] * q
            near[i] = far[i] + here[0][1] * p + here[1][1] * q
            far[i] = above[0][0] * p + above[1][0] * q
        for side in range(2):
            i = side * last
            p, q = _plane_node(u, f, g, i, _both(weights_x, 2 * side))
            row[i] = edges[side][0] + below[0][2] * p + below[1][2] * q
            near[i] = edges[side][1] + here[0][1] * p + here[1][1] * q
            far[i] = above[0][0] * p + above[1][0] * q


@helper
def _is_identity(weights: Array) -> bool:
    return bool(weights[0] == 0 and weights[1] == 1 and weights[2] == 0)


@kernel(GRID, GRID, FLAG, GRID, GRID, GRID, GRIDS, LINE)
def apply_stencil(
    values: Array,
    out: Array,
    add: bool,
    weights_z: Array,
    weights_y: Array,
    weights_x: Array,
    factors: Array,
    line: Array,
) -> None:
    """out (+)= sum over terms of Z Y X (factor * values). `values` has filled ghost layers.

    The weights are indexed [term, node, neighbour]; along x only the end nodes differ from the
    rest. `factors` is empty, or has one array like `values` per term. `line` is scratch.
    """
    ghost_z = (values.shape[0] - out.shape[0]) // 2
    ghost_y = (values.shape[1] - out.shape[1]) // 2
    ghost_x = (values.shape[2] - out.shape[2]) // 2
    step = min(ghost_y, 1)
    plain = factors.shape[0] == 0
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            row, y = out[k, j], j + ghost_y
            for term in range(weights_x.shape[0]):
                wz, wy, wx = weights_z[term, k], weights_y[term, j], weights_x[term]
                adding = add or term > 0
                direct = plain and _is_identity(wx[1])
                started = adding and direct
                for offset in range(3):
                    if wz[offset] == 0 and (offset != 1 or started):
                        continue
                    z = k + ghost_z + offset - 1
                    if direct:
                        _across(row, started, wz[offset], wy, values[z], y, step, ghost_x)
                    elif plain:
                        _across(line, started, wz[offset], wy, values[z], y, step, 0)
                    else:
                        factor = factors[term, z]
                        _across_products(line, started, wz[offset], wy, values[z], factor, y, step)
                    started = True
                if not direct:
                    _along(row, adding, wx, line[ghost_x - 1 :])
