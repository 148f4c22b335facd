"""The sums by which a checkpoint knows a flow model's cells and frames, as it knows other data."""

from collections.abc import Iterable

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.readers.formats import holding_open
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import at
from hoc_petsc.formulas.quantities import around
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.model_grid import ModelGrid


def flow_fingerprints(team: Team, piece: Piece, model: Model) -> dict[str, Array]:
    """Each rank reads the model's cells that begin in its piece, in each frame that the run needs.

    A fingerprint has rows of a time, a weighted sum of the values then, and the sum of their sizes.
    """
    grid = model.grid
    if not isinstance(grid, ModelGrid):
        return {}
    times = grid.frame_times
    frames = np.arange(len(times))[around(times, model.start, model.end)]
    block = [
        slice(-(-own.start // parts), -(-own.stop // parts))
        for own, parts in zip(piece.ranges[1::-1], grid.parts[::-1], strict=True)
    ]
    layers, rows, columns = np.ogrid[(slice(grid.output.shape[0]), *block)]
    # They have no symmetry, so that data that are turned or moved have another sum.
    phases = 0.7 * columns + 1.1 * rows + 1.7 * layers

    def sums_of(arrays: Iterable[Array | None]) -> Array:
        parts = [
            np.ravel(values * (1.5 + np.sin(phases + number)))
            for number, values in enumerate(arrays)
            if values is not None
        ]
        return np.sum([[part.sum(), np.abs(part).sum()] for part in parts], axis=0)

    sums = np.zeros((1 + len(frames), 2))
    with team.together(), at("flow.file"), holding_open():
        if phases.size:
            cells = grid.output.cells(*block)
            sums[0] = sums_of([cells.x, cells.y, *cells.widths, cells.wet, cells.heights])
            for row, number in enumerate(frames.tolist(), 1):
                sums[row] = sums_of(grid.output.contents(number, *block))
    whole = np.column_stack([[0, *times[frames]], team.total(sums)])
    return {"the flow model's cells, 0": whole[:1], "the flow model's frames, 0": whole[1:]}
