"""Measures the part of each cell's fluid that lies in a region."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.arrays import Array, array_order
from hoc_petsc.engines.piece import Piece
from hoc_petsc.formulas.level_sets import level_set
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.problem.regions import Outline
from hoc_petsc.scheme.geometry import lattices

_POINTS_AT_ONCE = 2**18
_CELLS_AT_ONCE = 2**16


class _CellBlock:
    """Cells, from `lower` to `upper` in node numbers, and multilinear between their corners."""

    def __init__(self, model: Model, lower: Sequence[Array], upper: Sequence[Array]):
        self.count, grid = len(lower), model.grid
        self.shape = array_order([len(line) for line in lower], 1)
        found = []
        for sides in itertools.product((0, 1), repeat=self.count):
            numbers = [(lower, upper)[side][axis] for axis, side in enumerate(sides)]
            if isinstance(grid, ModelGrid) and self.count == 3:
                middles = [(a + b) / 2 for a, b in zip(lower[:2], upper[:2], strict=True)]
                points = grid.points(numbers[:2]) | {"z": grid.layer_ends(middles)[sides[2]]}
            else:
                points = grid.points(numbers)
            found.append(points)
        # Each is indexed [cell, corner], and the last axis's side changes fastest.
        self.corners = {
            name: np.stack([np.broadcast_to(each[name], self.shape).ravel() for each in found], 1)
            for name in found[0]
        }

    def lattice(self, cells: Array, line: Array) -> dict[str, Array]:
        """The points at these parts of the way along each axis, indexed [cell, x, y, z]."""
        ends = np.array([1 - line, line])
        weights = functools.reduce(np.kron, [ends] * self.count)
        shape = len(cells), *[len(line)] * self.count
        # From the first corner, so that a point on a face across an axis lies on it exactly.
        own = {name: corners[cells] for name, corners in self.corners.items()}
        return {k: (v[:, :1] + (v - v[:, :1]) @ weights).reshape(shape) for k, v in own.items()}

    def batches(self, cells: Array) -> Iterator[Array]:
        size = _POINTS_AT_ONCE // (lattices.PARTS[self.count] + 1) ** self.count
        return (cells[first : first + size] for first in range(0, len(cells), size))


def _values(quantity: Quantity, points: dict[str, Array]) -> Array:
    return np.broadcast_to(quantity.evaluate(**points), points["x"].shape)


def _holds(quantity: Quantity, points: dict[str, Array]) -> Array:
    return np.abs(_values(quantity, points)) > 0


def _levels(region: Quantity, points: dict[str, Array]) -> Array:
    """Positive within it. Of a mask, only the sign is known."""
    if isinstance(region, Formula) and (tree := level_set(region.node)):
        values = _values(Formula(region.label, tree), points)
        return np.nan_to_num(values, nan=-1, posinf=1, neginf=-1)
    return np.where(_holds(region, points), 1.0, -1.0)


def _parts_by_levels(region: Quantity, block: _CellBlock) -> Array:
    cells = np.arange(math.prod(block.shape))
    coarse = _levels(region, block.lattice(cells, np.linspace(0, 1, 3))).reshape(len(cells), -1)
    least, greatest = coarse.min(axis=1), coarse.max(axis=1)
    parts = 1.0 * (least > 0)
    is_near = np.maximum(least, -greatest) <= (greatest - least) / 2
    line = np.linspace(0, 1, lattices.PARTS[block.count] + 1)
    for some in block.batches(cells[is_near]):
        levels = _levels(region, block.lattice(some, line))
        parts[some] = lattices.measure(levels, np.ones((block.count, len(some)))).volumes
    return parts


def _parts_by_area(region: Outline, block: _CellBlock) -> Array:
    import shapely

    layers, (west, south, east, north) = block.shape[0], region.shape.bounds
    ring = np.array([0, 2, 3, 1]) * (block.count - 1)
    x, y = (block.corners[name][: math.prod(block.shape[1:]), ring] for name in "xy")
    parts = np.zeros(len(x))
    near = np.flatnonzero(
        (x.max(1) > west) & (x.min(1) < east) & (y.max(1) > south) & (y.min(1) < north)
    )
    cells = shapely.polygons(np.dstack([x[near], y[near]]))
    shapely.prepare(region.shape)
    parts[near] = is_within = shapely.contains(region.shape, cells)
    crossed = ~is_within & shapely.intersects(region.shape, cells) & shapely.is_valid(cells)
    for number, cell in zip(near[crossed], cells[crossed], strict=True):
        parts[number] = shapely.intersection(region.shape, cell).area / cell.area
    return np.tile(parts, layers)


def _parts(model: Model, region: Quantity, block: _CellBlock) -> tuple[Array, Array]:
    """Of each whole cell, the fluid within the region, and all the fluid."""
    if isinstance(region, Outline):
        parts = _parts_by_area(region, block)
    else:
        parts = _parts_by_levels(region, block)
    fluid = np.ones(len(parts))
    if model.fluid and model.coast == "cut":
        count = lattices.PARTS[block.count]
        for some in block.batches(np.flatnonzero((parts > 0) & (parts < 1))):
            points = block.lattice(some, (np.arange(count) + 0.5) / count)
            is_fluid, is_within = (
                _holds(each, points).reshape(len(some), -1) for each in (model.fluid, region)
            )
            is_cut = ~is_fluid.all(axis=1)
            fluid[some[is_cut]] = is_fluid[is_cut].mean(axis=1)
            parts[some[is_cut]] = (is_fluid & is_within)[is_cut].mean(axis=1)
    return parts.reshape(block.shape), fluid.reshape(block.shape)


def _runs(piece: Piece, axis: int, most: int) -> Iterator[tuple[slice, Array, Array]]:
    """Runs of the piece's nodes with their cells' ends. A periodic seam cuts a cell in two."""
    whole, nodes = piece.axes[axis], piece.indices()[axis]
    ends = nodes - 0.5, nodes + 0.5
    lower, upper = ends if whole.whole_cells else (each.clip(0, whole.cells) for each in ends)
    for first in range(0, len(nodes), most):
        run = slice(first, first + most)
        yield run, lower[run], upper[run]
    if whole.periodic and nodes[0] == 0:
        yield slice(0, 1), np.array([whole.cells - 0.5]), np.array([float(whole.cells)])


def region_parts(model: Model, piece: Piece, region: Quantity) -> Array:
    """From 0 to 1, at each of this rank's nodes."""
    within, fluid = np.zeros((2, *piece.shape))
    count = len(piece.axes)
    most = round(_CELLS_AT_ONCE ** (1 / count))
    lengths = [most if axis.divisible else axis.nodes for axis in piece.axes]
    for runs in itertools.product(*(_runs(piece, *each) for each in enumerate(lengths))):
        nodes, lower, upper = zip(*runs, strict=True)
        own = _parts(model, region, _CellBlock(model, lower, upper))
        within[array_order(nodes, slice(None))] += own[0]
        fluid[array_order(nodes, slice(None))] += own[1]
    if (is_sliver := fluid == 0).any():  # Its node's data are sampled within it.
        points = {
            k: np.broadcast_to(v, piece.shape)[is_sliver] for k, v in piece.coordinates().items()
        }
        within[is_sliver], fluid[is_sliver] = _holds(region, points), 1
    return within / fluid
