"""Goes through a problem's data before the first step, each rank through its own part."""

import warnings

import numpy as np

from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunWarning
from hoc_petsc.problem.files.reports import data_warnings
from hoc_petsc.problem.files.scan import scan_data
from hoc_petsc.problem.files.uses import uses_of
from hoc_petsc.problem.model import Model


def check_data(model: Model, engine: Engine) -> None:
    """Refuse gaps and damage on all ranks, warn, and leave the sums that checkpoints keep."""
    if not uses_of(model):
        return
    team = engine.team
    with team.together():
        sums, own = scan_data(model, engine.piece.indices())
        texts = data_warnings(model)
    for name, rows in sums.items():
        model.fingerprints[name] = np.column_stack([rows[:, 0], team.total(rows[:, 1:])])
    texts += team.combine(own, lambda first, second: sorted({*first, *second}))
    for text in texts if team.is_root else ():
        warnings.warn(text, RunWarning, stacklevel=1)
