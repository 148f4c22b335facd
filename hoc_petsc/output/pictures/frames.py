"""A result's frames as lines or planes, thinned to what a picture can show."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError
from hoc_petsc.output.pictures.scales import DECADES
from hoc_petsc.output.pictures.time_axis import short_label
from hoc_petsc.output.stored import TIME_MAPS, Plane, Stored

MOST_PIXELS = 1200
# A spill that spans less than this part of the box is drawn from closer, in a view so much wider.
SMALL_SPILL, VIEW = 0.35, 1.7
FEWEST_NODES = 24
_MAP_TITLES = {
    "max": "The greatest value",
    "time_of_max": "When it was greatest",
    "arrival": "When the threshold was first passed",
    "exposure": "The exposure",
}

# An axis and a position on it, or "layer" and a layer's number.
Cut = tuple[str, float]


def edges_of(centres: Array, dimension: int = 0) -> Array:
    """Halfway between them, and as far beyond the ends. A lone cell is 1 wide."""
    own = np.moveaxis(centres, dimension, 0)
    halves = np.diff(own, axis=0) / 2 if len(own) > 1 else np.full(own.shape, 0.5)
    edges = [own[:1] - halves[:1], own[:-1] + halves[: len(own) - 1], own[-1:] + halves[-1:]]
    return np.moveaxis(np.concatenate(edges), 0, dimension)


def _is_visible(values: Array) -> Array:
    sizes = np.nan_to_num(np.abs(values))
    return sizes > 10.0**-DECADES * sizes.max()


class DrawnFrames:
    """Of a box. `axes` are the coordinates of those that are drawn. Values are NaN on land."""

    def __init__(self, stored: Stored, fields: Sequence[str], cut: Cut | None, by_maps: bool):
        """With no `cut`, a 3D result is cut through the peak of its last frame, or of its maps."""
        self.stored, self.fields, self.times = stored, fields, stored.times
        self._cut = ""
        self._slab = (0, -math.inf, math.inf)
        sized = [kind for kind in stored.maps(fields[0]) if by_maps and kind not in TIME_MAPS]
        self._peaked: Plane = sized[0] if sized else len(self.times) - 1
        self._choose(self._checked(cut))
        self.land = np.isnan(self.values(fields[0], 0))
        has_releases = any("releases" in stored.dataset[each].ncattrs() for each in fields)
        self.is_spill = self.land.any() or has_releases or bool(stored.curved)

    def _checked(self, cut: Cut | None) -> Cut | None:
        axes = self.stored.axes
        if cut is None:
            return ("layer", self._layer_of_peak()) if len(axes) == 3 else None
        name, position = cut
        if name == "layer":
            if len(axes) < 3:
                raise InputError("--layer: this result has no layers")
            count = len(self.stored.dataset.dimensions["z"])
            if not -count <= position < count:
                raise InputError(f"--layer: they run from 0, the lowest, to {count - 1}")
            return name, int(position) % count
        if name not in axes or len(axes) == 1:
            raise InputError(f"--slice: this result cannot be sliced across '{name}'")
        return cut

    def _choose(self, cut: Cut | None) -> None:
        """Find the nodes to draw."""
        dataset, axes = self.stored.dataset, list(self.stored.axes)
        limit = MOST_PIXELS * (100 if len(axes) == 1 else 1)
        self._index: dict[str, int | slice] = {
            name: slice(None, None, math.ceil(len(dataset[name]) / limit)) for name in axes
        }
        if cut is not None:
            name, position = ("z", dataset["z"][int(cut[1])]) if cut[0] == "layer" else cut
            line = dataset[name][:]
            node = int(np.abs(line - position).argmin())
            gap = np.diff(edges_of(line))[node] if len(line) > 1 else math.inf
            if not line[0] <= position <= line[-1] + gap:
                raise InputError(f"--slice: {name} = {position:g} is outside the domain")
            self._index[name] = node
            self._cut = f", {name} = {line[node]:.4g}"
            self._slab = axes.index(name), line[node] - gap, line[node] + gap
            axes.remove(name)
        self.axes = {name: dataset[name][self._index[name]] for name in axes}
        self.in_degrees = getattr(dataset["x"], "units", "") == "degrees_east"
        self._middle = float(dataset["x"][0] + dataset["x"][-1]) / 2

    def _spill(self, shown: Sequence[Plane]) -> Array:
        """The nodes whose values show on a logarithmic scale."""
        wanted = np.zeros(self.land.shape, bool)
        for field in self.fields:
            for plane in self.planes_of(field, shown):
                values = self.values(field, plane)
                wanted |= np.isfinite(values) if plane in TIME_MAPS else _is_visible(values)
        return wanted

    def _places(self) -> list[list[float]]:
        marks = ([*self.releases(field), *self.probes(field).values()] for field in self.fields)
        return [place for own in marks for place in own if place]

    def close_in(self, shown: Sequence[Plane]) -> None:
        """Keep only the part of a large map that holds the spill, its releases and its probes."""
        if len(self.axes) == 1 or not self.is_spill:
            return
        lines, wanted = list(self.axes.values()), self._spill(shown)
        for place in self._places():
            x, y = (np.abs(line - at).argmin() for line, at in zip(lines, place, strict=True))
            wanted[y, x] = True
        if not wanted.any():
            return
        spans = [np.flatnonzero(wanted.any(n))[[0, -1]] / len(lines[n]) for n in (0, 1)]
        part = float(np.diff(spans).max())
        if part >= SMALL_SPILL:
            return
        part = min(max(VIEW * part, FEWEST_NODES / max(wanted.shape)), 1)
        for name, span in zip(self.axes, spans, strict=True):
            line = self.stored.dataset[name][:]
            count = math.ceil(part * len(line))
            first = int(np.clip(round(span.mean() * len(line) - count / 2), 0, len(line) - count))
            self._index[name] = nodes = slice(first, first + count, math.ceil(count / MOST_PIXELS))
            self.axes[name] = line[nodes]
        self.land = np.isnan(self.values(self.fields[0], 0))

    def _layer_of_peak(self) -> int:
        """A slice through the middle can miss everything, so go through a peak."""
        variable, outer = self.stored.plane(self.fields[0], self._peaked)
        layers = (variable[(*outer, layer)] for layer in range(variable.shape[-3]))
        peaks = [np.nanmax(np.abs(layer), initial=-1) for layer in layers]
        return int(np.argmax(peaks))

    def _read(self, variable: Any, outer: tuple[int, ...]) -> Array:
        # The library is very slow to skip values along a row.
        *middle, inner = reversed(self._index.values())
        return variable[(*outer, *middle, ...)][..., inner].astype(float)

    def values(self, field: str, plane: Plane) -> Array:
        values = self._read(*self.stored.plane(field, plane))
        if plane == "time_of_max" and "max" in self.stored.maps(field):
            # Where next to nothing came, it is the time of some round-off.
            return np.where(_is_visible(self.values(field, "max")), values, np.nan)
        return values

    def planes_of(self, field: str, shown: Sequence[Plane]) -> list[Plane]:
        """Without the maps that the field lacks."""
        maps = self.stored.maps(field)
        return [each for each in shown if not isinstance(each, str) or each in maps]

    def excess(self, field: str, plane: Plane) -> Array | None:
        """It is above 0 where the threshold is passed: in a frame, or for a map at any time."""
        threshold, maps = self.stored.threshold(field), self.stored.maps(field)
        if threshold is None:
            return None
        if isinstance(plane, int) or "max" in maps:
            return self.values(field, plane if isinstance(plane, int) else "max") - threshold
        if "arrival" in maps:
            return np.where(self.land, np.nan, np.isfinite(self.values(field, "arrival")) - 0.5)
        return None

    def is_blank(self, frame: int) -> bool:
        fluid = [self.values(field, frame)[~self.land] for field in self.fields]
        return not any(each.size and np.ptp(each) for each in fluid)

    def spread(self, most: int) -> list[int]:
        return sorted(set(np.linspace(0, len(self.times) - 1, most).round().astype(int).tolist()))

    def label(self, frame: Plane) -> str:
        if isinstance(frame, str):
            return _MAP_TITLES[frame] + self._cut
        nearby = self.times[max(frame - 1, 0) : frame + 2]
        time, stored = float(self.times[frame]), self.stored
        return short_label(stored.epoch, time, nearby, stored.unit) + self._cut

    def _shown(self, place: Array) -> list[float] | None:
        """Where a point is drawn, if it is within a cell of the slice."""
        position = dict(zip(self.stored.axes, np.atleast_1d(place).tolist(), strict=True))
        if self.in_degrees:
            position["x"] -= 360 * round((position["x"] - self._middle) / 360)
        axis, lower, upper = self._slab
        is_near = lower <= position[self.stored.axes[axis]] <= upper
        return [position[name] for name in self.axes] if is_near else None

    def releases(self, field: str) -> list[list[float]]:
        places = getattr(self.stored.dataset[field], "releases", [])
        shown = map(self._shown, np.reshape(places, (-1, len(self.stored.axes))))
        return [place for place in shown if place]

    def probes(self, field: str) -> dict[str, list[float] | None]:
        found = self.stored.entries(field, "probe")
        return {name: self._shown(variable.position) for name, variable in found.items()}

    def aspect(self) -> float:
        """The length of a unit up the page, over that of a unit across it."""
        if not self.in_degrees or list(self.axes) != ["x", "y"]:
            return 1.0
        return 1 / math.cos(math.radians(self.axes["y"].mean()))

    @property
    def is_even(self) -> bool:
        gaps = [np.diff(edges_of(line)) for line in self.axes.values()]
        return all(np.allclose(each, each[0], rtol=1e-3, atol=0) for each in gaps)

    def corners(self) -> list[Array]:
        """Of a plane's cells, across the page and up it."""
        return list(np.meshgrid(*map(edges_of, self.axes.values())))

    def extent(self) -> list[float]:
        """Of the cells around the nodes."""
        return [end for line in self.axes.values() for end in edges_of(line)[[0, -1]]]

    def shape(self) -> float | None:
        """A plane's true height over its width, unless that is too slender to draw."""
        left, right, bottom, top = self.extent()
        ratio = self.aspect() * (top - bottom) / (right - left)
        has_one_unit = not self.in_degrees or "z" not in self.axes
        return ratio if has_one_unit and 0.1 < ratio < 10 else None
