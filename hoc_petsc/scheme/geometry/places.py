"""Finds the nodes at a given place. The functions are collective."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, array_order
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.piece import Piece

# A node's number along each axis.
Node = tuple[int, ...]


def shown_place(place: Sequence[float]) -> str:
    return "[" + ", ".join(f"{position:.8g}" for position in place) + "]"


def local_index(piece: Piece, node: Node) -> tuple[int, int, int] | None:
    """A node's [z, y, x] index in this rank's piece, if it is there."""
    index = [number - part.start for number, part in zip(node, piece.ranges, strict=True)]
    inside = all(0 <= number < size for number, size in zip(index, piece.sizes, strict=True))
    return array_order(index, 0) if inside else None


def nearest_fluid_node(engine: Engine, fluid: Array, place: Sequence[float]) -> tuple[float, ...]:
    """The position of the nearest node where `fluid` is true. Of equals, it is the first."""
    piece = engine.piece
    lines = list(piece.coordinates().values())
    squares = np.where(fluid, np.zeros(piece.shape), np.inf)
    for axis, line, position in zip(piece.axes, lines, place, strict=True):
        distance = np.abs(line - position)
        around = axis.upper - axis.lower - distance if axis.periodic else np.inf
        squares += np.minimum(distance, around) ** 2
    best = np.unravel_index(squares.argmin(), piece.shape)
    nearest = [float(np.broadcast_to(line, piece.shape)[best]) for line in lines]
    found = engine.team.combine((float(squares[best]), *nearest[::-1]), min)
    return found[:0:-1]


def share_among_nodes(engine: Engine, fluid: Array, place: Sequence[float]) -> dict[Node, float]:
    """Weights of the fluid corners of the cell at a place, with the sum 1 and their centre there.

    If solid corners leave the place outside the others, the centre comes as near as it can. There
    are no weights if the nearest corner is solid.
    """
    piece = engine.piece
    cells = np.maximum(piece.grid.locate(place), 0)
    lowest = [min(math.floor(at), a.cells - 1) for a, at in zip(piece.axes, cells, strict=True)]
    inside = np.clip(np.subtract(cells, lowest), 0, 1)
    corners = np.array(list(itertools.product((0, 1), repeat=len(place))))
    nodes = [tuple(((lowest + each) % [a.nodes for a in piece.axes]).tolist()) for each in corners]
    weights = np.where(corners, inside, 1 - inside).prod(axis=1)
    wet = _are_fluid(engine, fluid, nodes)
    nearest = int((weights + 1e-9 * wet).argmax())
    reached = wet & (np.arange(len(corners)) == nearest)
    adjacent = np.abs(corners[:, None] - corners).sum(axis=2) <= 1
    for _ in corners:  # Not across the diagonal of two solid corners.
        reached = wet & adjacent[:, reached].any(axis=1)
    if reached.any() and weights[~reached].any():
        weights[reached] = _best_weights(corners[reached], inside, weights[reached])
    return {node: float(w) for node, w, kept in zip(nodes, weights, reached, strict=True) if kept}


def spread_along(
    engine: Engine, fluid: Array, shares: dict[Node, float], axis: int
) -> dict[Node, float]:
    """Shares with the same sum and centre, and none of the wave two cells long on this axis.

    A flow cannot carry that wave away, so it would stand behind a release. This is the narrowest
    such kernel: half of the mass goes half a cell each way. Beside a solid or a side the shares
    stay as they are.
    """
    grid = engine.piece.axes[axis]
    lines: dict[Node, dict[int, float]] = {}
    for node, share in shares.items():
        lines.setdefault((*node[:axis], 0, *node[axis + 1 :]), {})[node[axis]] = share
    spread = dict(shares)
    for line, own in lines.items():
        heavier = max(own, key=own.__getitem__)
        moved = (2 * own[heavier] - sum(own.values())) / 4
        numbers = [heavier + n for n in (-1, 0, 1)]
        numbers = [each % grid.nodes for each in numbers] if grid.periodic else numbers
        nodes = [(*line[:axis], number, *line[axis + 1 :]) for number in numbers]
        if _are_fluid(engine, fluid, nodes).all():
            for node, weight in zip(nodes, (1, -2, 1), strict=True):
                spread[node] = spread.get(node, 0.0) + weight * moved
    return spread


def _are_fluid(engine: Engine, fluid: Array, nodes: Sequence[Node]) -> Array:
    indices = [local_index(engine.piece, node) for node in nodes]
    own = np.broadcast_to(fluid, engine.piece.shape)
    return engine.team.maximum([bool(index and own[index]) for index in indices]) > 0


def _best_weights(corners: Array, place: Array, usual: Array) -> Array:
    """First the sum, then the centre, and last the likeness to the usual weights."""
    from scipy.optimize import nnls

    rows = np.vstack([np.full(len(corners), 1e4), corners.T, 1e-6 * np.eye(len(corners))])
    weights = nnls(rows, np.concatenate([[1e4], place, 1e-6 * usual]))[0]
    return weights / weights.sum()
