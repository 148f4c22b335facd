"""Moves the cuts between pieces, so that each rank has as much work where land is skipped."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.partition import Splits
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.spans import LEAST_WIDTH
from hoc_petsc.engines.team import Team
from hoc_petsc.problem.model import Model

# A solid node's cost, over a fluid one's. The benchmark work_follows_the_plume finds less, but a
# formula of time is evaluated on land too.
_COST_OF_LAND = 0.1
# The costs are summed in at most so many bins along x and along y.
_BINS = 256


def _costs(team: Team, model: Model, piece: Piece) -> tuple[Array, list[Array]] | None:
    """Their sums from the origin up to each corner of a bin, [y, x], and those corners' nodes."""
    with team.together():
        wet = model.grid.wet(piece.indices())
        if model.fluid:
            wet = model.fluid.evaluate(**piece.coordinates()) != 0
    if wet is None:
        return None
    corners = [np.unique(np.linspace(0, e.nodes, _BINS + 1).astype(int)) for e in piece.axes[:2]]
    x, y = (
        e.searchsorted(nodes, "right") for e, nodes in zip(corners, piece.indices(), strict=False)
    )
    columns = np.broadcast_to(wet, piece.shape).any(axis=0)
    shape = len(corners[1]), len(corners[0])
    counts = np.bincount((y[:, None] * shape[1] + x)[columns], minlength=shape[0] * shape[1])
    fluid = team.total(counts).reshape(shape).cumsum(0).cumsum(1)
    return (1 - _COST_OF_LAND) * fluid + _COST_OF_LAND * np.outer(*corners[::-1]), corners


def _equal_parts(sums: Array, corners: Array, count: int) -> tuple[int, ...]:
    cuts = np.interp(np.linspace(0, sums[-1], count + 1), sums, corners).round().astype(int)
    # What each cut leaves beyond the least widths must not fall from one to the next.
    least = LEAST_WIDTH * np.arange(count + 1)
    spare = np.maximum.accumulate(cuts - least).clip(0, corners[-1] - least[-1])
    return tuple(np.diff(spare + least).tolist())


def _greatest_cost(sums: Array, corners: list[Array], splits: Splits) -> float:
    for nodes, sizes in zip(corners, splits, strict=False):
        cuts = np.cumsum([0, *sizes])
        sums = np.array([np.diff(np.interp(cuts, nodes, line)) for line in sums]).T
    return float(sums.max())


def balanced(team: Team, model: Model, splits: Splits) -> Splits:
    """With as many pieces on each axis as the even `splits`, or those if they are as good."""
    if team.size == 1 or len(splits) == 1 or min(map(min, splits[:2])) < LEAST_WIDTH:
        return splits
    piece = Piece(model.axes, splits, team.rank)
    piece.grid = model.grid
    if not (costs := _costs(team, model, piece)):
        return splits
    sums, corners = costs
    along_axes = zip((sums[-1], sums[:, -1]), corners, map(len, splits), strict=False)
    moved = (*(_equal_parts(*each) for each in along_axes), *splits[2:])
    return min(splits, moved, key=lambda each: _greatest_cost(sums, corners, each))
