"""Checks that a saved time step accounts for all of each cell's water."""

from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError

# What a cell may lack, as parts of the flow through it and of the largest flow: beside the residual
# that MODFLOW saved, and where it saved none, as before its release 6.2.2.
_BEYOND_RESIDUAL, _WITHOUT_RESIDUAL = (1e-3, 1e-6), (5e-2, 1e-3)


def check_balance(grid: Any, faces: Array, others: list[Array]) -> None:
    """`others` are the records of packages and storage.

    One that was not saved would pass for storage, and so bring in the cell's own value.
    """
    count = len(grid.ia) - 1
    cells = np.repeat(np.arange(count), np.diff(grid.ia))
    is_own = cells == grid.ja
    saved = np.bincount(cells, faces * is_own, count)
    gained = np.bincount(cells, faces * ~is_own, count)
    through = np.bincount(cells, np.abs(faces) * ~is_own, count)
    for record in others:
        flows = (
            np.bincount(record["node"] - 1, record["q"], count) if record.dtype.names else record
        )
        gained, through = gained + flows, through + np.abs(flows)
    if not np.isfinite(through).all():
        raise InputError("its flows are not finite: MODFLOW's solver has failed")
    own, largest = _BEYOND_RESIDUAL if saved.any() else _WITHOUT_RESIDUAL
    lacking = np.minimum(np.abs(gained), np.abs(gained - saved))
    lacking *= lacking > own * through + largest * through.max()
    if lacking.any():
        cell = lacking.argmax()
        layer, row, column = np.add(np.unravel_index(cell, (grid.nlay, grid.nrow, grid.ncol)), 1)
        raise InputError(
            f"a flow of {-gained[cell]:.4g} into layer {layer}, row {row}, column "
            f"{column} is in none of its records, so a package did not save its flows. Add "
            "SAVE_FLOWS to the options of the model's name file, and run MODFLOW again"
        )
