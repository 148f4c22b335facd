"""The choices for a first [flow] table, and a patch to carry in it."""

import math

import numpy as np

from hoc_petsc.data.models.components import ChoiceNeeded, ComponentChoice
from hoc_petsc.data.models.files import ModelFiles
from hoc_petsc.data.models.layers import LayerChoice, LayeredOutput
from hoc_petsc.data.models.opening import open_output
from hoc_petsc.errors import InputError
from hoc_petsc.problem.grid import METRES_A_DEGREE
from hoc_petsc.problem.tables import Table

_LEAST_CELLS_ACROSS = 60
_MOST_REFINEMENT = 3


def first_choices(files: ModelFiles) -> tuple[Table, LayeredOutput]:
    """The keys but for the files' names, with the first choice wherever there is one to make."""
    velocity, layers = ComponentChoice(), LayerChoice()
    table: Table = {}
    while True:
        try:
            output = open_output(files, velocity, layers, {})
            break
        except ChoiceNeeded as need:
            if isinstance(need.example, LayerChoice):
                layers = need.example
                table["layers"] = (
                    {"index": layers.number} if layers.kind == "index" else layers.kind
                )
            else:
                velocity = need.example
                table["velocity"] = list(velocity.names)
    refine = min(math.ceil(_LEAST_CELLS_ACROSS / min(output.shape[1:])), _MOST_REFINEMENT)
    return table | {"refine": refine if refine > 1 else None}, output


def patch_in(output: LayeredOutput) -> tuple[str, float]:
    """Its formula, in the most open water, and the seconds in which it may reach a side."""
    from scipy.ndimage import distance_transform_edt

    everything = slice(None)
    cells = output.cells(everything, everything)
    if not cells.wet.any():
        raise InputError("its flow has no water in it")
    room = distance_transform_edt(np.pad(cells.wet[0], 1))[1:-1, 1:-1]
    row, column = np.unravel_index(room.argmax(), room.shape)
    x, y, *widths = (float(each[0, row, column]) for each in (cells.x, cells.y, *cells.widths))
    radii = np.full(2, max(room.max() / 4, 1.5) * max(widths))
    if output.is_geographic:
        radii /= METRES_A_DEGREE * np.array([max(math.cos(math.radians(y)), 0.01), 1])
    terms = (
        f"(({name} {'-+'[centre < 0]} {abs(centre):.7g})/{radius:.3g})**2"
        for name, centre, radius in zip("xy", (x, y), radii, strict=True)
    )
    last = len(output.model.velocity[0].series) - 1
    frames = (output.frame(each, everything, everything) for each in {0, last})
    speed = max(np.abs(each).max() for frame in frames for each in frame.velocity)
    return f"exp(-{' - '.join(terms)})", float(room.max() * min(widths) / (speed or 1))
