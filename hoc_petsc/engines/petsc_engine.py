"""The PETSc engine: a DMDA, distributed matrices, and a KSP for every solve."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from petsc4py import PETSc

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.engines.engine import Action, Engine, Solver
from hoc_petsc.engines.operators import LoopOperator, Operator, Stencil, matrix_rows
from hoc_petsc.engines.partition import GHOSTS, Splits, partition
from hoc_petsc.engines.petsc_options import RunOptions
from hoc_petsc.engines.petsc_solver import KspSolver
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError
from hoc_petsc.problem.model import Axis


class _MatrixOperator(Operator):
    def __init__(self, matrix: Any, engine: "PetscEngine"):
        self._matrix = matrix
        self._vector = engine.vector_of

    def apply(self, field: Field, out: Array, add: bool = False) -> None:
        operand, result = self._vector(field.data), self._vector(out)
        if add:
            self._matrix.multAdd(operand, result, result)
        else:
            self._matrix.mult(operand, result)


class _LoopMatrix:
    """A symmetric stencil as a Mat without stored entries, for the Krylov methods."""

    def __init__(self, engine: Engine, stencil: Stencil):
        self._piece = engine.piece
        self._operator = LoopOperator(engine.piece, engine.halo, stencil)

    @functools.cached_property
    def _field(self) -> Field:
        return Field(self._piece)

    def mult(self, matrix: Any, operand: Any, result: Any) -> None:
        self._field.owned[...] = operand.array_r.reshape(self._piece.shape)
        self._operator.apply(self._field, result.array_w.reshape(self._piece.shape))

    multTranspose = mult


class PetscEngine(Engine):
    name = "petsc"

    def __init__(
        self, team: Team, axes: Sequence[Axis], *, matrix_free: bool, options: Sequence[str]
    ):
        self._options = RunOptions(PETSc, options)
        try:
            splits = self._choose_splits(team, axes)
        except InputError:
            self._options.restore()
            raise
        self._logging = self._options.database.hasName("log_view")
        if self._logging:
            PETSc.Log.begin()
        self._grid = PETSc.DMDA().create(
            sizes=[axis.nodes for axis in axes],
            proc_sizes=[len(sizes) for sizes in splits],
            ownership_ranges=splits,
            boundary_type=["periodic" if axis.periodic else "ghosted" for axis in axes],
            stencil_type="box",
            stencil_width=GHOSTS,
            comm=team.communicator,
        )
        self._communicator = self._grid.getComm()
        owned = self._grid.getOwnershipRanges()
        piece = Piece(axes, tuple(tuple(sizes.tolist()) for sizes in owned), team.rank)
        super().__init__(team, piece, matrix_free=matrix_free)
        self._vectors: dict[int, Any] = {}
        self._matrices: list[Any] = []

    def _choose_splits(self, team: Team, axes: Sequence[Axis]) -> Splits:
        wanted = [self._options.database.getString(f"da_processors_{n}", "0") for n in AXIS_NAMES]
        if not all(count.isdecimal() for count in wanted):
            raise InputError("-da_processors_x, _y and _z take whole numbers")
        splits = partition(axes, team.size, [int(count) for count in wanted])
        padded = math.prod(sum(sizes) + 2 * GHOSTS * len(sizes) for sizes in splits)
        largest_piece = math.prod(max(sizes) for sizes in splits)
        if max(padded, 3 ** len(axes) * largest_piece) > np.iinfo(PETSc.IntType).max:
            raise InputError("this grid needs a PETSc built --with-64-bit-indices")
        return splits

    def vector_of(self, array: Array) -> Any:
        """The Vec that shares an array's memory, and keeps the array alive."""
        if id(array) not in self._vectors:
            self._vectors[id(array)] = self._wrap(array), array
        return self._vectors[id(array)][0]

    def _wrap(self, array: Array) -> Any:
        size = array.size, PETSc.DECIDE
        return PETSc.Vec().createWithArray(array.reshape(-1), size, comm=self._communicator)

    def _assemble(self, stencil: Stencil, *, ghosted_operand: bool) -> Any:
        """A matrix whose rows are the DMDA's nodes.

        Its columns are those nodes too, or their places in the ghosted arrays that fields live
        in, which saves a copy per product. PETSc fetches other ranks' values in both cases.
        """
        width = math.prod(self.piece.padded_shape if ghosted_operand else self.piece.shape)
        first = self.team.communicator.exscan(width) or 0
        numbering = self._numbering(first, PETSc.IntType, count_ghosts=ghosted_operand)
        rows = _merged(*matrix_rows(self.piece, stencil, numbering))
        sizes = (self.work.size, PETSc.DECIDE), (width, PETSc.DECIDE)
        blocks = rows if self.team.size == 1 else _own_and_others(*rows, first, width)
        matrix = PETSc.Mat().createAIJWithArrays(sizes, blocks, comm=self._communicator)
        matrix.setName(stencil.name)
        return matrix

    def _assembled_operator(self, stencil: Stencil) -> Operator:
        self._matrices.append(self._assemble(stencil, ghosted_operand=True))
        return _MatrixOperator(self._matrices[-1], self)

    def solver(self, name: str, axis: int, table: Array) -> Solver:
        stencil = Stencil(name, [{axis: table}])
        assemble = functools.cache(lambda: self._assemble(stencil, ghosted_operand=False))
        if self.matrix_free:
            sizes = ((self.work.size, PETSc.DECIDE),) * 2
            context = _LoopMatrix(self, stencil)
            matrix = PETSc.Mat().createPython(sizes, context, comm=self._communicator)
            matrix.setUp()
            matrix.setName(name)
        else:
            matrix = assemble()
        return KspSolver(matrix, assemble, self.line_solver(axis, table), self.work, self._wrap)

    def logged(self, phase: str, action: Action) -> Action:
        if not self._logging:
            return action
        event = PETSc.Log.Event(phase)

        def timed(*arguments: Any) -> Any:
            with event:
                return action(*arguments)

        return cast(Action, timed)

    def unused_options(self) -> list[str]:
        return self._options.unused()

    def traffic(self) -> Counter[str]:
        """PETSc counts its own share only under -log_view, and halves each message and byte."""
        traffic = super().traffic()
        if self._logging:
            counts = PETSc.Log.Event("Step").getPerfInfo()
            traffic["messages"] += round(counts["numMessages"] / 2)
            traffic["bytes"] += round(counts["messageLength"] / 2)
            traffic["reductions"] += round(counts["numReductions"])
        return traffic

    def close(self) -> None:
        for item in [*self._matrices, *(pair[0] for pair in self._vectors.values()), self._grid]:
            item.destroy()
        self._options.restore()


def _own_and_others(starts: Array, columns: Array, entries: Array, first: int, width: int) -> Any:
    """CSR rows as the two blocks of a parallel matrix, which PETSc then need not copy."""
    own = (columns >= first) & (columns < first + width)
    foreign = np.flatnonzero(~own)
    before = np.searchsorted(foreign, starts).astype(starts.dtype)
    return (
        (starts - before, columns[own] - first, entries[own]),
        (before, columns[foreign], entries[foreign]),
    )


def _merged(starts: Array, columns: Array, entries: Array) -> tuple[Array, Array, Array]:
    """CSR rows as PETSc needs them: columns in order, none twice."""
    import scipy.sparse

    matrix = scipy.sparse.csr_matrix((entries, columns, starts), copy=False)
    matrix.sum_duplicates()
    return matrix.indptr, matrix.indices, matrix.data
