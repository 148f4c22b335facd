"""Conjugate gradients for a Poisson problem on the whole grid, with exact factors or multigrid."""

import math
from typing import Any

from petsc4py import PETSc

from hoc_petsc.arrays import Array
from hoc_petsc.engines.petsc_defaults import defaults
from hoc_petsc.engines.piece import Piece

_TOLERANCE, _MOST_ITERATIONS = 1e-7, 2000
# Up to so many nodes, and so many in a cross-section, factors are the faster. Each rank factors
# the whole matrix, while the other methods share their work.
_MOST_FACTORED, _WIDEST_FACTORED = 100_000, 400
# A pivot is as small as the cells' volumes are, in whatever units.
_FACTORED = {"pc_type": "lu", "pc_factor_zeropivot": "0"}


def _preconditioner(piece: Piece, ranks: int, *, multigrid: bool) -> dict[str, str]:
    nodes = math.prod(piece.grid_shape)
    if nodes * ranks**2 > _MOST_FACTORED or nodes / max(piece.grid_shape) > _WIDEST_FACTORED:
        return {"pc_type": "gamg" if multigrid else "jacobi"}
    inner = {f"redundant_{name}": value for name, value in _FACTORED.items()}
    return _FACTORED if ranks == 1 else {"pc_type": "redundant"} | inner


class PetscPoisson:
    """Its options start with the matrix's name. The caller checks the true residual."""

    def __init__(self, matrix: Any, piece: Piece, *, multigrid: bool):
        self._matrix = matrix
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(matrix.getComm())
        ksp.setOptionsPrefix(prefix := f"{matrix.getName()}_")
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-290, max_it=_MOST_ITERATIONS)
        with defaults(prefix, _preconditioner(piece, matrix.getComm().size, multigrid=multigrid)):
            ksp.setFromOptions()
            ksp.setUp()
        self._result, self._given = matrix.createVecs()

    def solve(self, values: Array) -> None:
        self._given.array_w[:] = values.reshape(-1)
        self._result.zeroEntries()
        self._ksp.solve(self._given, self._result)
        values[...] = self._result.array_r.reshape(values.shape)

    def close(self) -> None:
        for item in self._ksp, self._matrix, self._result, self._given:
            item.destroy()
