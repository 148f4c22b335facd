"""Functions that the unsplit scheme's tests run on every rank."""

import numpy as np
from support import make_problem

from hoc_petsc.simulation.running import simulation_of


def varying_solver_error(case):
    """The largest difference from a dense solve of each line, on any axis."""
    cells, side, stiffness = case
    names = "xy"[: len(cells)]
    box = dict.fromkeys(names, (0, 1)) | {"boundary": dict.fromkeys(names, side)}
    random, errors = np.random.default_rng(0), []
    with simulation_of(make_problem(**box, cells=cells, initial=0, end=1)._model) as simulation:
        engine = simulation.engine
        piece = engine.piece
        for axis, grid in enumerate(piece.axes):
            left, right = -stiffness * 10 ** random.uniform(-3, 0, (2, *piece.grid_shape))
            given = random.normal(size=piece.grid_shape)
            lines = [np.moveaxis(each, 2 - axis, -1) for each in (left, right, given)]
            if not grid.periodic:
                lines[0][..., 0] = lines[1][..., -1] = 0
            eye = np.eye(grid.nodes)
            matrices = eye + sum(
                each[..., None] * (np.roll(eye, shift, 1) - eye)
                for each, shift in zip(lines, (-1, 1), strict=False)
            )
            solved = np.linalg.solve(matrices, lines[2][..., None])[..., 0]
            rows = [each[piece.index] for each in (left, 1 - left - right, right)]
            solver = engine.varying_solver("matrix", axis, rows)
            engine.work[...] = given[piece.index]
            solver.solve()
            solver.close()
            errors.append(
                np.abs(engine.work - np.moveaxis(solved, -1, 2 - axis)[piece.index]).max()
            )
        return float(engine.team.maximum(max(errors)))
