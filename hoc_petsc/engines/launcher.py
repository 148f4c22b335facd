"""What mpiexec or srun told this process, read without MPI."""

import os
from pathlib import Path

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")


def _first(names: tuple[str, ...], default: int) -> int:
    values = [os.environ.get(name, "") for name in names]
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_rank() -> int:
    return _first(_RANKS, 0)


def launched_size() -> int:
    """How many processes the launcher started. If it does not say, the fewest there can be."""
    return _first(_SIZES, launched_rank() + 1)


def launcher_has_terminal() -> bool:
    """Whether mpiexec, which gives its ranks pipes, itself shows errors on a terminal (Linux)."""
    if not any(name in os.environ for name in _RANKS):
        return False
    process = os.getppid()
    try:
        for _ in range(3):
            folder = Path(f"/proc/{process}")
            if (
                (folder / "comm")
                .read_text()
                .startswith(("mpiexec", "mpirun", "prterun", "orterun"))
            ):
                return os.readlink(folder / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        pass
    return False
