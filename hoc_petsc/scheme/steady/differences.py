"""The sparse Jacobian of a function that joins each node to its nearest neighbours alone.

Nodes of one colour are three or more apart, so one difference gives all their columns (Curtis,
Powell and Reid, 1974).
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.axis import Axis
from hoc_petsc.engines.blocks import HERE, Link
from hoc_petsc.engines.linear import offset_along
from hoc_petsc.engines.piece import Piece


def neighbour_links(axes: int, pairs: Sequence[tuple[int, int]]) -> list[Link]:
    """For some pairs of a row's field and a column's."""
    offsets = [HERE, *(offset_along(axis, nodes) for axis in range(axes) for nodes in (-1, 1))]
    return [Link(*pair, offset) for pair in pairs for offset in offsets]


def _colours(axis: Axis) -> Array:
    """With a ghost at each end. Round a ring, the nodes left over have colours of their own."""
    nodes = np.arange(axis.nodes)
    if not axis.periodic:
        return np.pad(nodes % 3, 1, constant_values=-1)
    whole = axis.nodes - axis.nodes % 3
    return np.pad(np.where(nodes < whole, nodes % 3, nodes - whole + 3), 1, "wrap")


def sparse_slopes(
    piece: Piece,
    links: Sequence[Link],
    function: Callable[[Array], Array],
    values: Array,
    nudges: Array,
) -> Array:
    """By link. `nudges` has one for each field. It is collective."""
    lines, entries = [*map(_colours, piece.axes)], np.zeros((len(links), *piece.shape))
    before = function(values)

    def has(colour: Sequence[int], offset: Sequence[int]) -> Array:
        found = np.array(True)
        for axis, (line, own) in enumerate(zip(lines, piece.ranges, strict=True)):
            first = own.start + 1 + offset[axis]
            found = found & oriented(line[first : first + piece.sizes[axis]] == colour[axis], axis)
        return found

    for column in range(len(values)):
        for colour in itertools.product(*(np.unique(line[1:-1]) for line in lines)):
            moved = values.copy()
            moved[column] += nudges[column] * has(colour, HERE)
            slopes = (function(moved) - before) / nudges[column]
            for link, out in zip(links, entries, strict=True):
                if link.column == column:
                    np.copyto(out, slopes[link.row], where=has(colour, link.offset))
    return entries
