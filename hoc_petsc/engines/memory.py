"""Refuses a grid that cannot fit, before anything is allocated."""

import math
import os
import resource
from pathlib import Path

from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.model_grid import ModelGrid

# The arrays that a flow model adds for each field that it carries: in one layer, and in water whose
# depth changes. docs/reference/performance.md has the measured sizes that they stay below.
_FLOW_ARRAYS, _BALANCED_FLOW_ARRAYS = 12, 36


def bytes_per_node(model: Model, *, matrix_free: bool) -> int:
    """A low estimate for either scheme, so that no run that would fit is refused."""
    dimensions = len(model.axes)
    arrays = 2 + len(model.equations) * (2 + dimensions)
    if isinstance(model.grid, ModelGrid):
        each = _BALANCED_FLOW_ARRAYS if model.grid.output.has_thickness else _FLOW_ARRAYS
        arrays += each * sum(equation.carried for equation in model.equations)
    diffusing = sum(
        value > 0 for equation in model.equations for value in equation.uniform_diffusivity
    )
    matrices = 0 if matrix_free else 2 * dimensions + diffusing
    return 8 * arrays + 48 * matrices


def _host_memory() -> float:
    """The machine's memory, or the limit of the job or container if that is lower."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    try:
        groups = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        groups = []
    for _, controller, group in (line.split(":", 2) for line in groups):
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        for folder in (Path(group), *Path(group).parents) if name else ():
            try:
                limits.append(
                    float(Path(f"/sys/fs/cgroup/{controller}{folder}/{name}").read_text())
                )
            except (OSError, ValueError):
                continue
    return min(limits)


def check_memory(team: Team, model: Model, *, matrix_free: bool) -> None:
    nodes = math.prod(float(axis.nodes) for axis in model.axes)
    per_node = bytes_per_node(model, matrix_free=matrix_free)
    per_rank = nodes * per_node / team.size
    ranks = team.ranks_on_this_host()
    needed, available = ranks * per_rank, _host_memory()
    process_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if 0 <= process_limit < per_rank:
        needed, available = per_rank, process_limit
    with team.together():
        if needed > available:
            remedy = "more machines" if matrix_free else "more machines, or --matrix-free"
            key, less = "domain.cells", "fewer cells"
            if model.grid.is_curved:
                key, less = "flow", "a lower flow.refine, a flow.window"
            raise InputError(
                f"{model.origin or 'problem'}: {key}: {nodes:.3g} nodes need at least "
                f"{needed / 1e9:.3g} GB of memory here ({per_node} bytes a node), but there is "
                f"{available / 1e9:.3g} GB. Use {less}, {remedy}"
            )
