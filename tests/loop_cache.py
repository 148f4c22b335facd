"""Lets the processes of a test run share the loops that they compile.

Otherwise every rank of every launch would compile the same ones again.
"""

import fcntl
from pathlib import Path

from hoc_petsc.kernels import machine_code


def share_loops(folder):
    """The first process to want a loop compiles it, while any others sleep on its file's lock."""
    unwritten = {}

    def fetch(module):
        file = Path(folder, module.name).open("a+b")  # noqa: SIM115
        fcntl.flock(file, fcntl.LOCK_EX)
        whole = Path(f"{file.name}.o")
        if whole.exists():
            file.close()
            return whole.read_bytes()
        unwritten[module.name] = file
        return None

    def keep(module, code):
        with unwritten.pop(module.name) as file:
            Path(file.name).write_bytes(code)
            Path(file.name).replace(f"{file.name}.o")

    machine_code._compiler().set_object_cache(keep, fetch)
