"""How long, wide and large the cells are, anywhere on the grid."""

import math
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.grid import Grid, NodeNumbers
from hoc_petsc.scheme.data import Points, refuse_where, sample


class Sections(NamedTuple):
    """Cuts across an axis, one for each node: where they are, and which of them matter.

    `distances` are between neighbouring nodes, at the scale that the grid has there.
    """

    points: Points
    needed: Array
    areas: Array
    distances: Array | float


def positive_values(capacity: Quantity, points: Points, needed: Array, **time: float) -> Array:
    """They are 1 where they are not needed, unless they are positive there too."""
    values = sample(capacity, points, needed, **time)
    complaint = "must be positive, but is not"
    refuse_where((values <= 0) & needed, values, points, capacity.label, complaint)
    return np.where(values > 0, values, 1.0)


class Metric:
    """Of whole cells. It leaves out a capacity that changes in time."""

    def __init__(self, grid: Grid, capacity: Quantity | None):
        self._grid = grid
        self._capacity = None if capacity is None or "t" in capacity.variables else capacity
        self._variables = capacity.variables if capacity else frozenset()
        # Whether the axes can be taken one at a time: each line is like the others along its axis.
        self.is_separable = grid.is_separable and len(self._variables) < 2

    def area_varies(self, axis: int) -> bool:
        """Whether the faces across an axis differ along it."""
        return self._grid.area_varies(axis) or self._grid.axes[axis].name in self._variables

    def capacities(self, points: Points, needed: Array) -> Array:
        """The part of a cell that can hold the field."""
        if self._capacity is None:
            return np.ones((1, 1, 1))
        return positive_values(self._capacity, points, needed)

    def volumes(self, indices: NodeNumbers, needed: Array, points: Points) -> Array:
        """The capacity is sampled at `points`."""
        grid, capacities = self._grid, self.capacities(points, needed)
        return capacities * grid.breadths(indices) * math.prod(grid.lengths(indices))

    def sections(self, axis: int, indices: NodeNumbers, needed: Array, points: Points) -> Sections:
        lengths = self._grid.lengths(indices)
        others = math.prod(length for other, length in enumerate(lengths) if other != axis)
        areas = self.capacities(points, needed) * self._grid.breadths(indices, axis) * others
        return Sections(points, needed, areas, lengths[axis])
