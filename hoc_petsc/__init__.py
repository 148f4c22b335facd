"""A fourth-order, bound-preserving, conservative solver for u_t + div F(u) = nu lap u + S.

The names below are the public interface. Everything else may change.
"""

from hoc_petsc.errors import InputError, RunError, RunWarning
from hoc_petsc.problem.statement import Problem, load
from hoc_petsc.simulation.result import Result
from hoc_petsc.simulation.running import run
from hoc_petsc.version import VERSION as __version__

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "RunError",
    "RunWarning",
    "__version__",
    "load",
    "run",
]
