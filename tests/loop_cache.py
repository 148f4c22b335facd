"""Lets the processes of a test run take turns at a loop that the disk lacks.

Otherwise every rank of a launch would compile it at once, on the same few cores.
"""

import fcntl
from pathlib import Path

from hoc_petsc.kernels import machine_code

_stored_or_compiled = machine_code._stored_or_compiled


def share_loops(folder):
    def in_turn(text, key):
        with Path(folder, key[:2]).open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return _stored_or_compiled(text, key)

    machine_code._stored_or_compiled = in_turn
