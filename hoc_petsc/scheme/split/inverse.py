"""Solves with B or H1 along one axis, boundaries included."""

from collections.abc import Mapping

from hoc_petsc.arrays import Array
from hoc_petsc.engines.strips import WHOLE, Task, nothing
from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.space import Face, Space


class Inverse:
    """Of the mean with weight `neighbour` on each side. It works in the engine's work array."""

    def __init__(
        self, space: Space, axis: int, symbol: str, neighbour: float, *, is_brief: bool = False
    ):
        self._neighbour = neighbour
        table = stencils.symmetric(space.table(stencils.mean, axis, neighbour), space.kinds[axis])
        name = space.name(symbol, [axis])
        self._solver = space.engine.solver(name, axis, table, is_brief=is_brief)
        self._solve = space.engine.logged(f"Solve {name}", self._solver.solve)
        work = space.engine.work
        self._halved = [work[f.index] for f in space.faces_of(axis, Kind.WALL, Kind.OUTFLOW)]
        self._given = [
            (face, work[face.index], work[face.next_index])
            for face in space.faces_of(axis, Kind.DIRICHLET)
        ]

    @classmethod
    def of_b(cls, space: Space, axis: int) -> "Inverse":
        return space.shared(("B", axis), lambda: cls(space, axis, "B", stencils.B_NEIGHBOUR))

    def solve(
        self,
        given: Mapping[Face, Array],
        before: Task = nothing,
        after: Task = nothing,
    ) -> list[tuple[int, float]]:
        """`given` has the solution on Dirichlet faces. The tasks are those of Solver.solve().

        Returns each such face's number, and what it adds to the solution's inner mass.
        """
        if not (self._halved or self._given):
            self._solve(before, after)
            return []
        before(WHOLE)
        for layer in self._halved:
            layer *= 0.5
        for face, layer, inside in self._given:
            layer[...] = given[face]
            inside -= self._neighbour * layer
        self._solve(nothing, after)
        return [
            (face.number, self._neighbour * face.integral(inside - layer))
            for face, layer, inside in self._given
        ]

    def close(self) -> None:
        self._solver.close()
