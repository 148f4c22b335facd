"""A high-order, bound-preserving, conservative solver for convection-dominated transport.

The names below are the public interface, with `__version__`. Everything else may change.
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
