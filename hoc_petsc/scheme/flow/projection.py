"""Removes the discrete divergence of a flow, with the least change that will do."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Into, Loop, Maxima
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import ZERO, Expression, known, of
from hoc_petsc.scheme.flow.face_flows import FaceFlows, passable
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.geometry.laplacian import conductances, laplacian

# Added to the diagonal, so that closed basins need not be found. Repeating the solve undoes it.
SHIFT = 1e-11
# The divergence, relative to the rate at which the flow crosses cells: to aim for, and to accept.
AIM, ACCEPTED = 4e-15, 1e-11
MOST_SOLVES = 12
_MOST_REMEMBERED = 6


class Projection:
    """The Poisson problem. Its potential is 0 on Dirichlet nodes, and where the flow may leave.

    With `remembers`, `memory` keeps right-hand sides with their solutions: a tide is a few
    patterns that wax and wane.
    """

    def __init__(self, geometry: Geometry, advective: bool, *, remembers: bool):
        self.geometry = geometry
        self.potential = geometry.new_array()
        self.conductances = [self._conductance(axis, advective) for axis in geometry.axes]
        self.memory: list[tuple[Array, Array]] | None = [] if remembers else None
        weights = laplacian(geometry, self.conductances, shift=SHIFT)
        self._solver = geometry.engine.poisson("project", weights)
        self.solve = geometry.engine.logged("Project", self._solver.solve)

    def _conductance(self, axis: int, advective: bool) -> Expression:
        geometry, piece = self.geometry, self.geometry.piece
        out, nodes = of(np.zeros(piece.padded_shape)), geometry.through_nodes(axis)
        inside = geometry.apertures[axis] * known(conductances(geometry, axis, lambda *_: 1.0))
        Loop(piece, [(out, inside)], {axis: range(-1, piece.sizes[axis])}).run()
        for edge in geometry.edges_of(axis):
            to_side = passable(edge, advective=advective) * known(2 * nodes.areas / nodes.distances)
            Loop(piece, [(edge.face(out), to_side)], edge.region).run()
        return out

    def close(self) -> None:
        self._solver.close()


class Projector:
    """Projects one slot's flows, with their lower ghosts, and keeps the corrections.

    `growth` is the rate at which each cell's volume grows, over its volume at the step's end.
    """

    def __init__(self, projection: Projection, flows: FaceFlows, growth: Expression = ZERO):
        self._projection, self._flows = projection, flows
        self._geometry = geometry = projection.geometry
        piece, potential = geometry.piece, projection.potential
        convergence = flows.gathering(geometry) - geometry.free * growth
        residual = of(geometry.engine.work), geometry.volume * convergence
        self._write_residual = Loop(piece, [residual]).run
        crossing = geometry.per_volume([abs(each) for each in flows.faces])
        crossing += geometry.per_cell(abs(flows.supply[0]))
        self._sizes = Maxima(piece, [abs(convergence), crossing])
        plan = geometry.engine.plan()
        for axis, pair in enumerate(zip(flows.faces, flows.corrections, strict=True)):
            added = projection.conductances[axis] * (potential - potential.shifted(axis))
            plan.loop([(each, each + added) for each in pair], {axis: range(-1, piece.sizes[axis])})
        self._add_gradient = plan.finish()

    def _correct(self, potential: Array) -> None:
        self._projection.potential.array[self._geometry.piece.owned] = potential
        self._add_gradient()

    def project(self, label: str) -> None:
        """Raises RunError, on every rank, if the divergence does not go."""
        team, work = self._geometry.engine.team, self._geometry.engine.work
        memory = self._projection.memory
        for correction in self._flows.corrections:
            correction.array[...] = 0
        first, scale = team.maximum(self._sizes())
        if memory:
            self._write_residual()
            amounts = team.total([np.vdot(residual, work) for residual, _ in memory])
            self._correct(np.tensordot(amounts, [solution for _, solution in memory], 1))
        left, before = team.maximum(self._sizes())[0] if memory else first, math.inf
        is_new = memory is not None and len(memory) < _MOST_REMEMBERED and left > 1e-4 * first
        self._write_residual()
        residual, solution = (work.copy(), np.zeros(work.shape)) if is_new else (work, work)
        for _ in range(MOST_SOLVES):
            if not AIM * scale < left < before / 2:
                break
            self._projection.solve(work)
            self._correct(work)
            if is_new:
                solution += work
            self._write_residual()
            before, left = left, team.maximum(self._sizes())[0]
        if left > ACCEPTED * scale and self._flows.supply[0] is not ZERO:
            raise RunError(
                f"{label}: no flow can carry the wells' water. Where walls and the solid close a "
                "basin, its wells' flows must add up to 0: open a side"
            )
        if left > ACCEPTED * scale:
            raise RunError(
                f"{label}: the projection did not converge: {left / first:.2g} of the divergence "
                "is left. Change the -project_ksp and -project_pc options"
                + ", unless the capacity changes the volume of a closed basin"
                * self._geometry.filling.changes
            )
        if is_new and memory is not None and before < math.inf:
            size = math.sqrt(team.total(np.vdot(residual, residual)))
            memory.append((residual / size, solution / size))

    def relative_change(self) -> float:
        """The root mean square of the last correction, over that of the velocity before it."""
        geometry, squares, sums = self._geometry, np.zeros(2), []
        for axis, (flow, correction) in enumerate(zip(*self._flows[1:3], strict=True)):
            areas = geometry.through_nodes(axis).areas
            per_area = known(1 / np.where(areas > 0, areas, np.inf))
            for place, each in enumerate((correction * per_area, (flow - correction) * per_area)):
                sums.append((Into(squares, place), geometry.volume * each * each))
        Loop(geometry.piece, sums).run()
        change, velocity = geometry.engine.team.total(squares)
        return math.sqrt(change / velocity) if velocity else 0.0
