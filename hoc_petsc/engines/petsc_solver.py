"""A KSP for the lines of one axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from hoc_petsc.arrays import Array
from hoc_petsc.engines.line_solver import LineSolver
from hoc_petsc.engines.strips import WHOLE, Task, nothing
from hoc_petsc.errors import InputError, RunError

_TOLERANCE = 1e-13


class LinePreconditioner:
    """The exact line solver as a PC."""

    def __init__(self, lines: LineSolver, work: Array):
        self._lines = lines
        self._work = work.reshape(-1)
        self.in_place = False
        self.tasks: tuple[Task, Task] = nothing, nothing

    def apply(self, pc: Any, given: Any, result: Any) -> None:
        if self.in_place:
            self._lines.solve(*self.tasks)
            return
        self._work[:] = given.array_r
        self._lines.solve()
        result.array_w[:] = self._work

    applyTranspose = apply

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  exact tridiagonal line solver, {self._lines.hops} hop(s)\n")


class Preonly:
    """PETSc's preonly, less the reduction over all ranks in which it asks whether the PC failed."""

    def __init__(self, pc: Any):
        self._apply = pc.apply

    def solve(self, ksp: Any, given: Any, result: Any) -> None:
        self._apply(given, result)
        ksp.setIterationNumber(1)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def view(self, ksp: Any, viewer: Any) -> None:
        viewer.printfASCII("  type: preonly, without its global reduction\n")


class KspSolver:
    """By default it applies the line solver once, in place. PETSc's options can replace either."""

    def __init__(
        self,
        matrix: Any,
        assemble: Callable[[], Any],
        lines: LineSolver,
        work: Array,
        wrap: Callable[[Array], Any],
    ):
        """`assemble` gives the matrix with stored entries; `wrap` makes a Vec of an array."""
        self._name = matrix.getName()
        self._work = work.reshape(-1)
        self._ksp = ksp = PETSc.KSP().create(matrix.getComm())
        options = PETSc.Options()
        pc_type = options.getString("pc_type", "")
        stored = assemble() if pc_type not in ("", "none") else matrix
        self._objects = [ksp, matrix, stored]
        ksp.setOperators(matrix, stored)
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-290)
        self._preconditioner = preconditioner = LinePreconditioner(lines, work)
        self._direct = not pc_type and not options.hasName("ksp_type")
        if not pc_type:
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(preconditioner)
        if self._direct:
            ksp.setType("python")
            ksp.setPythonContext(Preonly(ksp.getPC()))
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses the solver options: {_cause(error)}") from None
        if self._direct:
            # Two vectors on one array save a pass over memory; PETSc must then not zero the result.
            preconditioner.in_place = True
            ksp.setInitialGuessNonzero(True)
            self._given, self._result = wrap(work), wrap(work)
        else:
            self._result, self._given = matrix.createVecs()
        self._objects += [self._given, self._result]
        if ksp.getType() in ("preonly", "none") and pc_type:
            self._check_exact(matrix, pc_type)

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        if self._direct:
            self._preconditioner.tasks = before, after
            self._ksp.solve(self._given, self._result)
        else:
            before(WHOLE)
            self._iterate()
            after(WHOLE)

    def _iterate(self) -> None:
        self._given.array_w[:] = self._work
        self._ksp.solve(self._given, self._result)
        reason = self._ksp.getConvergedReason()
        if reason > 0:
            self._work[:] = self._result.array_r
        elif np.isfinite(self._given.norm(PETSc.NormType.N1)):
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            raise RunError(
                f"the solve with {self._name} did not converge ({names.get(reason, reason)} after "
                f"{self._ksp.getIterationNumber()} iterations): change the -ksp and -pc options"
            )
        else:  # The solution was lost before this solve, and the run will say when and why.
            self._work[:] = np.nan

    def _check_exact(self, matrix: Any, pc_type: str) -> None:
        """preonly calls any preconditioner's answer converged, so test it once."""
        self._given.array_w[:] = np.random.default_rng(0).random(self._work.size)
        self._ksp.solve(self._given, self._result)
        residual = self._given.duplicate()
        self._objects.append(residual)
        matrix.mult(self._result, residual)
        residual.axpy(-1.0, self._given)
        if not residual.norm() <= 1e3 * _TOLERANCE * self._given.norm():
            raise InputError(
                f"-ksp_type preonly with -pc_type {pc_type} does not solve {self._name} exactly: "
                "choose an iterative -ksp_type, such as cg"
            )

    def close(self) -> None:
        for item in self._objects:
            item.destroy()


def _cause(error: Exception) -> str:
    """The words of a PETSc error, without its list of C functions."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines() if "() at " not in line]
    return " ".join(filter(None, lines)) or str(error)
