"""Applies a sum of products of three-point stencils, one row of the grid at a time."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import FLAG, GRID, GRIDS, LINE, helper, kernel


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
                if plain and _is_identity(wz) and _is_identity(wy):
                    _along(row, adding, wx, values[k + ghost_z, y][ghost_x - 1 :])
                    continue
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
