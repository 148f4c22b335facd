"""Room for the crest of a thin ridge, which may lie between nodes and so above all of them.

Held to its neighbours' range, a ridge is cut each time that its crest crosses a face. A ridge
falls away on both sides. At a front the field is level on one side, so a front gets no room.
"""

from collections.abc import Mapping

from hoc_petsc.kernels.expressions import Expression, maximum, minimum, product, total
from hoc_petsc.scheme.geometry.geometry import Cells

# The lesser fall over two cells must be this part of the greatest on any axis, or the rim of a
# round plateau would count. A parabola has 0.36 at the node nearest to its crest.
_LEAST_FALL = 0.3
# The room, for each unit of fall and of Courant number. tests/scheme/unsplit/test_plumes.py
# bounds it: at 0.1 an oblique plume is cut, and at 0.5 the head of a plume overshoots.
_ROOM = 0.25


def crest_room(
    cells: Cells, values: Expression, courant_numbers: Mapping[int, Expression]
) -> Expression:
    """How far a step may raise a node above its neighbours. It reads two ghost layers."""
    falls = {}
    for axis in courant_numbers:
        is_whole = product(cells.open[axis].shifted(axis, face) for face in (-2, -1, 0, 1))
        falls[axis] = [is_whole * (values - values.shifted(axis, nodes)) for nodes in (-2, 2)]
    least = _LEAST_FALL * maximum(0, *(fall for pair in falls.values() for fall in pair))
    return _ROOM * total(
        number * maximum(minimum(*falls[axis]) - least, 0)
        for axis, number in courant_numbers.items()
    )
