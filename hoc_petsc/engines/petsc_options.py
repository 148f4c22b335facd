"""Puts one run's options into PETSc's options database, and takes them out again."""

import ctypes
import sys
from collections.abc import Sequence
from typing import Any

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.engines.petsc_start import is_option, split_options
from hoc_petsc.errors import InputError

# PETSc reads these only as the process ends.
_READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "objects_dump", "citations", "mpi_")


class RunOptions:
    """The options given to a run, after those on the script's command line."""

    def __init__(self, petsc: Any, given: Sequence[str]):
        self._given = given
        self._extension = petsc.__file__
        self.database = petsc.Options()
        self._before: dict[str, str | None] = {}
        values: dict[str, str | None] = {}
        name = None
        for argument in [*split_options(sys.argv[1:])[1], *given]:
            if is_option(argument):
                name = argument[1:]
                values[name] = None
            elif name is None:
                raise InputError(f"'{argument}' is not a PETSc option, such as -ksp_type cg")
            else:
                values[name], name = argument, None
        present = self.database.getAll()
        for name, value in values.items():
            self._before[name] = present.get(name)
            self.database.setValue(name, value)
        self.logging = self.database.hasName("log_view")
        if self.logging:
            petsc.Log.begin()

    def wanted_pieces(self) -> list[int]:
        """Along each axis, or 0 where the user leaves it open."""
        wanted = [self.database.getString(f"da_processors_{name}", "0") for name in AXIS_NAMES]
        if not all(count.isdecimal() for count in wanted):
            raise InputError("-da_processors_x, _y and _z take whole numbers")
        return [int(count) for count in wanted]

    def unused(self) -> list[str]:
        names = [name for name in self.database.getAll() if not name.startswith(_READ_AT_EXIT)]
        unused = [f"-{name}" for name in names if not self._is_used(name)]
        # On a script's command line, a word without '_' is more likely the script's own flag.
        return [option for option in unused if "_" in option or option in self._given]

    def _is_used(self, name: str) -> bool:
        if hasattr(self.database, "used"):
            return self.database.used(name)
        # An older petsc4py lacks the method, but the library that it links has the function.
        used, library = ctypes.c_int(), ctypes.CDLL(self._extension)
        library.PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
        return bool(used.value)

    def restore(self) -> None:
        for name, value in self._before.items():
            if value is not None:
                self.database.setValue(name, value or None)
            elif not name.startswith(_READ_AT_EXIT):
                self.database.delValue(name)
