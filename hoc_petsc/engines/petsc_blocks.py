"""GMRES, for a sparse matrix that need not be symmetric."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from hoc_petsc.arrays import Array
from hoc_petsc.engines.blocks import SparseRows
from hoc_petsc.engines.petsc_defaults import defaults

_TOLERANCE, _RESTART, _MOST_ITERATIONS = 1e-8, 50, 500
# After a solve that takes so many, multigrid is worth its set-up.
_MULTIGRID_FROM = 150


def sparse_matrix(name: str, rows: SparseRows, communicator: Any) -> Any:
    matrix = PETSc.Mat().create(communicator)
    matrix.setSizes(((rows.size, PETSc.DECIDE),) * 2, bsize=rows.fields)
    matrix.setType("aij")
    matrix.setPreallocationCSR((rows.starts, rows.columns, np.ones(len(rows.columns))))
    matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
    matrix.setName(name)
    return matrix


class PetscBlocks:
    """Its options start with its name. By default each rank factors its block incompletely."""

    def __init__(self, name: str, rows: SparseRows, communicator: Any):
        self._rows, self._prefix = rows, f"{name}_"
        self._matrix = sparse_matrix(name, rows, communicator)
        self._result, self._given = self._matrix.createVecs()
        self._ksp = self._new_ksp("ilu" if communicator.size == 1 else "asm")

    def _new_ksp(self, preconditioner: str) -> Any:
        ksp = PETSc.KSP().create(self._matrix.getComm())
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self._matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(_RESTART)
        ksp.getPC().setType(preconditioner)
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-290, max_it=_MOST_ITERATIONS)
        with defaults(self._prefix, {}):
            ksp.setFromOptions()
        self._preconditioner = preconditioner
        return ksp

    def set_entries(self, entries: Array) -> None:
        rows = self._rows
        self._matrix.setValuesCSR(rows.starts, rows.columns, rows.values(entries))
        self._matrix.assemble()

    def solve(self, values: Array) -> None:
        by_node = values.reshape(len(values), -1).T
        self._given.array_w.reshape(by_node.shape)[...] = by_node
        self._ksp.solve(self._given, self._result)
        by_node[...] = self._result.array_r.reshape(by_node.shape)
        if self._ksp.getIterationNumber() > _MULTIGRID_FROM and self._preconditioner != "gamg":
            self._ksp.destroy()
            self._ksp = self._new_ksp("gamg")

    def close(self) -> None:
        for item in self._ksp, self._matrix, self._result, self._given:
            item.destroy()
