"""Newton's method on SciPy's GMRES, with SuperLU's factors for its preconditioner."""

import math

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from hoc_petsc.arrays import Array
from hoc_petsc.engines import roots
from hoc_petsc.engines.blocks import BlockSolver
from hoc_petsc.engines.roots import NonlinearSystem


class ScipyRoots:
    def __init__(self, system: NonlinearSystem, preconditioner: BlockSolver):
        self._system, self._preconditioner = system, preconditioner

    def _step(self, residual: Array, floor: float) -> Array | None:
        def preconditioned(vector: Array) -> Array:
            self._preconditioner.solve(moves := vector.reshape(residual.shape).copy())
            return moves

        operator = scipy.sparse.linalg.LinearOperator(
            (residual.size,) * 2,
            lambda vector: self._system.product(preconditioned(vector)).ravel(),
            dtype=float,
        )
        found, failed = scipy.sparse.linalg.gmres(
            operator,
            residual.ravel(),
            rtol=roots.LINEAR_TOLERANCE,
            atol=floor / 2,
            restart=roots.RESTART,
            maxiter=roots.MOST_LINEAR_ITERATIONS // roots.RESTART,
        )
        return None if failed else preconditioned(found)

    def solve(self, values: Array) -> str:
        for _ in range(roots.MOST_ITERATIONS):
            residual = self._system.residual(values)
            floor = roots.round_off(float(np.linalg.norm(values)), values.size)
            if not floor < (norm := np.linalg.norm(residual)) < math.inf:
                return "" if norm <= floor else "the residual is not finite"
            if (entries := self._system.linearise(values)) is not None:
                self._preconditioner.set_entries(entries)
            if (step := self._step(residual, floor)) is None:
                return "GMRES did not converge"
            values -= step
            if np.linalg.norm(step) <= roots.LEAST_STEP * np.linalg.norm(values):
                return ""
        return "Newton's method did not converge"

    def close(self) -> None:
        self._preconditioner.close()
