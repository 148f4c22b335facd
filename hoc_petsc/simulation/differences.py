"""The greatest difference between a field on one grid and on another."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from hoc_petsc.arrays import Array, Index
from hoc_petsc.axis import Axis

# The nodes on each axis that interpolation reads: the most that keep clear of the land.
_WIDTHS = (6, 2)
# Of a cell: a node this near to one of the other grid's is that node.
_NEAR = 1e-9


def _weights(wanted: Axis, given: Axis, width: int) -> sparse.csc_array:
    """Lagrange's, in the nodes' numbers, indexed [wanted node, given node]."""
    index = np.arange(wanted.nodes, dtype=float)
    if wanted.whole_cells:
        places = (index + 0.5) * given.nodes / wanted.nodes - 0.5
    else:
        places = index * given.cells / wanted.cells
    places = np.where(np.abs(places - places.round()) < _NEAR, places.round(), places)
    width = min(width, given.nodes)
    first = np.floor(places).astype(int) - (width - 1) // 2
    first = first if given.periodic else first.clip(0, given.nodes - width)
    matrix = sparse.csc_array((wanted.nodes, given.nodes))
    for one in range(width):
        others = [other for other in range(width) if other != one]
        weights = math.prod((places - first - other) / (one - other) for other in others)
        nodes = index.astype(int), (first + one) % given.nodes
        matrix += sparse.csc_array((weights * np.ones(len(index)), nodes), matrix.shape)
    matrix.eliminate_zeros()  # Or they would bring the land's NaN.
    return matrix


def greatest_difference(
    coarse: Array,
    coarse_axes: Sequence[Axis],
    parts: Iterable[tuple[Index, Array]],
    fine_axes: Sequence[Axis],
) -> float:
    """At the coarse nodes that are fluid on both grids. The fine field comes a part at a time."""
    pairs = list(zip(coarse_axes, fine_axes, strict=True))[::-1]
    weights = [[_weights(*pair, width) for pair in pairs] for width in _WIDTHS]
    sums = np.zeros((len(_WIDTHS), *coarse.shape))
    for index, part in parts:
        for summed, matrices in zip(sums, weights, strict=True):
            values, rows = part, []
            for dimension, (matrix, nodes) in enumerate(zip(matrices, index, strict=True)):
                block = matrix[:, nodes].tocsr()
                rows.append(np.flatnonzero(np.diff(block.indptr)))
                lines = np.moveaxis(values, dimension, 0)
                mixed = block[rows[-1]] @ lines.reshape(len(lines), math.prod(lines.shape[1:]))
                values = np.moveaxis(mixed.reshape(len(mixed), *lines.shape[1:]), 0, dimension)
            summed[np.ix_(*rows)] += values
    fine = np.where(np.isnan(sums[0]), sums[1], sums[0])
    return float(np.fmax.reduce(np.abs(fine - coarse), None, initial=0.0))
