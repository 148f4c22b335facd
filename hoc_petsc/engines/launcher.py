"""What mpiexec or srun told this process, read without MPI."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun")
_THEIR_DAEMONS = ("hydra", "orted", "prted")
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish")
# By these an MPI library finds the other tasks of a Slurm step.
_STEP_VARIABLES = ("SLURM_", "PMI_", "PMIX_")


def _first(names: tuple[str, ...], default: int) -> int:
    values = [os.environ.get(name, "") for name in names]
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_rank() -> int:
    return _first(_RANKS, 0)


def launched_size() -> int:
    """How many processes the launcher started. If it does not say, the fewest there can be."""
    if _is_typed_into_srun_shell():
        return 1
    # With --pty, the count is of the shells that srun started, not of what is run from the first.
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    from_shell = "SLURM_PTY_PORT" in os.environ and not is_task and launched_rank() == 0
    return _first(_SIZES if from_shell else (*_SIZES, "SLURM_STEP_NUM_TASKS"), launched_rank() + 1)


@contextmanager
def own_launch_only() -> Iterator[None]:
    """While MPI starts, hide a Slurm step that this process is no task of.

    MPI would else wait for that step's other tasks for ever, or abort.
    """
    inherited = _STEP_VARIABLES if _is_typed_into_srun_shell() else ()
    hidden = {name: os.environ.pop(name) for name in [*os.environ] if name.startswith(inherited)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def launcher_has_terminal() -> bool:
    """Whether mpiexec, which gives its ranks pipes, itself shows errors on a terminal (Linux)."""
    if not any(name in os.environ for name in _RANKS):
        return False
    for folder, name in itertools.islice(_ancestors(), 3):
        if name.startswith(_LAUNCHERS):
            return _is_terminal(folder / "fd/2")
    return False


def _is_typed_into_srun_shell() -> bool:
    """Whether this process comes from the prompt of `srun --pty bash`, with no launcher between."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    for folder, name in _ancestors():
        if name.startswith(_LAUNCHERS + _THEIR_DAEMONS):
            return False
        if folder.name == os.environ.get("SLURM_TASK_PID"):
            arguments = _text(folder / "cmdline").split("\0")[1:-1]
            has_script = not all(each.startswith("-") for each in arguments)
            return name in _SHELLS and not has_script and _is_terminal(folder / "fd/0")
    return False


def _ancestors() -> Iterator[tuple[Path, str]]:
    """The folder in /proc and the name of each, nearest first. None where there is no /proc."""
    process = str(os.getppid())
    while status := _text(Path("/proc", process, "stat")):
        head, _, tail = status.rpartition(")")
        yield Path("/proc", process), head.partition("(")[2]
        process = tail.split()[1]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _is_terminal(descriptor: Path) -> bool:
    try:
        return os.readlink(descriptor).startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
