"""The three-point operators of one axis, as tables of (left, centre, right) weights per node.

At a wall or an outflow the end node has a half cell. At a Dirichlet side it takes given values,
so its mean is itself and its differences are zero.
"""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.problem.model import Kind

Kinds = tuple[Kind, Kind]

B_NEIGHBOUR = 1 / 6
A_NEIGHBOUR = 1 / 12
# From the boundary inwards, for unit spacing.
ONE_SIDED_FIRST = np.array([-25, 48, -36, 16, -3]) / 12
ONE_SIDED_SECOND = np.array([35, -104, 114, -56, 11]) / 12


def _table(
    axis: Axis,
    kinds: Kinds,
    inner: tuple[float, float, float],
    ends: dict[Kind, tuple[float, float]],
    parity: int = 1,
) -> Array:
    """`ends` has the weights of a lower end node and its neighbour; upper ends mirror them."""
    table = np.tile(np.array(inner, float), (axis.nodes, 1))
    if not axis.periodic:
        table[0] = 0, *ends[kinds[0]]
        table[-1] = parity * np.array([0, *ends[kinds[1]]])[::-1]
    return table


def mean(axis: Axis, kinds: Kinds, neighbour: float = B_NEIGHBOUR) -> Array:
    """B; or, with another weight for each neighbour, A or H1."""
    centre = 1 - 2 * neighbour
    mirrored = centre, 2 * neighbour
    ends = {Kind.WALL: mirrored, Kind.OUTFLOW: mirrored, Kind.DIRICHLET: (1.0, 0.0)}
    return _table(axis, kinds, (neighbour, centre, neighbour), ends)


def first_difference(axis: Axis, kinds: Kinds) -> Array:
    """D. A half cell's outer flux is zero at a wall, and the end node's own at an outflow."""
    ends = {Kind.WALL: (1.0, 1.0), Kind.OUTFLOW: (-1.0, 1.0), Kind.DIRICHLET: (0.0, 0.0)}
    return _table(axis, kinds, (-0.5, 0, 0.5), ends, parity=-1) / axis.spacing


def second_difference(axis: Axis, kinds: Kinds) -> Array:
    """h^2 times the second difference: with whole weights, its columns cancel exactly."""
    ends = {Kind.WALL: (-2.0, 2.0), Kind.OUTFLOW: (-2.0, 2.0), Kind.DIRICHLET: (0.0, 0.0)}
    return _table(axis, kinds, (1, -2, 1), ends)


def face_difference(axis: Axis, kinds: Kinds) -> Array:
    """The difference of fluxes that are stored at the node below their face."""
    return _table(axis, kinds, (-1, 1, 0), dict.fromkeys(Kind, (0.0, 0.0))) / axis.spacing


def node_weights(axis: Axis, kinds: Kinds, dirichlet: float) -> Array:
    """Trapezoid weights, with `dirichlet` in place of 1/2 on Dirichlet nodes."""
    weights = np.full(axis.nodes, axis.spacing)
    if not axis.periodic:
        weights[[0, -1]] *= [dirichlet if kind == Kind.DIRICHLET else 0.5 for kind in kinds]
    return weights


def column_sums(weights: Array, table: Array) -> Array:
    """What each node adds to the weighted sum of the operator's result."""
    weighted = weights[:, None] * table
    return weighted[:, 1] + np.roll(weighted[:, 0], -1) + np.roll(weighted[:, 2], 1)


def symmetric(table: Array, kinds: Kinds) -> Array:
    """A mean's table with half cells' rows halved, and Dirichlet nodes' columns taken out."""
    table = table.copy()
    for kind, end, inside, towards_end in zip(kinds, (0, -1), (1, -2), (0, 2), strict=True):
        if kind == Kind.DIRICHLET:
            table[inside, towards_end] = 0
        elif kind != Kind.PERIODIC:
            table[end] /= 2
    return table
