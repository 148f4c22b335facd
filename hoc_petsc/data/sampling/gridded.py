"""Data as quantities: interpolated in space once a frame, and linearly between frames."""

from __future__ import annotations

import functools
import hashlib
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.dates import Epoch
from hoc_petsc.data.sampling.points import Points
from hoc_petsc.data.sampling.seams import rise_along
from hoc_petsc.data.sampling.timelines import Blend, Timeline
from hoc_petsc.data.sampling.weights import Ruler
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError
from hoc_petsc.formulas import tree
from hoc_petsc.formulas.quantities import DataError, Inputs, Quantity, around

_FRAMES_KEPT = 3


@dataclass
class Setting:
    """The run that data are placed in. The reader fills it in as it goes."""

    axes: Sequence[Axis]
    lonlat: bool = False
    start: float = 0.0
    end: float = 0.0
    epoch: Epoch | None = None
    fluid: Quantity | None = None
    says_coordinates: bool = False


class Gridded(Quantity):
    """It follows a `timeline`, or is `held` at one blend of frames.

    In the `role` "fluid" it defines the fluid, and so knows nothing of it. As a "potential" it
    holds in the solid too, and goes on rising past a periodic seam. Data without coordinates
    lie on the nodes of `axes`.
    """

    def __init__(
        self,
        key: str,
        series: Series,
        setting: Setting,
        timeline: Timeline | None = None,
        held: Blend | None = None,
        *,
        role: str = "",
        method: str = "linear",
        axes: Sequence[Axis] = (),
    ):
        self.label = self.key = key
        self.series, self.setting, self.timeline = series, setting, timeline
        self.held = None if timeline and not held else held or (len(series) - 1,) * 2 + (0.0,)
        self.role = role
        self.method = series.request.interpolation or method
        self._axes = axes or setting.axes
        named = {axis.name: axis for axis in self._axes}
        self.rulers = {name: Ruler(line, named[name]) for name, line in series.lines.items()}
        self.variables = frozenset([*self.rulers, *["t"] * (self.held is None)])
        self._roles = {role: self}
        self._shared: weakref.WeakValueDictionary[bytes, Frames] = weakref.WeakValueDictionary()
        self._latest: Frames | None = None

    def as_node(self) -> tree.Node:
        if self.variables:
            return tree.data(f"{self.key} {self.role}", self)
        return tree.number(float(self.frames_at({}).blend(self.held or (0, 0, 0.0))))

    def in_role(self, role: str) -> Gridded:
        if role not in self._roles:
            self._roles[role] = Gridded(
                self.key, self.series, self.setting, self.timeline, self.held,
                role=role, method=self.method, axes=self._axes,
            )  # fmt: skip
        return self._roles[role]

    def validity(self) -> tree.Node:
        if not self.rulers:
            return tree.number(float(np.isfinite(self.series.log()).all()))
        return tree.data(f"valid({self.key})", Validity(self))

    @property
    def has_data(self) -> bool:
        return True

    @property
    def linear_between_frames(self) -> bool:
        return True

    def frame_times(self, start: float, end: float) -> Array:
        if self.held or not self.timeline:
            return np.empty(0)
        return self.timeline.times[around(self.timeline.times, start, end)]

    def signature(self, probes: Inputs) -> str:
        return self.key

    def forget(self) -> None:
        self.series.forget()
        self._shared.clear()
        self._latest = None

    def frames_at(self, coordinates: Inputs) -> Frames:
        """Those who sample at the same points share their frames."""
        digest = hashlib.blake2b(digest_size=16)
        for name in self.rulers:
            digest.update(repr(coordinates[name].shape).encode() + coordinates[name].tobytes())
        frames = self._shared.get(digest.digest()) or Frames(self, coordinates)
        self._shared[digest.digest()] = frames
        self._latest = None if self.held else frames
        return frames

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        inputs = {**fixed, **changing}
        out = np.empty(np.broadcast_shapes(*(inputs[name].shape for name in self.variables)))
        moving = not self.rulers.keys().isdisjoint(changing)
        frames: Frames | None = None
        written: Blend | None = None

        def evaluate() -> Array:
            nonlocal frames, written
            if written and self.held and not moving:
                return out
            if frames is None or moving:
                frames, written = self.frames_at(inputs), None
            if self.held:
                written, frames = frames.write(self.held, out), None
            elif self.timeline and inputs["t"].size != 1:
                frames.write_each(*self.timeline.at_each(inputs["t"]), out)
            elif self.timeline and (blend := self.timeline.at(inputs["t"].item())) != written:
                written = frames.write(blend, out)
            return out

        return _in_mid_run(evaluate) if out.size else lambda: out


def _in_mid_run(evaluate: Callable[[], Array]) -> Callable[[], Array]:
    """The files were checked before the first step, so what fails now fails the run."""

    def guarded() -> Array:
        try:
            return evaluate()
        except InputError as error:
            raise DataError(str(error)) from None

    return guarded


class Frames:
    """The few frames around the present time, at some points."""

    def __init__(self, data: Gridded, coordinates: Inputs):
        self._data = data
        self._points = Points(data.rulers, coordinates, data.method) if data.rulers else None
        self._kept: dict[int, Array] = {}
        self._change: tuple[tuple[int, int], Array] | None = None
        # Whether some point in the fluid has had only the solid's data to go by.
        self.used_the_solid = False

    def __getitem__(self, frame: int) -> Array:
        values = self._kept.pop(frame, None)
        if values is None:
            values = self.interpolate(frame)
        self._kept = dict([*self._kept.items()][1 - _FRAMES_KEPT :]) | {frame: values}
        return values

    def blend(self, blend: Blend) -> Array:
        first, second, weight = blend
        return self[first] + weight * (self[second] - self[first])

    def write(self, blend: Blend, out: Array) -> Blend:
        first, second, weight = blend
        if not weight:
            np.copyto(out, self[first])
            return blend
        if self._change is None or self._change[0] != (first, second):
            self._change = (first, second), -self[first] + self[second]
        np.multiply(self._change[1], weight, out=out)
        out += self[first]
        return blend

    def write_each(self, firsts: Array, seconds: Array, weights: Array, out: Array) -> None:
        """Where each point has a time of its own."""
        if self._points is None:
            log = self._filled(self._data.series.log())
            out[...] = log[firsts] + weights * (log[seconds] - log[firsts])
            return
        pairs = firsts * len(self._data.series) + seconds
        pairs, weights = (np.broadcast_to(each, out.shape).ravel() for each in (pairs, weights))
        order = np.argsort(pairs, kind="stable")
        with self._data.series.held_open():
            for group in np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1):
                first, second = (
                    np.broadcast_to(self[frame], out.shape).flat[group]
                    for frame in divmod(int(pairs[group[0]]), len(self._data.series))
                )
                out.flat[group] = first + weights[group] * (second - first)

    def _filled(self, values: Array) -> Array:
        missing = self._data.series.request.missing
        return values if missing is None else np.where(np.isnan(values), missing, values)

    def interpolate(self, frame: int) -> Array:
        data, points = self._data, self._points
        if points is None:
            return self._filled(np.asarray(data.series.log()[frame]))

        def read(indices: Any) -> Array:
            return self._filled(data.series.read(frame, indices, keep=not data.held))

        block = read(points.indices)
        if data.setting.fluid is None or data.role == "fluid":
            values = points.interpolate(block)
        else:
            values = self._from_the_fluid(points, block, data.setting.fluid)
        for name, turns in points.turns.items() if data.role == "potential" else ():
            if turns.any():
                values = values + turns * rise_along(name, data.rulers, read)
        return values

    def _from_the_fluid(self, points: Points, block: Array, fluid: Quantity) -> Array:
        present = ~np.isnan(block)
        if self._data.role == "potential" or not fluid.variables <= self._data.rulers.keys():
            return points.from_usable(block, present)
        wet_data, wet_points = self._wet
        values = points.from_usable(block, present & wet_data)
        # A channel may be narrower than the data's spacing.
        if (stranded := np.isnan(values) & wet_points).any():
            values = np.where(stranded, points.from_usable(block, present), values)
            self.used_the_solid |= bool((stranded & ~np.isnan(values)).any())
        return values

    @functools.cached_property
    def _wet(self) -> list[Array]:
        fluid, points = self._data.setting.fluid, self._points
        assert fluid and points
        return [fluid.evaluate(**each) != 0 for each in (points.data_places, points.coordinates)]


class Validity(Quantity):
    """1 where data that exist in every frame have half or more of the linear weight."""

    def __init__(self, data: Gridded):
        self.data = data
        self.label = f"valid({data.key})"
        self.variables = frozenset(data.rulers)

    def in_role(self, role: str) -> Validity:
        return self

    def as_node(self) -> tree.Node:
        return tree.data(self.label, self)

    def signature(self, probes: Inputs) -> str:
        return self.label

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        inputs = {**fixed, **changing}

        def evaluate() -> Array:
            points = Points(self.data.rulers, inputs, "linear")
            valid = self.data.series.validity(points.indices)
            return np.asarray(points.linear(valid.astype(float)) >= 0.5 - 1e-6, float)

        if not all(inputs[name].size for name in self.variables):
            return lambda: np.empty(np.broadcast_shapes(*(inputs[n].shape for n in self.variables)))
        return _in_mid_run(
            functools.cache(evaluate) if self.variables.isdisjoint(changing) else evaluate
        )
