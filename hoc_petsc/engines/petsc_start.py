"""Starts MPI and PETSc, and refuses an installation that would give wrong answers."""

import functools
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.engines.launcher import launched_size, own_launch_only
from hoc_petsc.engines.team import MpiTeam
from hoc_petsc.errors import InputError


def is_option(argument: str) -> bool:
    """PETSc's options have one dash and a name; -1 is a value and -h is the program's own."""
    return re.fullmatch(r"-[A-Za-z]\w+(\[.*\])?", argument) is not None


def split_options(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """A command line as the program's own arguments, and PETSc's options with their values."""
    own: list[str] = []
    options: list[str] = []
    wants_value = False
    for argument in arguments:
        is_value = wants_value and not argument.startswith("--") and argument != "-h"
        (options if is_option(argument) or is_value else own).append(argument)
        wants_value = is_option(argument)
    return own, options


def _load() -> tuple[Any, Any, Any]:
    """petsc4py, its PETSc and mpi4py's MPI. Raises ImportError if one cannot be loaded."""
    import petsc4py

    # Started alone, Open MPI would fork a daemon, which is slow and which a signal can kill first.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    try:
        with own_launch_only():
            from mpi4py import MPI
    except RuntimeError as error:  # The mpi4py wheel found no MPI library.
        raise ImportError(str(error).splitlines()[0]) from None
    if "petsc4py.PETSc" not in sys.modules:
        # Some options count only at the start. PETSc's own signal handler would abort the run.
        program = sys.argv[0].lstrip("-")  # Or PETSc would take "-c" for an option.
        petsc4py.init([program, "-no_signal_handler", *split_options(sys.argv[1:])[1]])
    from petsc4py import PETSc

    return petsc4py, PETSc, MPI


@functools.cache
def start() -> MpiTeam:
    """All the ranks, once PETSc is running. Raises ImportError if it cannot be loaded."""
    petsc4py, petsc, mpi = _load()
    check_installation(petsc, _configuration(petsc4py), mpi.COMM_WORLD.Get_size(), launched_size())
    return MpiTeam(mpi.COMM_WORLD.Dup())


def describe_installation() -> dict[str, str]:
    try:
        petsc4py, petsc, mpi = _load()
    except ImportError as error:
        return {"PETSc": f"not available ({error})", "MPI": "not in use"}
    version = ".".join(map(str, petsc.Sys.getVersion()))
    types = f"{np.dtype(petsc.ScalarType)} values, {np.dtype(petsc.IntType)} indices"
    return {
        "PETSc": f"{version}, {types} ({petsc4py.get_config()['PETSC_DIR']})",
        "MPI": " ".join(mpi.Get_library_version().splitlines()[0].strip("\0").split()),
    }


def _configuration(petsc4py: Any) -> str:
    folders = petsc4py.get_config()
    header = Path(folders["PETSC_DIR"], folders["PETSC_ARCH"], "include", "petscconf.h")
    return header.read_text(errors="replace") if header.is_file() else ""


def check_installation(petsc: Any, configuration: str, mpi_size: int, launched: int) -> None:
    """`configuration` is the text of petscconf.h."""
    if np.dtype(petsc.ScalarType) != np.float64:
        kind = "complex numbers" if np.dtype(petsc.ScalarType).kind == "c" else "another precision"
        raise InputError(
            f"this PETSc was built with {kind} ({np.dtype(petsc.ScalarType)}); hoc-petsc needs "
            "--with-scalar-type=real --with-precision=double"
        )
    if re.search(r"#define PETSC_HAVE_MPIUNI\b", configuration):
        raise InputError(
            "this PETSc was built without MPI: build it again with mpicc on PATH, as "
            "scripts/setup.sh does, or use --engine scipy on one rank"
        )
    if launched > 1 and mpi_size == 1:
        raise InputError(
            f"the launcher started {launched} processes, but each thinks it is rank 0 of 1: "
            "the launcher belongs to another MPI. Use the mpiexec of the MPI that "
            "'hoc-petsc doctor' names"
        )
    if petsc.COMM_WORLD.getSize() != mpi_size:
        raise InputError("petsc4py and mpi4py use different MPI libraries: build both with one")
