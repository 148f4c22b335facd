"""The PETSc engine: distributed matrices, and a KSP for every solve."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from petsc4py import PETSc

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.axis import Axis
from hoc_petsc.engines.balance import balanced
from hoc_petsc.engines.blocks import BlockSolver, Link, SparseRows
from hoc_petsc.engines.engine import Engine, Logged, Poisson, Solver
from hoc_petsc.engines.linear import MatrixWeights, tridiagonal
from hoc_petsc.engines.loops import Loop
from hoc_petsc.engines.operators import Operator, Stencil
from hoc_petsc.engines.partition import GHOSTS, Splits, partition
from hoc_petsc.engines.petsc_blocks import PetscBlocks
from hoc_petsc.engines.petsc_options import RunOptions
from hoc_petsc.engines.petsc_poisson import PetscPoisson
from hoc_petsc.engines.petsc_roots import PetscRoots
from hoc_petsc.engines.petsc_solver import ExactLines, KspSolver, solves_in_place
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.engines.roots import NonlinearSystem, RootFinder
from hoc_petsc.engines.rows import Rows, matrix_rows, weighted_rows
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.kernels.expressions import of, total
from hoc_petsc.problem.model import Model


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
    """Tridiagonal rows as a Mat without stored entries, for the Krylov methods."""

    def __init__(self, engine: Engine, axis: int, rows: Sequence[Array]):
        self._engine = engine
        self._axis = axis
        self._rows = rows

    @functools.cached_property
    def _parts(self) -> tuple[Field, Array, Loop]:
        piece = self._engine.piece
        field, out = Field(piece), np.empty(piece.shape)
        terms = (
            of(np.ascontiguousarray(row)) * of(field.data).shifted(self._axis, nodes)
            for nodes, row in zip((-1, 0, 1), self._rows, strict=True)
        )
        return field, out, Loop(piece, [(of(out), total(terms))])

    def mult(self, matrix: Any, operand: Any, result: Any) -> None:
        field, out, loop = self._parts
        field.owned[...] = operand.array_r.reshape(out.shape)
        self._engine.halo.fill(field.data, (self._axis,))
        loop.run()
        result.array_w[:] = out.reshape(-1)


class _SymmetricLoopMatrix(_LoopMatrix):
    multTranspose = _LoopMatrix.mult


class PetscEngine(Engine):
    name = "petsc"

    def __init__(self, team: Team, model: Model, *, matrix_free: bool, options: Sequence[str]):
        self._options = RunOptions(PETSc, options)
        try:
            splits = self._choose_splits(team, model.axes)
            splits = balanced(team, model, splits) if matrix_free else splits
        except (InputError, RunError):
            self._options.restore()
            raise
        self._communicator = PETSc.Comm(team.communicator)
        super().__init__(team, Piece(model.axes, splits, team.rank), matrix_free=matrix_free)
        if self._options.database.hasName("dm_view"):
            self._view_split()
        self._vectors: dict[int, Any] = {}
        self._matrices: list[Any] = []

    def _view_split(self) -> None:
        """A DMDA shows itself as it is made. No run keeps one: it takes 24 bytes a node."""
        axes, splits = self.piece.axes, self.piece.splits
        PETSc.DMDA().create(
            sizes=[axis.nodes for axis in axes],
            proc_sizes=[len(sizes) for sizes in splits],
            ownership_ranges=splits,
            boundary_type=["periodic" if axis.periodic else "ghosted" for axis in axes],
            stencil_type="box",
            stencil_width=GHOSTS,
            comm=self._communicator,
        ).destroy()

    def _choose_splits(self, team: Team, axes: Sequence[Axis]) -> Splits:
        splits = partition(axes, team.size, self._options.wanted_pieces())
        padded = math.prod(sum(sizes) + 2 * GHOSTS * len(sizes) for sizes in splits)
        largest_piece = math.prod(max(sizes) for sizes in splits)
        if max(padded, 3 ** len(axes) * largest_piece) > np.iinfo(PETSc.IntType).max:
            raise InputError("this grid needs a PETSc built --with-64-bit-indices")
        return splits

    def can_skip_tiles(self) -> bool:
        return super().can_skip_tiles() and solves_in_place()

    def vector_of(self, array: Array) -> Any:
        """The Vec that shares an array's memory, and keeps the array alive."""
        if id(array) not in self._vectors:
            self._vectors[id(array)] = self._wrap(array), array
        return self._vectors[id(array)][0]

    def _wrap(self, array: Array) -> Any:
        size = array.size, PETSc.DECIDE
        return PETSc.Vec().createWithArray(array.reshape(-1), size, comm=self._communicator)

    def _assemble(
        self, name: str, rows_of: Callable[[Array], Rows], *, ghosted_operand: bool
    ) -> Any:
        """A matrix whose rows are the grid's nodes. `rows_of` gives them for a numbering.

        Its columns are those nodes too, or their places in the ghosted arrays that fields live
        in, which saves a copy per product. PETSc fetches other ranks' values in both cases.
        """
        width = math.prod(self.piece.padded_shape if ghosted_operand else self.piece.shape)
        first = self.team.communicator.exscan(width) or 0
        numbering = self._numbering(first, PETSc.IntType, count_ghosts=ghosted_operand)
        rows = rows_of(numbering)
        sizes = (self.work.size, PETSc.DECIDE), (width, PETSc.DECIDE)
        blocks = rows if self.team.size == 1 else _own_and_others(*rows, first, width)
        matrix = PETSc.Mat().createAIJWithArrays(sizes, blocks, comm=self._communicator)
        matrix.setName(name)
        return matrix

    def _assembled_operator(self, stencil: Stencil) -> Operator:
        rows = functools.partial(matrix_rows, self.piece, stencil)
        self._matrices.append(self._assemble(stencil.name, rows, ghosted_operand=True))
        return _MatrixOperator(self._matrices[-1], self)

    def matrix(self, name: str, weights: MatrixWeights) -> Operator:
        rows = functools.partial(weighted_rows, self.piece, weights)
        self._matrices.append(self._assemble(name, rows, ghosted_operand=True))
        return _MatrixOperator(self._matrices[-1], self)

    def solver(self, name: str, axis: int, table: Array, *, is_brief: bool = False) -> Solver:
        rows = [oriented(column, axis) for column in table[self.piece.ranges[axis]].T]
        lines = self.line_solver(axis, table)
        return self._ksp(name, axis, rows, lines, _SymmetricLoopMatrix, is_brief=is_brief)

    def varying_solver(
        self, name: str, axis: int, rows: Sequence[Array], *, is_brief: bool = False
    ) -> Solver:
        lines = self.varying_lines(axis, rows)
        return self._ksp(name, axis, rows, lines, _LoopMatrix, is_brief=is_brief)

    def _ksp(
        self,
        name: str,
        axis: int,
        rows: Sequence[Array],
        lines: ExactLines,
        without_entries: type[_LoopMatrix],
        *,
        is_brief: bool = False,
    ) -> Solver:
        entries = functools.partial(weighted_rows, self.piece, tridiagonal(axis, rows))
        assemble = functools.cache(lambda: self._assemble(name, entries, ghosted_operand=False))
        if self.matrix_free or is_brief:
            sizes = ((self.work.size, PETSc.DECIDE),) * 2
            context = without_entries(self, axis, rows)
            matrix = PETSc.Mat().createPython(sizes, context, comm=self._communicator)
            matrix.setUp()
            matrix.setName(name)
        else:
            matrix = assemble()
        return KspSolver(matrix, assemble, lines, self.work, self._wrap)

    def poisson(self, name: str, weights: MatrixWeights, *, multigrid: bool = True) -> Poisson:
        rows = functools.partial(weighted_rows, self.piece, weights)
        matrix = self._assemble(name, rows, ghosted_operand=False)
        return PetscPoisson(matrix, self.piece, multigrid=multigrid)

    def _sparse_rows(self, links: Sequence[Link]) -> SparseRows:
        first = self.team.communicator.exscan(self.work.size) or 0
        numbering = self._numbering(first, PETSc.IntType, count_ghosts=False)
        return SparseRows(self.piece, links, numbering)

    def _sparse_solver(self, name: str, links: Sequence[Link]) -> BlockSolver:
        return PetscBlocks(name, self._sparse_rows(links), self._communicator)

    def root_finder(self, name: str, system: NonlinearSystem, links: Sequence[Link]) -> RootFinder:
        return PetscRoots(name, system, self.piece, self._sparse_rows(links), self._communicator)

    def logged(self, phase: str, action: Logged) -> Logged:
        if not self._options.logging:
            return action
        event = PETSc.Log.Event(phase)

        def timed(*arguments: Any) -> Any:
            with event:
                return action(*arguments)

        return cast(Logged, timed)

    def unused_options(self) -> list[str]:
        return self._options.unused()

    def traffic(self) -> Counter[str]:
        """PETSc counts its own share only under -log_view, and halves each message and byte.

        Its reductions are left out, since it misses them under MPICH.
        """
        traffic = super().traffic()
        if self._options.logging:
            counts = PETSc.Log.Event("Step").getPerfInfo()
            traffic["messages"] += round(counts["numMessages"] / 2)
            traffic["bytes"] += round(counts["messageLength"] / 2)
        return traffic

    def close(self) -> None:
        super().close()
        for item in [*self._matrices, *(pair[0] for pair in self._vectors.values())]:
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
