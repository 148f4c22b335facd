"""Standard output and error, shared by many ranks and by PETSc."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from hoc_petsc.engines.launcher import launched_rank


def is_first_rank() -> bool:
    mpi: Any = sys.modules.get("mpi4py.MPI")
    # A warning from inside mpi4py's import finds the module half made.
    started = hasattr(mpi, "Is_finalized") and mpi.Is_initialized() and not mpi.Is_finalized()
    return launched_rank() == 0 and not (started and mpi.COMM_WORLD.Get_rank())


def say(text: str) -> None:
    if is_first_rank():
        print(text, flush=True)


def remark(text: str) -> None:
    if is_first_rank():
        print(text, file=sys.stderr, flush=True)


def reserve_for_json() -> Callable[[Any], None]:
    """Send all other output, PETSc's too, to standard error. Returns what prints the JSON."""
    sys.stdout.flush()
    output = os.dup(1)
    os.dup2(2, 1)

    def print_json(value: Any) -> None:
        with os.fdopen(output, "w") as file:
            if is_first_rank():
                print(json.dumps(value, allow_nan=False), file=file)

    return print_json


def table(heading: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns, which are also a Markdown table."""
    cells = [[str(item) for item in row] for row in (heading, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
