"""Data within formulas: interpolated in space once a frame, and linearly between frames."""

from __future__ import annotations

import functools
import hashlib
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.dates import UNSTATED, Epoch, TimeUnit
from hoc_petsc.data.sampling.curved import CurvedData
from hoc_petsc.data.sampling.points import Interpolator
from hoc_petsc.data.sampling.seams import rise_along
from hoc_petsc.data.sampling.timelines import Blend, Timeline
from hoc_petsc.data.sampling.weights import PlacedAxis
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError
from hoc_petsc.formulas import tree
from hoc_petsc.formulas.quantities import DataError, Inputs, Quantity, around

_FRAMES_KEPT = 3


@dataclass
class Target:
    """The run that data are sampled for. The reader fills it in as it goes.

    Data without coordinates lie on the nodes of `axes`. Those of a model's grid only bound it.
    """

    axes: Sequence[Axis]
    lonlat: bool = False
    is_model_grid: bool = False
    unit: TimeUnit = UNSTATED
    start: float = 0.0
    end: float = 0.0
    # The one of those two that the run goes from.
    first: float = 0.0
    epoch: Epoch | None = None
    fluid: Quantity | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.nodes for axis in reversed(self.axes))


@dataclass(eq=False)
class GriddedData:
    """It follows a `timeline`, or is `held` at one blend of frames: by default, at the last.

    In the `role` "fluid" it defines the fluid, and so knows nothing of it. As a "potential" it
    holds in the solid too, and goes on rising past a periodic seam.
    """

    key: str
    series: Series
    target: Target
    role: str = ""
    timeline: Timeline | None = None
    held: Blend | None = None
    method: str = "linear"

    def __post_init__(self) -> None:
        if not self.timeline:
            self.held = len(self.series) - 1, len(self.series) - 1, 0.0
        box = {axis.name: axis for axis in self.target.axes}
        data_axes = dict(self.series.axes)
        self.curved = CurvedData(self.series) if self.series.layout.is_curved else None
        if self.curved:
            if self.curved.placed.grid.is_geographic != self.target.lonlat:
                raise InputError(
                    f"{self.series.name}: only one of it and the run is placed in degrees"
                )
            for name in data_axes.keys() & {"x", "y"}:
                last = len(data_axes[name].stored) - 1
                box[name] = Axis(name, 0, last, last, False)
        if self.target.is_model_grid and "z" in data_axes:
            data_axes["z"] = data_axes["z"].as_heights()
        self.axes = {name: PlacedAxis(own, box[name]) for name, own in data_axes.items()}
        self.variables = frozenset([*self.axes, *["t"] * (self.held is None)])
        self._roles = {self.role: self}
        self._shared: weakref.WeakValueDictionary[bytes, FrameCache] = weakref.WeakValueDictionary()
        # Keeps the newest of those alive from one evaluation to the next.
        self._latest: FrameCache | None = None

    def as_tree(self, role: str = "") -> tree.Tree:
        role = role or self.role
        if role not in self._roles:
            self._roles[role] = replace(self, role=role)
        if self.variables:
            return tree.data(f"{self.key} {role}", self._roles[role])
        value = np.empty(())
        self.frames_at({}).write(self.held or (0, 0, 0.0), value)
        return tree.number(float(value))

    def validity(self) -> tree.Tree:
        if not self.axes:
            return tree.number(float(np.isfinite(self.series.log()).all()))
        return Validity(self).as_tree()

    def frame_times(self, start: float, end: float) -> Array:
        if self.held or not self.timeline:
            return np.empty(0)
        return self.timeline.times[around(self.timeline.times, start, end)]

    def forget(self) -> None:
        self.series.forget()
        self._shared.clear()
        self._latest = None

    def interpolator(self, coordinates: Inputs, method: str) -> tuple[Interpolator, Array]:
        """And which points lie outside a curved grid. They take the values at its edge."""
        outside = np.array(False)
        if self.curved:
            coordinates, outside = self.curved.locate(coordinates)
        return Interpolator(self.axes, coordinates, method), outside

    def frames_at(self, coordinates: Inputs) -> FrameCache:
        """Those who sample at the same points share their frames."""
        digest = hashlib.blake2b(digest_size=16)
        for name in self.axes:
            digest.update(repr(coordinates[name].shape).encode() + coordinates[name].tobytes())
        frames = self._shared.get(digest.digest()) or FrameCache(self, coordinates)
        self._shared[digest.digest()] = frames
        self._latest = None if self.held else frames
        return frames

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        inputs = {**fixed, **changing}
        out = np.empty(np.broadcast_shapes(*(inputs[name].shape for name in self.variables)))
        moving = not self.axes.keys().isdisjoint(changing)
        frames: FrameCache | None = None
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


class FrameCache:
    """The few frames around the present time, at some points."""

    def __init__(self, data: GriddedData, coordinates: Inputs):
        self._data = data
        self._points: Interpolator | None = None
        self.outside = np.array(False)
        if data.axes:
            self._points, self.outside = data.interpolator(coordinates, data.method)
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
            return self._filled(
                (data.curved or data.series).read(frame, indices, keep=not data.held)
            )

        block = read(points.indices)
        if data.target.is_model_grid:  # Its coast is not the data's.
            values = points.from_usable(block, ~np.isnan(block))
        elif data.target.fluid is None or data.role == "fluid":
            values = points.interpolate(block)
        else:
            values = self._from_the_fluid(points, block, data.target.fluid)
        for name, turns in points.turns.items() if data.role == "potential" else ():
            if turns.any():
                values = values + turns * rise_along(name, data.axes, read)
        return values

    def _from_the_fluid(self, points: Interpolator, block: Array, fluid: Quantity) -> Array:
        present = ~np.isnan(block)
        data = self._data
        if data.role == "potential" or data.curved or not fluid.variables <= data.axes.keys():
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
        fluid, points = self._data.target.fluid, self._points
        assert fluid and points
        return [fluid.evaluate(**each) != 0 for each in (points.data_places, points.coordinates)]


class Validity:
    """1 where data that exist in every frame have half or more of the linear weight."""

    def __init__(self, data: GriddedData):
        self.data = data
        self.variables = frozenset(data.axes)

    def as_tree(self, role: str = "") -> tree.Tree:
        return tree.data(f"valid({self.data.key})", self)

    def frame_times(self, start: float, end: float) -> Array:
        return np.empty(0)

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        inputs = {**fixed, **changing}

        def evaluate() -> Array:
            points, outside = self.data.interpolator(inputs, "linear")
            valid = self.data.series.validity(points.indices)
            return np.asarray((points.linear(valid.astype(float)) >= 0.5 - 1e-6) & ~outside, float)

        if not all(inputs[name].size for name in self.variables):
            return lambda: np.empty(np.broadcast_shapes(*(inputs[n].shape for n in self.variables)))
        return _in_mid_run(
            functools.cache(evaluate) if self.variables.isdisjoint(changing) else evaluate
        )
