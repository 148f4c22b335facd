"""Counts a process's collective calls, whoever makes them, by MPI's profiling interface (Linux).

PETSc's own log will not do: with an MPI 4 library, such as MPICH, it reduces by MPI_Allreduce_c,
which it does not count.
"""

import ctypes
import functools
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from benchmarks.processes import on_ranks

_OPERATIONS = (
    *("allreduce", "reduce", "reduce_scatter", "reduce_scatter_block", "scan", "exscan"),
    *("barrier", "bcast", "allgather", "allgatherv", "gather", "gatherv", "scatter", "scatterv"),
    *("alltoall", "alltoallv", "alltoallw"),
)
# No collective has more, and each is passed as a word. So no MPI headers are needed.
_ARGUMENTS = "a, b, c, d, e, f, g, h, i, j"


@functools.cache
def _mpi_library() -> str:
    maps = "from mpi4py import rc; rc.initialize = False; from mpi4py import MPI\n"
    maps += "print(open('/proc/self/maps').read())"
    loaded = subprocess.check_output([sys.executable, "-c", maps], text=True)
    return re.findall(r"/.*/libmpi(?:ch)?\.so.*", loaded)[0]


def _build_counter(folder: Path) -> Path:
    library, counter = _mpi_library(), folder / "collectives.so"
    stems = [stem for each in _OPERATIONS for stem in (each.capitalize(), f"I{each}")]
    names = [f"MPI_{stem}{large}" for stem in stems for large in ("", "_c")]
    words = ", ".join(f"long {name}" for name in _ARGUMENTS.split(", "))
    lines = ["long collectives;"]
    for name in names:
        if hasattr(ctypes.CDLL(library), f"P{name}"):
            lines.append(f"int P{name}({words});")
            lines.append(f"int {name}({words}) {{ collectives++; return P{name}({_ARGUMENTS}); }}")
    command = ["cc", "-shared", "-fPIC", "-o", counter, "-x", "c", "-", "-x", "none", library]
    command.append(f"-Wl,-rpath,{os.path.dirname(library)}")
    subprocess.run(command, input="\n".join(lines), text=True, check=True)
    return counter


def on_counted_ranks(
    ranks: int, function: Callable[[Any], Any], inputs: Iterable[Any], time_out: float | None = 300
) -> Any:
    """As on_ranks(), for a function that calls collectives_so_far(). It needs a C compiler."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {"LD_PRELOAD": str(_build_counter(Path(folder)))}
        return on_ranks(ranks, function, inputs, time_out, environment=environment)


def collectives_so_far() -> int:
    return ctypes.c_long.in_dll(ctypes.CDLL(None), "collectives").value
