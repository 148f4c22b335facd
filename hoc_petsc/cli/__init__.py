"""The command line."""

from hoc_petsc.cli.dispatch import main, run2d

__all__ = ["main", "run2d"]
