"""Our own options for a solver, which the user's override."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from hoc_petsc.errors import InputError


@contextmanager
def defaults(prefix: str, options: Mapping[str, str]) -> Iterator[None]:
    """Inner solvers read their options as late as their first solve."""
    database = PETSc.Options(prefix)
    absent = [name for name in options if prefix + name not in PETSc.Options().getAll()]
    for name in absent:
        database.setValue(name, options[name])
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc refuses the -{prefix} options: {error}") from None
    finally:
        for name in absent:
            database.delValue(name)
