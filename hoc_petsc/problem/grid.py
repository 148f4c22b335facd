"""Where the nodes are, and how large their cells are. This one is a box."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.coordinates import EARTH_RADIUS

METRES_A_DEGREE = EARTH_RADIUS * math.pi / 180
COORDINATES = ("cartesian", "lonlat", "cylindrical", "spherical")
# Of a body round an axis or a centre: the power of the radius in its surface, and the factor.
_SURFACES = {"cylindrical": (1, 2 * math.pi), "spherical": (2, 4 * math.pi)}

# For each axis, a line of node numbers, which need not be whole. Together they span a block.
NodeNumbers = Sequence[Array]


class Grid:
    """Its arrays are indexed [z, y, x], with length 1 along the axes on which they do not vary."""

    # Whether each coordinate may change along every axis. The axes then only bound the grid.
    is_curved = False
    # The run's t of each frame of a flow model that gives the grid.
    frame_times: Array = np.empty(0)
    # Whether those are values of -t, for a backward run, and so of the last frame first.
    is_mirrored = False
    # Whether water fills only a part of each cell, and whether the flow jumps at each frame.
    is_porous = flow_jumps = False
    # The entries that such a model adds to the budget.
    exchanges: tuple[str, ...] = ()

    def __init__(self, axes: Sequence[Axis], coordinates: str = "cartesian"):
        self.axes, self.coordinates = tuple(axes), coordinates
        self._power, self._surface = _SURFACES.get(coordinates, (0, 1.0))
        self._has_centre = bool(self._power) and axes[0].lower == 0

    @property
    def is_plain(self) -> bool:
        """Whether all its cells are alike."""
        return self.coordinates == "cartesian" and not any(axis.positions for axis in self.axes)

    @property
    def is_separable(self) -> bool:
        """Whether the ratio of a face's area to a cell's volume depends on its own axis alone."""
        return self.coordinates != "lonlat"

    @property
    def least_spacing(self) -> float:
        return min(axis.least_spacing for axis in self.axes)

    def is_smooth(self, axis: int) -> bool:
        """Whether the compact flux holds along it. At radius 0 a sphere's cell would be empty."""
        return self.axes[axis].is_smooth and not (axis == 0 and self._has_centre)

    def area_varies(self, axis: int) -> bool:
        """Whether the faces across an axis differ along it."""
        return (axis == 0 and bool(self._power)) or (axis == 1 and self.coordinates == "lonlat")

    def points(self, indices: NodeNumbers) -> dict[str, Array]:
        pairs = enumerate(zip(self.axes, indices, strict=True))
        return {axis.name: oriented(axis.position(index), n) for n, (axis, index) in pairs}

    def wet(self, indices: NodeNumbers) -> Array | None:
        """Which nodes are water, if the grid has land of its own."""
        return None

    def units(self, indices: NodeNumbers) -> list[Array | float]:
        """The length of a unit of each coordinate. That of a degree is in metres."""
        units: list[Array | float] = [1.0] * len(self.axes)
        if self.coordinates == "lonlat":
            latitudes = self.points(indices)["y"]
            units[:2] = METRES_A_DEGREE * np.cos(np.radians(latitudes)), METRES_A_DEGREE
        return units

    def lengths(self, indices: NodeNumbers) -> list[Array | float]:
        """Of a whole cell round each point, along each axis."""
        widths = [axis.widths(index) for axis, index in zip(self.axes, indices, strict=True)]
        return [
            unit * (oriented(width, n) if isinstance(width, np.ndarray) else width)
            for n, (unit, width) in enumerate(zip(self.units(indices), widths, strict=True))
        ]

    def breadths(self, indices: NodeNumbers, across: int | None = None) -> Array | float:
        """What a volume has besides those lengths: a circumference, or a sphere's surface.

        With `across`, it is for the area of a face across that axis.
        """
        if not self._power:
            return 1.0
        axis, index, power = self.axes[0], indices[0], self._power + 1
        if (
            across == 0 and self._has_centre
        ):  # The field is level there, so the face's own is right.
            index = np.where(index % 1, np.floor(index) + 0.5, index)
        if across == 0 or self.is_smooth(0):
            return self._surface * oriented(axis.position(index), 0) ** self._power
        inner, outer = (axis.position((index + part).clip(0, axis.cells)) for part in (-0.5, 0.5))
        length = axis.widths(index) * np.where(index % axis.cells, 1, 0.5)
        return self._surface * oriented((outer**power - inner**power) / power / length, 0)

    def locate(self, place: Sequence[float]) -> tuple[float, ...]:
        """The node numbers of a place, which lie beyond the nodes' if it is outside."""
        x, *others = place
        if self.coordinates == "lonlat" and not self.axes[0].lower <= x <= self.axes[0].upper:
            x += 360 * round(((self.axes[0].lower + self.axes[0].upper) / 2 - x) / 360)
        return tuple(axis.index(at) for axis, at in zip(self.axes, (x, *others), strict=True))

    def place_of(self, index: Sequence[float]) -> tuple[float, ...]:
        return tuple(each.item() for each in self.points([np.array([n]) for n in index]).values())
