"""Finds which model wrote some files, and says what was taken from them."""

import functools
import operator

import numpy as np

from hoc_petsc.data.models.components import ComponentChoice, check_are_speeds
from hoc_petsc.data.models.files import ModelFiles
from hoc_petsc.data.models.generic import read_generic
from hoc_petsc.data.models.layers import LayerChoice, LayeredOutput
from hoc_petsc.data.models.nemo import read_nemo
from hoc_petsc.data.models.roms import read_roms
from hoc_petsc.data.models.windows import MapWindow
from hoc_petsc.data.models.wrf import read_wrf
from hoc_petsc.data.readers.sharing import shared_out
from hoc_petsc.errors import InputError

# Each gives None for files that are not its model's.
_READERS = (read_roms, read_wrf, read_nemo, read_generic)
# Axes this many degrees from a right angle turn a flow by as much, and its speed is 1.5% off.
_MOST_SKEW = 10
_ROWS_SAMPLED = 9


def open_output(
    files: ModelFiles,
    stated: ComponentChoice,
    choice: LayerChoice,
    window: MapWindow,
    seconds: float = 1.0,
) -> LayeredOutput:
    model = next(filter(None, (read(files, stated, choice) for read in _READERS)))
    check_are_speeds(files[each.name] for each in model.velocity)
    if stated.points_east and model.face_offsets and not model.is_aligned:
        u, v = (each.name for each in model.velocity)
        raise InputError(
            f"velocity: {u} and {v} lie on the cells' faces, so they point along the grid: "
            f'write {{ x = "{u}", y = "{v}" }}'
        )
    output = LayeredOutput(model, choice, window, seconds)
    output.series = files.series
    return output


def notes_on(output: LayeredOutput) -> list[str]:
    model, (_, rows, columns) = output.model, output.shape
    names = " and ".join(each.name for each in model.velocity)
    way = "east and north, and are turned onto" if model.points_east else "along"
    way = "east and north" if model.is_aligned else f"{way} the grid"
    x, y = output.middle
    return [
        f"{model.name} output: {columns} by {rows} cells around x = {x:.6g}, y = {y:.6g}; "
        f"{output.description()}",
        f"{names} are taken to point {way}",
        f"{model.velocity[0].name} has {model.velocity[0].span()}",
        *model.notes,
    ]


def warnings_on(output: LayeredOutput) -> list[str]:
    warnings, patch = [], output.patch
    if patch.period and len(patch.columns) == patch.period:
        warnings.append(
            "the grid circles the globe, but its first and last columns are sides, and nothing "
            "passes between them: move them out of the way with window = { x = [west, east] }"
        )
    rows = np.unique(np.linspace(0, len(patch.rows) - 1, _ROWS_SAMPLED).astype(int)).tolist()
    worst, place = shared_out(
        "skew",
        rows,
        functools.partial(_worst_skew, output),
        functools.partial(max, key=operator.itemgetter(0)),
    )
    if worst > _MOST_SKEW:
        warnings.append(
            f"the grid is far from orthogonal: near {place} its axes are {worst:.0f} degrees from "
            "a right angle. The run takes them for square, so speeds and spreading are wrong "
            "there: keep away from that part, with window"
        )
    return warnings


def _worst_skew(output: LayeredOutput, row: int) -> tuple[float, str]:
    """In a row's water, and where that is. One that is too small to matter counts as 0."""
    patch = output.patch._replace(rows=output.patch.rows[row : row + 1])
    first, second = output.model.grid.directions(patch)
    skew = np.degrees(np.arcsin(np.abs(np.nan_to_num((first * second).sum(0))).clip(0, 1)))[0]
    if skew.max() <= _MOST_SKEW:
        return 0.0, ""
    cells = output.cells(slice(row, row + 1), slice(None))
    at = (skew := skew * cells.wet.max(axis=0)[0]).argmax()
    return skew[at], f"{cells.x[0, 0, at]:.6g}, {cells.y[0, 0, at]:.6g}"
