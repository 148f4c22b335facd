"""A model's layers: their order, their heights and their thickness. They count upward."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.models.files import ModelVariable
from hoc_petsc.data.models.patches import Patch

# A flat that lies above the sea at rest gets its layers' heights from this much water, in metres.
_FILM = 0.01


@dataclass
class Levels:
    """Layers of unknown height. `stored` has the file's index of each.

    `surface` is the one at the sea's surface, or at the ground. `depths` are the least and the
    greatest at which a velocity can be had. `is_whole` is whether they fill the water, with known
    thickness. `labels` name them in notes.
    """

    stored: tuple[int, ...] = (0,)
    surface: int | None = 0
    depths: tuple[float, float] | None = None
    is_whole: bool = False
    labels: tuple[str, ...] = ()
    sea_level: ModelVariable | None = None

    def heights(self, patch: Patch) -> Array:
        """Of the centres, at rest."""
        raise NotImplementedError

    def thickness(self, frame: int | None, patch: Patch, wet: Array) -> Array:
        """In that frame, or at rest. It may be anything on land."""
        raise NotImplementedError

    def face_thickness(self, frame: int, patch: Patch, axis: int, beside: Array) -> Array:
        """`beside` has the thickness of the cells below and above each face."""
        return beside.mean(axis=0)


class TerrainLevels(Levels):
    """They follow the bed, by CF's ocean_s_coordinate_g1 or g2: ROMS's two `transform`s.

    `centres` and `interfaces` each hold s and the stretching C(s).
    """

    def __init__(
        self,
        bed: Callable[[Patch], Array],
        sea_level: ModelVariable | None,
        centres: Array,
        interfaces: Array,
        critical_depth: float = 0.0,
        transform: int = 2,
    ):
        count = centres.shape[1]
        super().__init__(tuple(range(count)), count - 1, (0, math.inf), True, (), sea_level)
        self._bed, self._centres, self._interfaces = bed, centres, interfaces
        self._critical_depth, self._transform = critical_depth, transform

    @classmethod
    def one_layer(
        cls, bed: Callable[[Patch], Array], sea_level: ModelVariable | None
    ) -> "TerrainLevels":
        """For a velocity that is a mean over the depth already."""
        levels = cls(bed, sea_level, np.full((2, 1), -0.5), np.array([[-1.0, 0], [-1, 0]]))
        levels.surface = levels.depths = None
        return levels

    def heights(self, patch: Patch) -> Array:
        return self._heights(self._centres, None, patch)

    def thickness(self, frame: int | None, patch: Patch, wet: Array) -> Array:
        return np.diff(self._heights(self._interfaces, frame, patch), axis=0)

    def _heights(self, places: Array, frame: int | None, patch: Patch) -> Array:
        s, stretching = places[:, :, None, None]
        bed, critical = self._bed(patch), self._critical_depth
        if frame is None:
            surface = np.maximum(_FILM - bed, 0)
        else:
            surface = self.sea_level.read(frame, patch) if self.sea_level else 0 * bed
        scale = bed if self._transform == 1 else bed + critical
        share = critical / np.where(scale == 0, np.inf, scale)
        return surface + (surface + bed) * (stretching + share * (s - stretching))


class FlatLevels(Levels):
    """Layers at fixed depths, which stretch in proportion as the sea rises.

    `centres` and `interfaces` are depths, from the top down. A model may know better than these:
    it gives `at_rest` for each cell, and `in_frames` for the cells and the two kinds of face.
    """

    def __init__(self, centres: Array, interfaces: Array | None = None):
        order = np.argsort(-centres)
        self._centres = centres[order]
        downward = self._centres[::-1]
        if interfaces is None:
            interfaces = _interfaces_around(downward)
        self._thickness = np.diff(interfaces)[::-1]
        super().__init__(
            tuple(order.tolist()),
            len(order) - 1,
            (float(interfaces[0]), float(interfaces[-1])),
            bool(len(order) > 1 and abs(interfaces[0]) < 1e-6),
            tuple(f"{depth:.4g} m down" for depth in self._centres),
        )
        self.at_rest: Callable[[Patch], Array] | None = None
        self.in_frames: list[ModelVariable | None] = [None, None, None]

    def heights(self, patch: Patch) -> Array:
        heights = -self._centres[:, None, None]
        if not self.at_rest:
            return heights
        thickness = np.nan_to_num(self.at_rest(patch)[list(self.stored)])
        own = thickness / 2 - np.cumsum(thickness[::-1], axis=0)[::-1]
        return np.where(thickness > 0, own, heights)

    def thickness(self, frame: int | None, patch: Patch, wet: Array) -> Array:
        if frame is not None and self.in_frames[0]:
            return self.in_frames[0].read(frame, patch, self.stored)
        thickness = self._thickness[:, None, None]
        if self.at_rest:
            thickness = self.at_rest(patch)[list(self.stored)]
        thickness = np.where(wet, thickness, 0)
        if frame is None or not self.sea_level:
            return thickness
        with np.errstate(all="ignore"):
            return thickness * (1 + self.sea_level.read(frame, patch) / thickness.sum(axis=0))

    def face_thickness(self, frame: int, patch: Patch, axis: int, beside: Array) -> Array:
        # A step in the bed leaves a face as thick as the thinner cell.
        thinner = beside.min(axis=0)
        if not (stated := self.in_frames[1 + axis]):
            return thinner
        values = stated.read(frame, patch.shifted(axis, -1, 0), self.stored)
        return np.where(np.isnan(values), thinner, values)


def _interfaces_around(depths: Array) -> Array:
    """Halfway between the depths. The first is the surface, if the top layer can reach it."""
    if len(depths) == 1:
        return np.array([0.99, 1.01]) * depths
    halves = np.diff(depths) / 2
    top = 0.0 if depths[0] <= 2 * halves[0] else depths[0] - halves[0]
    return np.array([top, *(depths[:-1] + halves), depths[-1] + halves[-1]])
