"""A KSP for the lines of one axis. No option changes its answer: each is honoured or refused."""

import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from hoc_petsc.arrays import Array
from hoc_petsc.engines.strips import WHOLE, Task, nothing
from hoc_petsc.errors import InputError, RunError

_TOLERANCE = 1e-13
# A solution is accepted by its true residual: this share of the right-hand side, plus rounding.
_RESIDUAL, _ROUNDING = 1e-12, 1e-14
_LEAST_GAIN_OF_A_PASS = 5
_CONVERGED = PETSc.KSP.ConvergedReason.CONVERGED_ITS
# The solver options that neither read nor write the vectors. Any other rules out a solve in place.
_LEAVE_VECTORS_ALONE = {
    "ksp_atol",
    "ksp_converged_reason",
    "ksp_error_if_not_converged",
    "ksp_max_it",
    "ksp_rtol",
    "ksp_view",
    "ksp_view_mat",
    "ksp_view_pre",
}


class ExactLines(Protocol):
    """Solves in a work array, as Solver.solve() does."""

    hops: int

    def solve(self, before: Task, after: Task) -> None: ...


class LinePreconditioner:
    """The exact line solver as a PC. It overwrites the work array."""

    def __init__(self, lines: ExactLines, work: Array):
        self._lines = lines
        self._work = work.reshape(-1)

    def apply(self, pc: Any, given: Any, result: Any) -> None:
        self._work[:] = given.array_r
        self._lines.solve(nothing, nothing)
        result.array_w[:] = self._work

    applyTranspose = apply

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  exact tridiagonal line solver, {self._lines.hops} hop(s)\n")


class Preonly:
    """PETSc's preonly, less the reduction over all ranks in which it asks whether the PC failed."""

    def solve(self, ksp: Any, given: Any, result: Any) -> None:
        ksp.getPC().apply(given, result)
        ksp.setIterationNumber(1)
        ksp.setConvergedReason(_CONVERGED)

    def view(self, ksp: Any, viewer: Any) -> None:
        viewer.printfASCII("  type: preonly, without its global reduction\n")


class PreonlyInPlace(Preonly):
    """For two vectors on the work array, which saves the passes that would copy it."""

    def __init__(self, lines: ExactLines):
        self._solve = lines.solve
        self.before: Task = nothing
        self.after: Task = nothing

    def solve(self, ksp: Any, given: Any, result: Any) -> None:
        self._solve(self.before, self.after)
        ksp.setIterationNumber(1)
        ksp.setConvergedReason(_CONVERGED)


class KspSolver:
    """By default it applies the line solver once, in place. PETSc's options can replace either."""

    def __init__(
        self,
        matrix: Any,
        assemble: Callable[[], Any],
        lines: ExactLines,
        work: Array,
        wrap: Callable[[Array], Any],
    ):
        """`assemble` gives the matrix with stored entries; `wrap` makes a Vec of an array."""
        self._ksp = ksp = PETSc.KSP().create(matrix.getComm())
        database = PETSc.Options()
        options = _solver_options(database)
        pc_type = database.getString("pc_type", "")
        stored = assemble() if pc_type not in ("", "none") else matrix
        self._objects = [ksp, matrix, stored]
        ksp.setOperators(matrix, stored)
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-290)
        self._in_place = PreonlyInPlace(lines) if solves_in_place() else None
        if not pc_type:
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(LinePreconditioner(lines, work))
            if not database.getString("ksp_type", ""):
                ksp.setType("python")
                ksp.setPythonContext(self._in_place or Preonly())
        words = " ".join(f"-{name} {value or ''}".strip() for name, value in options.items())
        try:
            ksp.setFromOptions()
            ksp.setUp()
            if self._in_place:
                ksp.setInitialGuessNonzero(True)  # Or PETSc would zero the work array.
                self._given, self._result = wrap(work), wrap(work)
                self._objects += [self._given, self._result]
            else:
                self._checked = _CheckedSolve(ksp, matrix, work, words)
                self._objects += self._checked.vectors
                self._checked.compare_with(lines)
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses the options {words}: {_cause(error)}") from None

    def solve(self, before: Task = nothing, after: Task = nothing) -> None:
        if (context := self._in_place) is not None:
            context.before, context.after = before, after
            self._ksp.solve(self._given, self._result)
        else:
            before(WHOLE)
            self._checked.solve()
            after(WHOLE)

    def close(self) -> None:
        for item in self._objects:
            item.destroy()


class _CheckedSolve:
    """The user's KSP, run again on the true residual until that is at round-off.

    A KSP's own verdict is not enough: options can loosen its test, or switch it off.
    """

    def __init__(self, ksp: Any, matrix: Any, work: Array, options: str):
        self._ksp, self._matrix, self._options = ksp, matrix, options
        self._work = work.reshape(-1)
        first = matrix.createVecRight()
        self.vectors = [first, *(first.duplicate() for _ in range(3))]
        self._given, self._solution, self._residual, self._correction = self.vectors
        self._correction.zeroEntries()
        self._sample = np.random.default_rng(matrix.getComm().rank).uniform(-0.5, 1, work.size)
        self._given.array_w[:] = self._sample
        matrix.mult(self._given, self._residual)
        self._matrix_norm = _largest(self._residual)

    def compare_with(self, lines: ExactLines) -> None:
        """Solve once, before the run. Some options alter the matrix, and so the residual too."""
        kept = self._work.copy()
        self._work[:] = self._sample
        self.solve()
        self._work[:] = self._sample
        del self._sample
        lines.solve(nothing, nothing)
        self._residual.array_w[:] = self._work - self._solution.array_r
        self._work[:] = kept
        error = _largest(self._residual) / _largest(self._solution)
        if not error <= 1e3 * _RESIDUAL * max(self._matrix_norm, 1):
            raise self._inexact()

    def solve(self) -> None:
        given, solution, residual = self._given, self._solution, self._residual
        given.array_w[:] = residual.array_w[:] = self._work
        if not np.isfinite(given.norm(PETSc.NormType.N1)):
            self._work[:] = np.nan  # It was lost before, and the run will say when and why.
            return
        solution.zeroEntries()
        left = size = _largest(given)
        allowed = sys.float_info.min / _ROUNDING
        while left > allowed:
            residual.scale(1 / left)  # So that an absolute tolerance does not depend on units.
            self._pass()
            solution.axpy(left, self._correction)
            self._matrix.mult(solution, residual)
            residual.aypx(-1.0, given)
            before, left = left, _largest(residual)
            rounding = _ROUNDING * self._matrix_norm * _largest(solution)
            allowed = max(allowed, _RESIDUAL * size + rounding)
            gained = left <= max(before / _LEAST_GAIN_OF_A_PASS, min(allowed, size / 2))
            if not (gained and np.isfinite(residual.norm(PETSc.NormType.N1))):
                raise self._inexact()
        self._work[:] = solution.array_r

    def _pass(self) -> None:
        ksp = self._ksp
        try:
            ksp.solve(self._residual, self._correction)
        except PETSc.Error:
            if ksp.getConvergedReason() >= 0:  # Else it is -ksp_error_if_not_converged.
                raise
        if (reason := ksp.getConvergedReason()) <= 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            raise RunError(
                f"the solve with {self._matrix.getName()} did not converge "
                f"({names.get(reason, reason)} after {ksp.getIterationNumber()} iterations): "
                "change the -ksp and -pc options"
            )

    def _inexact(self) -> InputError:
        return InputError(
            f"{self._options} does not solve {self._matrix.getName()} exactly, and so would "
            "change the answer: leave these options out, or use -ksp_type gmres alone"
        )


def solves_in_place() -> bool:
    return _solver_options(PETSc.Options()).keys() <= _LEAVE_VECTORS_ALONE


def _largest(vector: Any) -> float:
    return vector.norm(PETSc.NormType.INFINITY)


def _solver_options(database: Any) -> dict[str, str]:
    """From the command line, the environment and files alike. PETSc ignores their case.

    Those with a prefix are another solver's, or else matter only once -pc_type is given.
    """
    options = {name.lower(): value for name, value in database.getAll().items()}
    return {name: value for name, value in options.items() if name.startswith(("ksp_", "pc_"))}


def _cause(error: Exception) -> str:
    """The words of a PETSc error, without its list of C functions."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines() if "() at " not in line]
    return " ".join(filter(None, lines)) or str(error)
