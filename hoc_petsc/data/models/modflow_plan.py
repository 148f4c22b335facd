"""Where a MODFLOW model's rows and columns lie on the map."""

import math
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.models.windows import MapWindow
from hoc_petsc.errors import InputError


class ModelPlan:
    """`edges` are the columns' and the rows', from the `origin`, about which it is turned."""

    def __init__(self, grid: Any):
        self.origin, self.angle = (float(grid.xorigin), float(grid.yorigin)), float(grid.angrot)
        self.edges = [np.cumsum([0, *widths]) for widths in (grid.delr, grid.delc[::-1])]
        self.cosine = math.cos(math.radians(self.angle))
        self.sine = math.sin(math.radians(self.angle))

    def on_the_map(self, x: Array, y: Array) -> tuple[Array, Array]:
        (east, north), cosine, sine = self.origin, self.cosine, self.sine
        if not self.angle:
            return east + x, north + y
        return east + cosine * x - sine * y, north + sine * x + cosine * y

    def in_the_model(self, x: float, y: float) -> tuple[float, float]:
        x, y = x - self.origin[0], y - self.origin[1]
        return self.cosine * x + self.sine * y, self.cosine * y - self.sine * x

    def covering(self, window: MapWindow) -> tuple[range, range]:
        """The rows and the columns of the cells that reach into a window."""
        corners = self.on_the_map(*np.meshgrid(*self.edges))
        inside = np.ones(np.subtract(corners[0].shape, 1), bool)
        for name, own in zip("xy", corners, strict=True):
            lower, upper = window.get(name, (-math.inf, math.inf))
            four = np.array([own[1:, 1:], own[1:, :-1], own[:-1, 1:], own[:-1, :-1]])
            inside &= (four.max(axis=0) > lower) & (four.min(axis=0) < upper)
        if not inside.any():
            spans = " x ".join(f"[{each.min():.10g}, {each.max():.10g}]" for each in corners)
            raise InputError(f"window: holds no cell of the grid, which lies within {spans}")
        rows, columns = (range(each.min(), each.max() + 1) for each in inside.nonzero())
        return rows, columns
