"""Damps the sawtooth that a coast or a side reflects, where the compact flux loses its symmetry.

Without it that wave grows, by some per cent a step at a coast. Sides lose no order by it, and
Dirichlet sides do not need it.
"""

from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.kernels.expressions import ZERO, Expression, known, product
from hoc_petsc.scheme.geometry.geometry import Cells

# Times the speed: of the second difference at the second node from a shut face, and of the
# first difference across the face next to a coast, where 1/2 would make the flux upwind.
_SECOND, _FIRST = 0.2, 0.4


class Damping:
    """Along one axis. `is_everywhere` is false if it acts only on a side's two nearest faces."""

    def __init__(self, cells: Cells, axis: int):
        self._axis = axis
        self.is_everywhere = cells.wet.size > 1
        is_open, given = cells.open[axis], 1 - product(cells.not_given)
        whole = is_open * is_open.shifted(axis, -1)
        goes_on = [
            is_open.shifted(axis, face)
            + (1 - is_open.shifted(axis, face)) * given.shifted(axis, node)
            for face, node in ((-2, -1), (1, 1))
        ]
        self._nodes = ZERO
        if cells.has_shut_faces(axis):
            self._nodes = known(
                cells.spread(*arrays_of(cells.piece, [whole * (1 - product(goes_on))]))
            )
        self._faces = 1 - cells.fluid.shifted(axis, -1) * cells.fluid.shifted(axis, 2)

    def flux(self, speed: Expression, values: Expression) -> Expression:
        axis, rise = self._axis, values.shifted(self._axis) - values
        bend = self._nodes * abs(speed) * (rise - rise.shifted(axis, -1))
        mean = (abs(speed) + abs(speed.shifted(axis))) / 2
        return _SECOND * (bend.shifted(axis) - bend) - _FIRST * self._faces * mean * rise
