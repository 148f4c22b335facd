"""How long, wide and large the cells are, anywhere in the box."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.model import EARTH_RADIUS, Model
from hoc_petsc.scheme.data import Points, refuse_where, sample

_METRES_A_DEGREE = EARTH_RADIUS * math.pi / 180


class Metric:
    """Of a whole cell round each of some points. `variables` are the coordinates it depends on."""

    def __init__(self, model: Model, capacity: Quantity | None):
        self._spacings = [axis.spacing for axis in model.axes]
        self._is_sphere, self._capacity = model.lonlat, capacity
        self.variables = {*(capacity.variables if capacity else ()), *["y"] * model.lonlat}
        # Whether the axes can be taken one at a time: each line is like the others along its axis.
        self.is_separable = not model.lonlat and len(self.variables) < 2

    def lengths(self, points: Points) -> list[Array | float]:
        """Along each axis. On a sphere they are in metres."""
        lengths: list[Array | float] = list(self._spacings)
        if self._is_sphere:
            lengths[0] = self._spacings[0] * _METRES_A_DEGREE * np.cos(np.radians(points["y"]))
            lengths[1] = self._spacings[1] * _METRES_A_DEGREE
        return lengths

    def capacities(self, points: Points, needed: Array) -> Array:
        """The part of a cell that can hold the field. It is checked where it is needed."""
        if self._capacity is None:
            return np.ones((1, 1, 1))
        values = sample(self._capacity, points, needed)
        label = self._capacity.label
        refuse_where((values <= 0) & needed, values, points, label, "must be positive, but is not")
        return np.maximum(values, 0)

    def volumes(self, points: Points, needed: Array) -> Array:
        return self.capacities(points, needed) * math.prod(self.lengths(points))
