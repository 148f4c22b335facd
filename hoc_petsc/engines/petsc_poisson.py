"""Conjugate gradients with algebraic multigrid, for a Poisson problem on the whole grid."""

from typing import Any

from petsc4py import PETSc

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError

_TOLERANCE, _MOST_ITERATIONS = 1e-7, 2000


class PetscPoisson:
    """Its options start with the matrix's name. The caller checks the true residual."""

    def __init__(self, matrix: Any, *, multigrid: bool):
        self._matrix = matrix
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(matrix.getComm())
        ksp.setOptionsPrefix(prefix := f"{matrix.getName()}_")
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("gamg" if multigrid else "jacobi")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-290, max_it=_MOST_ITERATIONS)
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses the -{prefix} options: {error}") from None
        self._result, self._given = matrix.createVecs()

    def solve(self, values: Array) -> None:
        self._given.array_w[:] = values.reshape(-1)
        self._result.zeroEntries()
        self._ksp.solve(self._given, self._result)
        values[...] = self._result.array_r.reshape(values.shape)

    def close(self) -> None:
        for item in self._ksp, self._matrix, self._result, self._given:
            item.destroy()
