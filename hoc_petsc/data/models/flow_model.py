"""What each model's reader finds out, and the land and the velocities that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.models.files import ModelVariable
from hoc_petsc.data.models.horizontal import HorizontalGrid
from hoc_petsc.data.models.patches import FACE_REACH, Patch, on_faces
from hoc_petsc.data.models.vertical import Levels
from hoc_petsc.errors import InputError

# Without a mask, land is what has no velocity in any of this many frames, spread over the files.
_FRAMES_SAMPLED = 12


@dataclass
class FlowModel:
    """`velocity` lies at the centres, or with `face_offsets` on the faces.

    Then the lower face of cell i along an axis is stored at i plus that axis's offset. Components
    along the grid point to the higher index after they are multiplied by their `signs`.
    `is_aligned` is whether the grid's axes run east and north themselves.
    `mask` is true in water: for each layer as stored, or for all. `wet_in_frames` is a tide's.
    `margin` is the number of cells that are left out at each edge, whatever faces they have.
    """

    name: str
    grid: HorizontalGrid
    levels: Levels
    velocity: Sequence[ModelVariable]
    face_offsets: Sequence[int] | None = None
    points_east: bool = False
    is_aligned: bool = False
    signs: Sequence[float] = (1, 1)
    mask: Callable[[Patch], Array] | None = None
    zero_is_land: bool = False
    wet_in_frames: ModelVariable | None = None
    margin: int = 0
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        u, v = self.velocity
        for other in filter(None, [v, self.levels.sea_level, self.wet_in_frames]):
            other.check_times_match(u)
        if len({each.level.size if each.level else 1 for each in self.velocity}) > 1:
            raise InputError(f"{u.name} and {v.name} do not have the same layers")

    def extent(self) -> Patch:
        """The cells that have all their faces, and an area."""
        spans = []
        for axis, size in enumerate(reversed(self.grid.shape)):
            start, stop = self.margin, size - self.margin
            if not axis and self.grid.period:
                stop = self.grid.period
            elif self.face_offsets:
                offset, faces = self.face_offsets[axis], self.velocity[axis].shape[1 - axis]
                start, stop = max(start, -offset), min(stop, faces - 1 - offset)
            spans.append(range(start, stop))
        columns, rows = spans
        if self.grid.is_geographic and len(rows) > 1 and columns:
            first, last = (
                bool((np.abs(self.grid.positions(Patch(row, columns))[1]) > 90 - 1e-6).all())
                for row in (rows[:1], rows[-1:])
            )
            rows = range(rows.start + first, rows.stop - last)
        return Patch(rows, columns, self.grid.period)

    def water(self, patch: Patch, layers: range) -> Array:
        """Whether each cell ever holds water. Past the file's edge, it is as the edge is."""
        stored = [self.levels.stored[layer] for layer in layers]
        if self.mask:
            mask = self.mask(patch)
            return mask[stored if len(mask) > 1 else [0] * len(stored)]
        count = len(self.velocity[0].series)
        frames = np.unique(np.linspace(0, count - 1, _FRAMES_SAMPLED).round().astype(int))
        water = np.zeros((len(layers), len(patch.rows), len(patch.columns)), bool)
        with self.velocity[0].series.held_open(), self.velocity[1].series.held_open():
            for frame in frames.tolist():
                if not water.all():
                    water |= self._has_velocity(frame, patch, stored)
        return water

    def face_velocity(self, frame: int, patch: Patch, layers: range, wet: Array) -> list[Array]:
        """Along each axis, with NaN where there is none. `wet` has a margin of FACE_REACH."""
        stored = [self.levels.stored[layer] for layer in layers]
        if self.face_offsets:
            return [
                sign * self._on_own_faces(axis, frame, patch, stored)
                for axis, sign in enumerate(self.signs)
            ]
        wider = patch.wider(FACE_REACH)
        u, v = (each.read(frame, wider, stored) for each in self.velocity)
        usable = wet & wider.within(self.grid.shape)
        if self.points_east:
            along = [u * east + v * north for east, north in self.grid.directions(wider)]
        else:
            along = [u * self.signs[0], v * self.signs[1]]
        return [on_faces(np.where(usable, each, np.nan), axis) for axis, each in enumerate(along)]

    def _on_own_faces(self, axis: int, frame: int, patch: Patch, stored: list[int]) -> Array:
        assert self.face_offsets
        offset = self.face_offsets[axis]
        return self.velocity[axis].read(frame, patch.shifted(axis, offset, offset + 1), stored)

    def _has_velocity(self, frame: int, patch: Patch, stored: list[int]) -> Array:
        if not self.face_offsets:
            return np.isfinite(sum(each.read(frame, patch, stored) for each in self.velocity))
        u, v = (self._on_own_faces(axis, frame, patch, stored) for axis in (0, 1))
        u, v = (np.isfinite(each) & ((each != 0) | (not self.zero_is_land)) for each in (u, v))
        return u[..., 1:] | u[..., :-1] | v[:, 1:] | v[:, :-1]
