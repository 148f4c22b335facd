"""The compact flux through the faces of one axis: a second-order flux, plus a solved correction.

B is the mass matrix of the faces. All the terms of a field share one solve with it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.engines.engine import Solver
from hoc_petsc.engines.linear import Linear, LinearFormula
from hoc_petsc.engines.loops import Loop, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of, thinned, total
from hoc_petsc.scheme.geometry.geometry import Geometry

# By order: B's weight of a neighbour.
NEIGHBOUR = {4: 1 / 6, 6: 1 / 5}


class CompactParts(NamedTuple):
    """A flux, as second_order + correction + B^-1 right_side.

    The last two are 0 on faces that are not inner ones. Next to a side they are extrapolated.
    """

    second_order: Expression
    correction: Expression
    right_side: Expression


# A term's flux along one axis, as a linear formula of the field with coefficients that stay.
LinearFlux = Callable[[Expression], CompactParts]


def interpolated(geometry: Geometry, axis: int, nodal: Expression) -> CompactParts:
    """The flux whose difference is the derivative of a flux at the nodes."""
    below, above, beyond = (nodal.shifted(axis, nodes) for nodes in (-1, 1, 2))
    curvature = geometry.inner[axis] * ((nodal - below) + (above - beyond))
    return CompactParts((nodal + above) / 2, ZERO, curvature / 12)


def _mass_matrix(axis: Axis, neighbour: float) -> Array:
    """On a bounded axis the first and last faces, and the side's own, stand alone."""
    table = np.tile([neighbour, 1 - 2 * neighbour, neighbour], (axis.nodes, 1))
    if not axis.periodic:
        table[[0, -2, -1]] = 0, 1, 0
        table[1, 0] = table[-3, 2] = 0
    return table


def _mass_solver(geometry: Geometry, axis: int, neighbour: float) -> Solver:
    """With land, B is cut at each coast, or a field would stir the water behind a dam."""
    engine, piece, grid = geometry.engine, geometry.piece, geometry.piece.axes[axis]
    if not geometry.has_solid:
        return engine.solver(f"B_{grid.name}", axis, _mass_matrix(grid, neighbour))
    inner = geometry.inner[axis]
    left, right = (neighbour * inner * inner.shifted(axis, nodes) for nodes in (-1, 1))
    rows = arrays_of(piece, [left, 1 - 2 * neighbour * inner, right])
    return engine.varying_solver(f"B_{grid.name}", axis, [*map(thinned, rows)])


class CompactFlux:
    """Of some `linear` fluxes of the field, and with `takes_nodal` of a flux at the nodes too.

    The engine assembles both as matrices, unless `assembled` is false. Where it sums their weights,
    the second-order flux goes through B and its solve too, which leaves one product for two. On an
    axis that is too short or too rough, it is the second-order flux alone.
    Unless it `solves`, B is taken for 1, which keeps the fourth order.
    """

    def __init__(
        self,
        geometry: Geometry,
        axis: int,
        order: int,
        linear: Sequence[LinearFlux] = (),
        *,
        takes_nodal: bool,
        assembled: bool = True,
        solves: bool = True,
    ):
        self._geometry, self._axis, self._linear = geometry, axis, linear
        self._neighbour = neighbour = NEIGHBOUR[order]
        engine, name = geometry.engine, geometry.piece.axes[axis].name

        self._solves = solves and geometry.is_compact(axis)
        self._is_folded = assembled and self._solves
        self._is_folded = self._is_folded and engine.sums_weights(self._solved_part)

        def operator(label: str, formula: LinearFormula, *used: bool) -> Linear:
            if not assembled:
                return Linear(geometry.piece, formula)
            return engine.linear(f"{label}_{name}", formula, used)

        used = takes_nodal, bool(linear)
        if self._is_folded:
            blank = of(np.broadcast_to(0.0, geometry.piece.padded_shape))
            has_correction = engine.team.maximum(self._parts(ZERO, blank).correction is not ZERO)
            self._explicit = operator("F", self._explicit_part, False, bool(has_correction))
        else:
            self._explicit = operator("F", self._explicit_part, *used)
        if not self._solves:
            return
        self._right_side = operator("R", self._solved_part, *used)
        solver = engine.shared(("faces", axis), lambda: _mass_solver(geometry, axis, neighbour))
        self._solve = engine.logged(f"Solve B_{name}", solver.solve)

    def _parts(self, nodal: Expression, values: Expression) -> CompactParts:
        fluxes = [interpolated(self._geometry, self._axis, nodal)]
        fluxes += [flux(values) for flux in self._linear]
        second_order, correction, right_side = map(total, zip(*fluxes, strict=True))
        if not self._solves:
            correction, right_side = correction + right_side, ZERO
        return CompactParts(second_order, correction, right_side)

    def _explicit_part(self, nodal: Expression, values: Expression) -> Expression:
        parts = self._parts(nodal, values)
        correction = parts.correction * self._geometry.is_compact(self._axis)
        return parts.second_order * (not self._is_folded) + correction

    def _solved_part(self, nodal: Expression, values: Expression) -> Expression:
        parts, inner = self._parts(nodal, values), self._geometry.inner[self._axis]
        flux = parts.second_order * self._is_folded
        below, above = ((inner * flux).shifted(self._axis, nodes) - flux for nodes in (-1, 1))
        return flux + (self._neighbour * inner * (below + above) + parts.right_side)

    def add(
        self,
        plan: Plan,
        out: Expression,
        nodal: Expression,
        values: Expression = ZERO,
        extra: Expression = ZERO,
    ) -> None:
        """Write the flux through the open part of each face, plus `extra`, and 0 on shut faces."""
        geometry, axis, piece = self._geometry, self._axis, self._geometry.piece
        work, before = ZERO, []
        if self._solves:
            work = of(geometry.engine.work)
            before = self._right_side.write(plan, geometry.engine.work, nodal, values)
        flux = self._explicit.value(plan, nodal, values) + work
        after = [Loop(piece, [(out, self._masked(flux, extra))])]
        for edge in geometry.edges_of(axis) if geometry.is_compact(axis) else ():
            face = edge.side * (piece.sizes[axis] - 2)
            region, inward = {axis: range(face, face + 1)}, edge.inward
            parts, inside = self._parts(nodal, values), work.shifted(axis, inward)
            solved, correction = (
                self._extrapolated(each, inward) for each in (parts.right_side, parts.correction)
            )
            ends = [(work, work + solved), (inside, inside - self._neighbour * solved)]
            before.append(Loop(piece, ends, region))
            after.append(Loop(piece, [(out, out + correction)], region))
        if self._solves:
            plan.solve(self._solve, before, after)
        else:
            plan.loops(after)

    def _masked(self, flux: Expression, extra: Expression) -> Expression:
        aperture, is_open = self._geometry.apertures[self._axis], self._geometry.open[self._axis]
        return (
            is_open * (flux + extra) if aperture is is_open else aperture * flux + is_open * extra
        )

    def _extrapolated(self, values: Expression, inward: int) -> Expression:
        """To an end face, from the two next to it, if both have their whole stencils."""
        axis, inner = self._axis, self._geometry.inner[self._axis]
        both = inner.shifted(axis, inward) * inner.shifted(axis, 2 * inward)
        return both * (2 * values.shifted(axis, inward) - values.shifted(axis, 2 * inward))
