"""The embedded serial engine, on scipy.sparse. It needs neither PETSc nor MPI."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from hoc_petsc.arrays import Array
from hoc_petsc.engines.blocks import BlockSolver, Link, SparseRows
from hoc_petsc.engines.engine import Engine, Poisson, Solver
from hoc_petsc.engines.linear import MatrixWeights, tridiagonal
from hoc_petsc.engines.operators import Operator, Stencil
from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.roots import NonlinearSystem, RootFinder
from hoc_petsc.engines.rows import matrix_rows, weighted_rows
from hoc_petsc.engines.scipy_roots import ScipyRoots
from hoc_petsc.engines.strips import WHOLE, Task, nothing


class _SparseOperator(Operator):
    def __init__(self, matrix: scipy.sparse.csr_matrix):
        self._matrix = matrix

    def apply(self, field: Field, out: Array, add: bool = False) -> None:
        product = (self._matrix @ field.flat).reshape(out.shape)
        out[...] = out + product if add else product


class _SparseSolver:
    """Factors the matrix of one line, and solves for all lines as its right-hand sides."""

    def __init__(self, table: Array, axis: int, work: Array):
        rows = np.repeat(np.arange(len(table)), 3)
        columns = (rows + np.tile([-1, 0, 1], len(table))) % len(table)
        matrix = scipy.sparse.csc_matrix((table.ravel(), (rows, columns)))
        self._factors = scipy.sparse.linalg.splu(matrix, permc_spec="NATURAL")
        self._lines = np.moveaxis(work, 2 - axis, 0)

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        before(WHOLE)
        sides = self._lines.reshape(len(self._lines), -1)
        self._lines[...] = self._factors.solve(sides).reshape(self._lines.shape)
        after(WHOLE)

    def close(self) -> None:
        """It holds nothing but arrays."""


class _SparsePoisson:
    def __init__(self, matrix: scipy.sparse.csr_matrix):
        self._factors = scipy.sparse.linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def solve(self, values: Array) -> None:
        values[...] = self._factors.solve(values.reshape(-1)).reshape(values.shape)

    def close(self) -> None:
        """It holds nothing but arrays."""


class _VaryingSparseSolver:
    """Factors the matrix of the whole grid."""

    def __init__(self, matrix: scipy.sparse.csr_matrix, work: Array):
        self._whole = _SparsePoisson(matrix)
        self._work = work

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        before(WHOLE)
        self._whole.solve(self._work)
        after(WHOLE)

    def close(self) -> None:
        """It holds nothing but arrays."""


class _SparseBlocks:
    def __init__(self, rows: SparseRows):
        self._rows = rows

    def set_entries(self, entries: Array) -> None:
        rows = self._rows
        matrix = scipy.sparse.csr_matrix((rows.values(entries), rows.columns, rows.starts))
        try:
            self._solve = scipy.sparse.linalg.splu(matrix.tocsc()).solve
        except RuntimeError:  # It is singular.
            self._solve = lambda given: given * np.nan

    def solve(self, values: Array) -> None:
        by_node = values.reshape(len(values), -1).T
        by_node[...] = self._solve(by_node.ravel()).reshape(by_node.shape)

    def close(self) -> None:
        """It holds nothing but arrays."""


class ScipyEngine(Engine):
    name = "scipy"

    def _assembled_operator(self, stencil: Stencil) -> Operator:
        numbering = self._numbering(0, np.intp, count_ghosts=True)
        starts, columns, entries = matrix_rows(self.piece, stencil, numbering)
        shape = self.work.size, numbering.size
        return _SparseOperator(scipy.sparse.csr_matrix((entries, columns, starts), shape))

    def _sparse(self, weights: MatrixWeights, *, ghosted_operand: bool) -> scipy.sparse.csr_matrix:
        numbering = self._numbering(0, np.intp, count_ghosts=ghosted_operand)
        starts, columns, entries = weighted_rows(self.piece, weights, numbering)
        shape = self.work.size, numbering.size if ghosted_operand else self.work.size
        return scipy.sparse.csr_matrix((entries, columns, starts), shape)

    def matrix(self, name: str, weights: MatrixWeights) -> Operator:
        return _SparseOperator(self._sparse(weights, ghosted_operand=True))

    def varying_solver(
        self, name: str, axis: int, rows: Sequence[Array], *, is_brief: bool = False
    ) -> Solver:
        if self.matrix_free:
            return self.varying_lines(axis, rows)
        matrix = self._sparse(tridiagonal(axis, rows), ghosted_operand=False)
        return _VaryingSparseSolver(matrix, self.work)

    def poisson(self, name: str, weights: MatrixWeights, *, multigrid: bool = True) -> Poisson:
        return _SparsePoisson(self._sparse(weights, ghosted_operand=False))

    def _sparse_solver(self, name: str, links: Sequence[Link]) -> BlockSolver:
        numbering = self._numbering(0, np.intp, count_ghosts=False)
        return _SparseBlocks(SparseRows(self.piece, links, numbering))

    def root_finder(self, name: str, system: NonlinearSystem, links: Sequence[Link]) -> RootFinder:
        return ScipyRoots(system, self._sparse_solver(name, links))

    def solver(self, name: str, axis: int, table: Array, *, is_brief: bool = False) -> Solver:
        if self.matrix_free:
            return self.line_solver(axis, table)
        return _SparseSolver(table, axis, self.work)
