"""Removes the discrete divergence of face velocities, with the least change that will do."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Into, Loop, Maxima, Plan, add_loop, carry_out
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import Expression, known, of
from hoc_petsc.scheme.geometry.geometry import Cells
from hoc_petsc.scheme.geometry.laplacian import laplacian
from hoc_petsc.scheme.terms.diffusion import conductances

# Added to the diagonal, so that closed basins need not be found. Repeating the solve undoes it.
_SHIFT = 1e-11
# The divergence, relative to the rate at which the flow crosses cells: to aim for, and to accept.
_AIM, _ACCEPTED = 4e-15, 1e-11
_MOST_SOLVES = 12
_MOST_REMEMBERED = 6


class Projection:
    """The potential is 0 on Dirichlet nodes, and on the sides that the flow may cross.

    With `remembers`, earlier solutions are reused: a tide is a few patterns that wax and wane.
    """

    def __init__(self, cells: Cells, *, remembers: bool):
        self._cells = cells
        self._potential = cells.new_array()
        self._conductances = [self._conductance(axis) for axis in cells.axes]
        self._memory: list[tuple[Array, Array]] | None = [] if remembers else None
        weights = laplacian(cells, self._conductances, shift=_SHIFT)
        self._solver = cells.engine.poisson("project", weights)
        self._solve = cells.engine.logged("Project", self._solver.solve)

    def _conductance(self, axis: int) -> Expression:
        cells, out = self._cells, self._cells.new_array()
        faces = {axis: range(-1, cells.piece.sizes[axis])}
        Loop(
            cells.piece, [(out, cells.open[axis] * known(conductances(cells, axis, None)))], faces
        ).run()
        half = cells.piece.axes[axis].spacing / 2
        to_side = known(cells.across(axis) / cells.lengths(cells.points)[axis] / half)
        for edge in cells.edges:
            if edge.axis == axis:
                crossed = cells.passable(edge)
                Loop(cells.piece, [(edge.face(out), crossed * to_side)], edge.region).run()
        return out

    def of(self, speeds: Sequence[Expression], changes: Sequence[Expression]) -> "Projector":
        return Projector(self, speeds, changes)

    def close(self) -> None:
        self._solver.close()


class Projector:
    """Projects `speeds`, whose lower ghosts are filled, and writes what that adds to `changes`."""

    def __init__(
        self, projection: Projection, speeds: Sequence[Expression], changes: Sequence[Expression]
    ):
        self._projection = projection
        self._cells = cells = projection._cells
        piece, potential = cells.piece, projection._potential
        self._changes = changes
        self._owned = potential.array[piece.owned]
        inflow = cells.net(speeds)
        self._write_excess = Loop(piece, [(of(cells.engine.work), cells.volume * inflow)]).run
        crossing = cells.summed([abs(each) for each in speeds])
        self._sizes = Maxima(piece, [abs(inflow), crossing])
        self._correcting: Plan = []
        wanted = dict.fromkeys(cells.axes, [potential])
        add_exchange(self._correcting, cells.engine.team, piece, wanted, (1, 1))
        self._squares = np.zeros(2)
        squares = []
        for axis, (speed, change) in enumerate(zip(speeds, changes, strict=True)):
            added = projection._conductances[axis] * (potential - potential.shifted(axis))
            faces = {axis: range(-1, piece.sizes[axis])}
            add_loop(
                self._correcting, piece, [(speed, speed + added), (change, change + added)], faces
            )
            per_area = known(cells.lengths(cells.points)[axis] / cells.weights)
            for place, each in enumerate((change * per_area, (speed - change) * per_area)):
                squares.append((Into(self._squares, place), cells.volume * each * each))
        self._add_squares = squares

    def _correct(self, potential: Array) -> None:
        self._owned[...] = potential
        carry_out(self._correcting)

    def project(self, label: str) -> None:
        """Raises RunError, on every rank, if the divergence does not go."""
        team, work, memory = (
            self._cells.engine.team,
            self._cells.engine.work,
            self._projection._memory,
        )
        for change in self._changes:
            change.array[...] = 0
        first, scale = team.maximum(self._sizes())
        if memory:
            self._write_excess()
            amounts = team.total([np.vdot(excess, work) for excess, _ in memory])
            self._correct(np.tensordot(amounts, [solution for _, solution in memory], 1))
        left, before = team.maximum(self._sizes())[0] if memory else first, math.inf
        is_new = memory is not None and len(memory) < _MOST_REMEMBERED and left > 1e-4 * first
        self._write_excess()
        excess, solution = (work.copy(), np.zeros(work.shape)) if is_new else (work, work)
        for _ in range(_MOST_SOLVES):
            if not _AIM * scale < left < before / 2:
                break
            self._projection._solve(work)
            self._correct(work)
            if is_new:
                solution += work
            self._write_excess()
            before, left = left, team.maximum(self._sizes())[0]
        if left > _ACCEPTED * scale:
            raise RunError(
                f"{label}: the projection did not converge: {left / first:.2g} of the divergence "
                "is left. Change the -project_ksp and -project_pc options"
            )
        if is_new and memory is not None and before < math.inf:
            size = math.sqrt(team.total(np.vdot(excess, excess)))
            memory.append((excess / size, solution / size))

    def relative_change(self) -> float:
        """The root mean square of the last change, over that of the velocity before it."""
        self._squares[:] = 0
        Loop(self._cells.piece, self._add_squares).run()
        change, velocity = self._cells.engine.team.total(self._squares)
        return math.sqrt(change / velocity) if velocity else 0.0
