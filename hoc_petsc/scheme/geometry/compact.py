"""The compact flux through the faces of one axis: a second-order flux, plus a solved correction.

At order 6 the correction has a fourth difference of the diffusive flux. Since the second
difference is 5 (B - 1), half of that term moves outside the solve, and no stencil is wider than
at order 4.
"""

import functools

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.engines.engine import Solver
from hoc_petsc.engines.linear import Linear
from hoc_petsc.engines.loops import Loop, Plan, arrays_of, task_of
from hoc_petsc.kernels.expressions import ZERO, Expression, Operand, of, thinned
from hoc_petsc.scheme.geometry.geometry import Cells
from hoc_petsc.scheme.terms.diffusion import Conduction

# By order: B's weight of a neighbour, and the part of the flux's bend that needs no solve.
NEIGHBOUR = {4: 1 / 6, 6: 1 / 5}
_OUTSIDE = {4: 0.0, 6: 1 / 36}


def _face_table(axis: Axis, neighbour: float) -> Array:
    """B. On a bounded axis the first and last faces, and the side's own, stand alone."""
    table = np.tile([neighbour, 1 - 2 * neighbour, neighbour], (axis.nodes, 1))
    if not axis.periodic:
        table[[0, -2, -1]] = 0, 1, 0
        table[1, 0] = table[-3, 2] = 0
    return table


def _face_solver(cells: Cells, axis: int, order: int) -> Solver:
    """With land, B is cut at each coast, or a field would stir the water behind a dam."""
    engine, grid, neighbour = cells.engine, cells.piece.axes[axis], NEIGHBOUR[order]
    if cells.wet.size == 1:
        return engine.solver(f"B_{grid.name}", axis, _face_table(grid, neighbour))
    spread = of(cells.spread(*arrays_of(cells.piece, [cells.inner[axis]])))
    left, right = (neighbour * spread * spread.shifted(axis, nodes) for nodes in (-1, 1))
    rows = arrays_of(cells.piece, [left, 1 - 2 * neighbour * spread, right])
    return engine.varying_solver(f"B_{grid.name}", axis, [*map(thinned, rows)])


class CompactFlux:
    """Of a flux f at the nodes, and the diffusion of u.

    With `carrier`, f is that times u, and the operators include it. With `convects`, f is given.
    """

    def __init__(
        self,
        cells: Cells,
        axis: int,
        order: int,
        conduction: Conduction,
        *,
        carrier: Expression | None = None,
        convects: bool = False,
        assembled: bool = True,
    ):
        self._cells, self._axis, self._order = cells, axis, order
        self._conduction, self._carrier = conduction, carrier
        engine, name = cells.engine, cells.piece.axes[axis].name
        used = convects, conduction.exists or carrier is not None
        self._plain, self._rest = (
            engine.linear(f"{label}_{name}", formula, used)
            if assembled
            else Linear(cells.piece, formula)
            for label, formula in (("F", self._plain_flux), ("R", self._rest_of_flux))
        )
        solver = engine.shared(("faces", axis), lambda: _face_solver(cells, axis, order))
        self._solve = engine.logged(f"Solve B_{name}", solver.solve)

    def _nodal(self, flux: Expression, values: Expression) -> Expression:
        return flux if self._carrier is None else self._carrier * values

    def _bend(self, values: Expression) -> Expression:
        return self._cells.inner[self._axis] * self._conduction.bend(values)

    def _plain_flux(self, flux: Expression, values: Expression) -> Expression:
        nodal = self._nodal(flux, values)
        mean = (nodal + nodal.shifted(self._axis)) / 2
        return mean + self._conduction.flux(values) + _OUTSIDE[self._order] * -self._bend(values)

    def _rest_of_flux(self, flux: Expression, values: Expression) -> Expression:
        below, here, above, beyond = (
            self._nodal(flux, values).shifted(self._axis, nodes) for nodes in (-1, 0, 1, 2)
        )
        curve = self._cells.inner[self._axis] * ((here - below) + (above - beyond))
        return curve / 12 + (_OUTSIDE[self._order] - 1 / 12) * self._bend(values)

    def add(
        self,
        plan: Plan,
        out: Expression,
        flux: Expression,
        values: Expression,
        extra: Operand = ZERO,
        near_sides: Operand = ZERO,
    ) -> None:
        """Write the flux, plus `extra`, on open faces, and 0 on the rank's other faces.

        `near_sides` is added on the two faces nearest to each side.
        """
        cells, axis, piece = self._cells, self._axis, self._cells.piece
        work = of(cells.engine.work)
        before = self._rest.write(plan, cells.engine.work, flux, values)
        whole = self._plain.value(plan, flux, values) + extra + work
        after = [Loop(piece, [(out, cells.open[axis] * whole)])]
        eliminations = []
        for edge in cells.edges:
            if edge.axis == axis:
                face = edge.side * (piece.sizes[axis] - 2)
                region, inward = {axis: range(face, face + 1)}, edge.inward
                before.append(Loop(piece, [(work, self._extrapolated(work, inward))], region))
                inside = work.shifted(axis, inward)
                moved = inside - NEIGHBOUR[self._order] * work
                eliminations.append(Loop(piece, [(inside, moved)], region))
                bend = _OUTSIDE[self._order] * self._extrapolated(self._bend(values), inward)
                after.append(Loop(piece, [(out, out - bend)], region))
                nearest = {axis: range(face - edge.side, face - edge.side + 2)}
                after.append(Loop(piece, [(out, out + near_sides)], nearest))
        plan.append(functools.partial(self._solve, task_of(before + eliminations), task_of(after)))

    def _extrapolated(self, values: Expression, inward: int) -> Expression:
        """To an end face, from the two next to it, if both have their whole stencils."""
        axis, inner = self._axis, self._cells.inner[self._axis]
        if values is ZERO:
            return ZERO
        both = inner.shifted(axis, inward) * inner.shifted(axis, 2 * inward)
        return both * (2 * values.shifted(axis, inward) - values.shifted(axis, 2 * inward))
