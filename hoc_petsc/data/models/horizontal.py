"""Where a model's cells lie, how wide they are, and which way its axes point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.coordinates import EARTH_RADIUS
from hoc_petsc.data.cf.units import value_factor
from hoc_petsc.data.cf.variables import Variable
from hoc_petsc.data.models.files import fixed_values
from hoc_petsc.data.models.patches import DERIVATIVE_REACH, Patch, derivative

# It gives [x or y, row, column].
PatchReader = Callable[[Patch], Array]


@dataclass
class HorizontalGrid:
    """`centres` are in degrees or metres, and `stated_widths` are the model's own, in metres.

    `radii` are the Earth's, at the equator and the poles. For the rest, see ModelOutput and Patch.
    """

    shape: tuple[int, ...]
    centres: PatchReader
    is_geographic: bool
    stated_widths: PatchReader | None = None
    radii: tuple[float, float] = (EARTH_RADIUS, EARTH_RADIUS)
    period: int = 0
    grid_mapping: dict[str, Any] | None = None
    map_axes: tuple[tuple[Array, dict[str, Any]], ...] = ()

    def positions(self, patch: Patch) -> Array:
        """NaN past the edges, and where the file gives none."""
        centres = self.centres(patch)
        return np.where(patch.within(self.shape) & np.isfinite(centres).all(0), centres, np.nan)

    def steps(self, patch: Patch) -> Array:
        """[axis, east or north, row, column]: the metres that one step along each axis goes."""
        reach = DERIVATIVE_REACH
        points = self.positions(patch.wider(reach))
        if not self.is_geographic:
            return np.array([derivative(points, axis) for axis in (0, 1)])
        # In space, neither the date line nor a pole is a special place.
        in_space = points_in_space(points, self.radii)
        longitude, latitude = np.radians(points[:, reach:-reach, reach:-reach])
        steps = []
        for x, y, z in (derivative(in_space, axis) for axis in (0, 1)):
            east = y * np.cos(longitude) - x * np.sin(longitude)
            outward = x * np.cos(longitude) + y * np.sin(longitude)
            steps.append([east, z * np.cos(latitude) - outward * np.sin(latitude)])
        return np.array(steps)

    def widths(self, patch: Patch) -> Array:
        """NaN where a cell has none."""
        if self.stated_widths:
            widths = self.stated_widths(patch)
        else:
            widths = np.linalg.norm(self.steps(patch), axis=1)
        return np.where((widths > 0) & np.isfinite(widths), widths, np.nan)

    def directions(self, patch: Patch) -> Array:
        """The steps, each of length 1."""
        steps = self.steps(patch)
        with np.errstate(invalid="ignore"):
            return steps / np.linalg.norm(steps, axis=1, keepdims=True)


def points_in_space(degrees: Array, radii: tuple[float, float] = (1.0, 1.0)) -> Array:
    longitude, latitude = np.radians(degrees)
    equatorial, polar = radii
    scale = 1 / np.hypot(equatorial * np.cos(latitude), polar * np.sin(latitude))
    outward, up = equatorial**2 * np.cos(latitude) * scale, polar**2 * np.sin(latitude) * scale
    return np.array([outward * np.cos(longitude), outward * np.sin(longitude), up])


def pair_reader(x: Variable, y: Variable) -> PatchReader:
    """Of two variables with a value for each cell. Lengths become metres."""
    return lambda patch: np.concatenate(
        [fixed_values(each, patch) * _metres(each) for each in (x, y)]
    )


def lines_reader(x: Array, y: Array) -> PatchReader:
    """Of the columns' x and the rows' y."""

    def read(patch: Patch) -> Array:
        rows, columns = patch.indices((len(y), len(x)))
        return np.array(np.meshgrid(x[columns], y[rows]))

    return read


def _metres(variable: Variable) -> float:
    return value_factor(variable.units, False)
