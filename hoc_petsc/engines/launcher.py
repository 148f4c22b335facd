"""What mpiexec or srun told this process, read without MPI."""

import os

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
