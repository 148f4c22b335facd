"""A flow model's cells and flow, in the layers and the window that a problem asks for."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.coordinates import TURN
from hoc_petsc.data.models.components import ChoiceNeeded
from hoc_petsc.data.models.flow_model import FlowModel
from hoc_petsc.data.models.output import ModelCells, ModelFrame, ModelOutput
from hoc_petsc.data.models.patches import FACE_REACH, Patch, beside_faces
from hoc_petsc.data.models.vertical import Levels
from hoc_petsc.data.models.windows import MapWindow, a_cell_of, patch_covering, strips
from hoc_petsc.data.readers.formats import holding_open
from hoc_petsc.data.readers.sharing import reading_with, shared_out
from hoc_petsc.errors import InputError

_PATCHES_KEPT = 2


class LayerChoice(NamedTuple):
    """`kind` is surface, mean, all, depth or index, or empty where the problem does not say."""

    kind: str = ""
    number: float = 0


def settled(choice: LayerChoice, levels: Levels, others: tuple[str, ...] = ()) -> LayerChoice:
    """Refuses what the layers cannot give. `others` are kinds that other variables offer."""
    count = len(levels.stored)
    offers = {
        "mean": ('"mean"', levels.is_whole),
        "surface": ('"surface"', levels.surface is not None),
        "all": ('"all"', levels.is_whole and count > 1),
        "depth": ("{ depth = ... }", levels.depths is not None),
        "index": (f"{{ index = 0 }} to {{ index = {count - 1} }}", count > 1),
    }
    offered = {kind: text for kind, (text, is_on) in offers.items() if is_on or kind in others}
    listing = ", ".join(offered.values()) or "{ index = 0 }"
    if not choice.kind:
        if count == 1 and not others:
            return LayerChoice("mean" if levels.is_whole else "index")
        usual = [LayerChoice(kind) for kind in ("surface", "mean") if kind in offered]
        example = usual[0] if usual else LayerChoice("index", count - 1)
        raise ChoiceNeeded(f"layers: is missing; these files offer {listing}", example)
    if choice.kind == "index":
        if not -count <= choice.number < count:
            raise InputError(f"layers: the index runs from 0 to {count - 1}, not {choice.number:g}")
    elif not offers[choice.kind][1]:
        lack = "layer at the surface" if choice.kind == "surface" else "layers of known depth"
        lack += " that fill the water" * (choice.kind in ("mean", "all"))
        raise InputError(f"layers: these files have no {lack}; they offer {listing}")
    least, greatest = levels.depths or (0, 0)
    if choice.kind == "depth" and not least <= choice.number <= greatest:
        raise InputError(
            f"layers: the layers reach from {least:.4g} to {greatest:.4g} m down, "
            f"not {choice.number:g}"
        )
    return choice


class LayeredOutput(ModelOutput):
    """With thickness, a face's velocity is the model's flow through it, over the mean thickness
    of the two cells beside it, or at an edge over that of the one cell. A unit of t has `seconds`.
    """

    def __init__(self, model: FlowModel, choice: LayerChoice, window: MapWindow, seconds: float):
        self._seconds = seconds
        self.model, self._choice = model, settled(choice, model.levels)
        grid, levels, (kind, number) = model.grid, model.levels, self._choice
        self.patch = patch_covering(grid, model.extent(), window)
        self._layers = range(len(levels.stored))
        if kind in ("surface", "index"):
            indexed = levels.stored.index(int(number) % len(levels.stored))
            layer = (levels.surface or 0) if kind == "surface" else indexed
            self._layers = range(layer, layer + 1)
        count = len(self._layers) if kind == "all" else 1
        self.shape = count, len(self.patch.rows), len(self.patch.columns)
        self.is_geographic, self.has_thickness = grid.is_geographic, kind in ("mean", "all")
        self.grid_mapping = grid.grid_mapping
        self.map_axes = tuple(
            (values[own.start : own.stop], attributes)
            for (values, attributes), own in zip(grid.map_axes, self.patch[1::-1], strict=False)
        )
        # It stands in for cells of land that the file gives no place or size.
        self._usual = a_cell_of(grid, self.patch)
        x, y = self._usual[:2].ravel().tolist()
        if self.is_geographic and "x" in window:
            x += TURN * round((sum(window["x"]) / 2 - x) / TURN)
        self.middle = x, y
        self._waters: list[tuple[Patch, Array]] = []

    def description(self) -> str:
        (kind, number), levels = self._choice, self.model.levels
        if kind == "depth":
            return f"{number:g} m down"
        if self.has_thickness:
            words = "the mean over the depth" if kind == "mean" else f"{self.shape[0]} layers"
            reach = levels.depths[1] if levels.depths else np.inf
            return words + f", as far as the file's layers reach: {reach:.4g} m" * (reach < np.inf)
        layer = self._layers[0]
        words = f"layer {levels.stored[layer]}" if len(levels.stored) > 1 else "one layer"
        return words + (f", {levels.labels[layer]}" if levels.labels else "")

    @holding_open()
    def cells(self, rows: slice, columns: slice) -> ModelCells:
        patch, grid = self._part(rows, columns), self.model.grid
        known = np.concatenate([grid.positions(patch), grid.widths(patch)])
        x, y, *widths = np.where(np.isnan(known), self._usual, known)[:, None]
        if self.is_geographic:
            x = x - TURN * np.floor((x - self.middle[0]) / TURN + 0.5 + self._nudge(patch))
        wet = _inner(self._water(patch), FACE_REACH)
        heights = None
        if self._choice.kind == "all":
            heights = np.nan_to_num(self.model.levels.heights(patch))
        else:
            wet = wet.max(axis=0, keepdims=True)
        return ModelCells(x, y, (widths[0], widths[1]), wet, heights)

    @holding_open()
    def frame(self, number: int, rows: slice, columns: slice) -> ModelFrame:
        (u, v), thickness = self._in_seconds(number, rows, columns)
        return ModelFrame((u * self._seconds, v * self._seconds), thickness)

    def _in_seconds(self, number: int, rows: slice, columns: slice) -> ModelFrame:
        patch, model = self._part(rows, columns), self.model
        wider, layers, wet = patch.wider(FACE_REACH), self._layers, self._water(patch)
        if model.wet_in_frames:
            wet = wet & (model.wet_in_frames.read(number, wider) > 0.5)
        if self._choice.kind == "depth":
            return ModelFrame(self._at_depth(number, patch, wet))
        if self.has_thickness:
            thickness = model.levels.thickness(number, wider, wet)
            wet = wet & (thickness > 0)
        velocity = self._through_open_faces(number, patch, layers, wet)
        u, v = (np.nan_to_num(each) for each in velocity)
        if not self.has_thickness:
            return ModelFrame((u, v))
        thickness = _inner(np.where(wet, thickness, 0), FACE_REACH - 1)
        u, v = (
            self._keeping_flow(each, number, patch, a, thickness) for a, each in enumerate((u, v))
        )
        return ModelFrame((u, v), self._summed(_inner(thickness, 1)))

    @holding_open()
    def check_has_values(self, frames: Sequence[int]) -> list[str]:
        """A gap closes a face, so a frame that was never written would stop the flow.

        Returns notes on the gaps that a valid range made.
        """
        notes = shared_out(("values", frames), frames, self._check_frame, operator.or_)
        return sorted(notes)

    def _check_frame(self, frame: int) -> set[str]:
        middle = self.patch._replace(rows=self.patch.rows[len(self.patch.rows) // 2 :][:1])
        top = [self.model.levels.stored[self._layers[-1]]]
        # No other rank wants this frame.
        with reading_with(None), holding_open():
            for component in self.model.velocity:
                parts = (component.read(frame, each, top) for each in (middle, *strips(self.patch)))
                if not any(np.isfinite(each).any() for each in parts):
                    series = component.series
                    when = f" at {series.time_axis.label(frame)}" if series.time_axis else ""
                    raise InputError(
                        f"{series.file_of(frame)}: {component.name} has only gaps{when}, in the "
                        "run's part of the grid: leave that frame out, or change the run's times "
                        "or window"
                    )
        return set(self.model.velocity[0].series.range_notes())

    def _part(self, rows: slice, columns: slice) -> Patch:
        return self.patch._replace(rows=self.patch.rows[rows], columns=self.patch.columns[columns])

    def _nudge(self, patch: Patch) -> Array | float:
        """Round the whole globe, an end may lie half a turn from the middle: it keeps its side."""
        middle = (self.patch.columns.start + self.patch.columns.stop - 1) / 2
        return np.sign(middle - np.array(patch.columns)) / (2 * patch.period) if patch.period else 0

    def _summed(self, values: Array) -> Array:
        # A sum's order of terms, and so its round-off, would depend on the block's shape.
        return np.cumsum(values, axis=0)[-1:] if self._choice.kind == "mean" else values

    def _water(self, patch: Patch) -> Array:
        """Without a mask it takes many frames to find, so a patch serves all that lie within it."""
        for number, (held, water) in enumerate(self._waters):
            spans = list(zip(held[:2], patch[:2], strict=True))
            if all(a.start <= b.start and b.stop <= a.stop for a, b in spans):
                self._waters.insert(0, self._waters.pop(number))
                rows, columns = (
                    slice(b.start - a.start, b.stop - a.start + 2 * FACE_REACH) for a, b in spans
                )
                return water[:, rows, columns]
        self._waters = [(patch, self._read_water(patch)), *self._waters][:_PATCHES_KEPT]
        return self._waters[0][1]

    def _read_water(self, patch: Patch) -> Array:
        """With a margin of FACE_REACH."""
        wider, model = patch.wider(FACE_REACH), self.model
        known = np.isfinite(model.grid.positions(wider) + model.grid.widths(wider)).all(axis=0)
        # Beyond the sides, only the land matters.
        rows, columns = (
            np.isin(wider.rows, self.patch.rows),
            np.isin(wider.columns, self.patch.columns),
        )
        water = model.water(wider, self._layers) & (known | ~np.outer(rows, columns))
        if self._choice.kind == "depth" and model.levels.depths:
            thickness = np.where(water, model.levels.thickness(None, wider, water), 0)
            water &= model.levels.depths[0] + thickness.sum(axis=0) >= self._choice.number - 1e-9
        return water

    def _through_open_faces(
        self, number: int, patch: Patch, layers: range, wet: Array
    ) -> list[Array]:
        """NaN on the others."""
        near = _inner(wet, FACE_REACH - 1)
        return [
            np.where(np.logical_and(*beside_faces(near, axis)), each, np.nan)
            for axis, each in enumerate(self.model.face_velocity(number, patch, layers, wet))
        ]

    def _keeping_flow(
        self, velocity: Array, number: int, patch: Patch, axis: int, thickness: Array
    ) -> Array:
        beside = np.array(beside_faces(thickness, axis))
        flow = velocity * self.model.levels.face_thickness(number, patch, axis, beside)
        below, above = map(self._summed, beside)
        own, whole = patch[1 - axis], self.patch[1 - axis]
        assert isinstance(own, range) and isinstance(whole, range)
        faces = np.arange(own.start, own.stop + 1).reshape((-1, 1) if axis else -1)
        mean = np.select(
            [faces == whole.start, faces == whole.stop], [above, below], (below + above) / 2
        )
        return self._summed(flow) / np.where(mean > 0, mean, np.inf)

    def _at_depth(self, number: int, patch: Patch, wet: Array) -> tuple[Array, Array]:
        """Linear between the layers' centres at rest, and even beyond the outermost in water."""
        near, target = patch.wider(1), -self._choice.number
        heights = np.nan_to_num(self.model.levels.heights(near))
        heights = np.broadcast_to(heights, (len(wet), len(near.rows), len(near.columns)))
        counts = (heights <= target).sum(axis=0)
        layers = range(max(counts.min() - 1, 0), min(counts.max() + 1, len(wet)))
        heights, wet = heights[layers.start : layers.stop], wet[layers.start : layers.stop]
        found = []
        for axis, velocity in enumerate(self._through_open_faces(number, patch, layers, wet)):
            own = np.mean(beside_faces(heights, axis), axis=0)
            count = (own <= target).sum(axis=0, keepdims=True)
            pair = [(count - 1).clip(0), count.clip(max=len(own) - 1)]
            low, high = (np.take_along_axis(own, each, 0) for each in pair)
            below, above = (np.take_along_axis(velocity, each, 0) for each in pair)
            blend = below + (above - below) * (target - low) / np.where(
                high > low, high - low, np.inf
            )
            found.append(np.nan_to_num(np.where(np.isnan(below), above, blend)))
        return found[0], found[1]


def _inner(values: Array, margin: int) -> Array:
    return values[..., margin:-margin, margin:-margin]
