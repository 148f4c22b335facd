"""Lets a small cut cell borrow volume from its neighbours, so that it does not set the step.

That is merging them in part: it moves the face between them. The total volume stays, and since
a cell's worth moves by a cell's length along the coast, so does the second order.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.engines.piece import Piece
from hoc_petsc.kernels.expressions import Expression, maximum, minimum, of, total, where


def least_part(apertures: Sequence[Expression]) -> Expression:
    """Of a cell's volume: half its widest face's. It is then no worse than a side's half cell."""
    return maximum(*(face.shifted(a, n) for a, face in enumerate(apertures) for n in (0, -1))) / 2


def merged_parts(
    piece: Piece,
    parts: Array,
    whole_volumes: Expression,
    apertures: Sequence[Expression],
    with_ghosts: Callable[[Array], Array],
) -> Array:
    """The parts of their whole volumes that the cells have afterwards. It is collective.

    `apertures` are the open parts of the faces between two cells.
    """

    def shared(values: Expression) -> Expression:
        return of(with_ghosts(*arrays_of(piece, [values])))

    def from_neighbours(values: Expression) -> Expression:
        return total(
            face * values.shifted(axis) + (face * values).shifted(axis, -1)
            for axis, face in enumerate(apertures)
        )

    lacking = (least_part(apertures) - of(parts)) * whole_volumes
    spare = shared(maximum(-lacking, 0))
    # Each asks its neighbours in proportion to what they can spare, and to the face between.
    offered = from_neighbours(spare)
    asking = shared(where(offered, maximum(lacking, 0) / offered, 0))
    asked = from_neighbours(asking)
    giving = shared(spare * where(asked, minimum(1 / asked, 1), 0))
    merged = of(parts) + (asking * from_neighbours(giving) - giving * asked) / whole_volumes
    # Among slivers alone there is nothing to borrow. Their volume is raised, as a last resort.
    values = arrays_of(piece, [maximum(merged, least_part(apertures) / 2)])[0]
    return np.where(parts > 0, values, 1.0)
