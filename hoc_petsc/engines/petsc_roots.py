"""Newton's method on SNES, with GMRES and a sparse matrix for its preconditioner."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from hoc_petsc.arrays import Array
from hoc_petsc.engines import roots
from hoc_petsc.engines.blocks import SparseRows
from hoc_petsc.engines.petsc_blocks import sparse_matrix
from hoc_petsc.engines.petsc_defaults import defaults
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.roots import NonlinearSystem, by_node

# Factors grow with the unknowns in a piece's cross-section, and Schwarz's iterations with the
# ranks. Beyond these, multigrid is used.
_WIDEST_FACTORED, _MOST_RANKS_FACTORED = 1100, 16
_FACTORED = {"pc_type": "asm", "pc_asm_overlap": "2", "sub_pc_type": "lu"}
# Smoothed aggregates and Chebyshev's smoother suit only symmetric matrices.
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_agg_nsmooths": "0",
    "pc_gamg_aggressive_coarsening": "0",
    "pc_gamg_reuse_interpolation": "false",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "bjacobi",
}


def _reason(kinds: Any, number: int) -> str:
    return next((name for name, value in vars(kinds).items() if value == number), str(number))


class PetscRoots:
    """Its options start with its name. It is the context of its own Jacobian's shell."""

    def __init__(
        self, name: str, system: NonlinearSystem, piece: Piece, rows: SparseRows, communicator: Any
    ):
        self._system, self._rows, self._prefix = system, rows, f"{name}_"
        self._given = np.empty((rows.fields, *piece.shape))
        self._matrix = sparse_matrix(name, rows, communicator)
        self._shell = PETSc.Mat().createPython(self._matrix.getSizes(), self, comm=communicator)
        self._shell.setUp()
        self._values, self._residual = self._matrix.createVecs()
        self._snes = snes = PETSc.SNES().create(communicator)
        snes.setOptionsPrefix(self._prefix)
        snes.setFunction(self._evaluate, self._residual)
        snes.setJacobian(self._linearise, self._shell, self._matrix)
        snes.setTolerances(rtol=0, stol=roots.LEAST_STEP, max_it=roots.MOST_ITERATIONS)
        ksp = snes.getKSP()
        ksp.setTolerances(rtol=roots.LINEAR_TOLERANCE, max_it=roots.MOST_LINEAR_ITERATIONS)
        width = rows.fields * math.prod(sorted(map(max, piece.splits))[:-1])
        is_factored = width <= _WIDEST_FACTORED and communicator.size <= _MOST_RANKS_FACTORED
        self._options = {
            "snes_linesearch_type": "basic",
            "snes_divergence_tolerance": "1e30",
            "ksp_pc_side": "right",
            "ksp_gmres_restart": str(roots.RESTART),
        } | (_FACTORED if is_factored else _MULTIGRID)
        with defaults(self._prefix, self._options):
            snes.setFromOptions()
        self._stated_floors = snes.getTolerances()[1], ksp.getTolerances()[1]

    def _array(self, vector: Any) -> Array:
        by_node(self._given)[...] = vector.array_r.reshape(-1, self._rows.fields)
        return self._given

    def _write(self, vector: Any, values: Array) -> None:
        vector.array_w.reshape(-1, self._rows.fields)[...] = by_node(values)

    def _evaluate(self, snes: Any, values: Any, out: Any) -> None:
        self._write(out, self._system.residual(self._array(values)))
        floor = roots.round_off(values.norm(), values.getSize())
        snes.setTolerances(atol=max(floor, self._stated_floors[0]))
        snes.getKSP().setTolerances(atol=max(floor / 2, self._stated_floors[1]))

    def _linearise(self, snes: Any, values: Any, shell: Any, matrix: Any) -> None:
        if (entries := self._system.linearise(self._array(values))) is not None:
            matrix.setValuesCSR(self._rows.starts, self._rows.columns, self._rows.values(entries))
            matrix.assemble()

    def mult(self, shell: Any, moves: Any, out: Any) -> None:
        self._write(out, self._system.product(self._array(moves)))

    def solve(self, values: Array) -> str:
        snes = self._snes
        self._write(self._values, values)
        with defaults(self._prefix, self._options):
            snes.solve(None, self._values)
        values[...] = self._array(self._values)
        if (
            reason := snes.getConvergedReason()
        ) == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            return "KSP_" + _reason(PETSc.KSP.ConvergedReason, snes.getKSP().getConvergedReason())
        return "" if reason > 0 else "SNES_" + _reason(PETSc.SNES.ConvergedReason, reason)

    def close(self) -> None:
        for item in self._snes, self._shell, self._matrix, self._values, self._residual:
            item.destroy()
