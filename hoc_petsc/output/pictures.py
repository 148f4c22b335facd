"""Draws a result file: its frames side by side, an animation, or its history."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.errors import InputError, RunError, suggest
from hoc_petsc.output.drawing import PICTURE_SUFFIXES, check_picture_path, new_figure, save
from hoc_petsc.output.stored import open_stored

SUFFIXES = (*PICTURE_SUFFIXES, ".gif")
_MOST_PANELS = 3
_MOST_CURVES = 6
_MOST_ANIMATED = 200
_MOST_PIXELS = 1200


class _Frames:
    """A result's frames as lines or planes, thinned to what a picture can show."""

    def __init__(self, dataset: Any, field: str | None, cut: tuple[str, float] | None):
        self._dataset = dataset
        self.times = dataset["time"][:]
        axes = [name for name in AXIS_NAMES if name in dataset.dimensions]
        grid = ("time", *reversed(axes))
        self.fields = [name for name, each in dataset.variables.items() if each.dimensions == grid]
        if field is not None and field not in self.fields:
            raise InputError(f"--field: unknown field '{field}'; {suggest(field, self.fields)}")
        self.fields = [field] if field else self.fields
        limit = _MOST_PIXELS * (100 if len(axes) == 1 else 1)
        self._index: dict[str, int | slice] = {
            name: slice(None, None, math.ceil(len(dataset[name]) / limit)) for name in axes
        }
        self.place = ""
        if cut is None and len(axes) == 3:
            cut = "z", self._height_of_peak()
        if cut is not None:
            name, position = cut
            if name not in axes or len(axes) == 1:
                raise InputError(f"--slice: this result cannot be sliced across '{name}'")
            line = dataset[name][:]
            if not line[0] <= position <= 2 * line[-1] - line[-2]:
                raise InputError(f"--slice: {name} = {position:g} is outside the domain")
            self._index[name] = node = int(np.abs(line - position).argmin())
            self.place = f", {name} = {line[node]:.3g}"
            axes.remove(name)
        self.axes = {name: dataset[name][self._index[name]] for name in axes}

    def _height_of_peak(self) -> float:
        """A slice through the middle can miss everything, so go through the last frame's peak."""
        variable = self._dataset[self.fields[0]]
        peaks = [np.abs(variable[-1, layer]).max() for layer in range(variable.shape[1])]
        return float(self._dataset["z"][int(np.argmax(peaks))])

    def values(self, field: str, frame: int) -> Array:
        *outer, inner = reversed(self._index.values())
        return self._dataset[field][(frame, *outer)][..., inner]

    def is_blank(self, frame: int) -> bool:
        return not any(np.ptp(self.values(field, frame)) for field in self.fields)

    def spread(self, most: int) -> list[int]:
        return sorted(set(np.linspace(0, len(self.times) - 1, most).round().astype(int).tolist()))

    def label(self, frame: int) -> str:
        return f"t = {self.times[frame]:.4g}{self.place}"

    def draw(self, axes: Any, field: str, frame: int) -> Callable[[Array], None]:
        """Draw one frame. Returns a function that replaces its values."""
        names, lines = list(self.axes), list(self.axes.values())
        values = self.values(field, frame)
        if len(names) == 1:
            axes.set(xlabel=names[0], ylabel=field)
            return axes.plot(lines[0], values, label=self.label(frame))[0].set_ydata
        extent = [
            end + sign * (line[1] - line[0]) / 2
            for line in lines
            for end, sign in ((line[0], -1), (line[-1], 1))
        ]
        ratio = (extent[3] - extent[2]) / (extent[1] - extent[0])
        aspect = "equal" if 0.1 < ratio < 10 else "auto"
        image = axes.imshow(values, origin="lower", extent=extent, aspect=aspect)
        if not np.ptp(values):  # Matplotlib would centre the scale, and show zero as negative.
            image.set_clim(values.min(), values.min() + (abs(values.min()) or 1))
        axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=field)
        axes.set(xlabel=names[0], ylabel=names[1], title=self.label(frame))
        return image.set_data

    def panel_height(self) -> float:
        lengths = [line[-1] - line[0] for line in self.axes.values()]
        return float(np.clip(0.7 + 2.7 * lengths[1] / lengths[0], 1.6, 3.4)) if lengths[1:] else 3.4


def plot_result(
    result: Path,
    picture: Path,
    *,
    field: str | None = None,
    time: float | None = None,
    cut: tuple[str, float] | None = None,
    history: bool = False,
) -> None:
    """A picture whose name ends in .gif is an animation."""
    check_picture_path(picture, PICTURE_SUFFIXES if history else SUFFIXES)
    with open_stored(result, None) as stored:
        dataset = stored.dataset
        if not len(dataset["time"]):
            raise InputError(f"{result}: has no frames yet")
        frames = _Frames(dataset, field, cut)
        if history:
            save(_history(dataset, frames.fields), picture)
        elif picture.suffix.lower() == ".gif":
            _animate(dataset.title, frames, picture)
        else:
            chosen = None if time is None else [int(np.abs(frames.times - time).argmin())]
            save(_still(dataset.title, frames, chosen), picture)


def _still(title: str, frames: _Frames, chosen: list[int] | None) -> Any:
    curves = len(frames.axes) == 1
    most = _MOST_CURVES if curves else _MOST_PANELS
    if not chosen and len(frames.times) > most and frames.is_blank(0):
        chosen = frames.spread(most + 1)[1:]
    chosen = chosen or frames.spread(most)
    rows, columns = len(frames.fields), 1 if curves else len(chosen)
    figure = new_figure(title, rows, 2 if curves else columns, frames.panel_height())
    for field, panels in zip(
        frames.fields, figure.subplots(rows, columns, squeeze=False), strict=True
    ):
        for place, frame in enumerate(chosen):
            frames.draw(panels[0 if curves else place], field, frame)
        if curves:
            panels[0].legend(fontsize="small")
    return figure


def _animate(title: str, frames: _Frames, picture: Path) -> None:
    chosen = frames.spread(_MOST_ANIMATED)
    figure = new_figure(title, len(frames.fields), 1, frames.panel_height())
    figure.set_size_inches(1.4 * figure.get_size_inches())
    panels = figure.subplots(len(frames.fields), squeeze=False)[:, 0]
    setters = []
    for field, axes in zip(frames.fields, panels, strict=True):
        setters.append(frames.draw(axes, field, chosen[0]))
        ranges = [(v.min(), v.max()) for v in (frames.values(field, frame) for frame in chosen)]
        if axes.images:
            axes.images[0].set_clim(np.min(ranges), np.max(ranges))
        else:
            axes.update_datalim([(0, np.min(ranges)), (0, np.max(ranges))], updatex=False)
            axes.autoscale_view()
        axes.set_title(frames.label(chosen[0]))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    writer = PillowWriter(fps=min(max(len(chosen) // 4, 2), 20))
    try:
        with writer.saving(figure, str(picture), dpi=90):
            for frame in chosen:
                for field, axes, set_values in zip(frames.fields, panels, setters, strict=True):
                    set_values(frames.values(field, frame))
                    axes.set_title(frames.label(frame))
                writer.grab_frame()
    except OSError as error:
        raise RunError(f"{picture}: cannot be written: {error.strerror}") from None


def _history(dataset: Any, fields: Sequence[str]) -> Any:
    groups = (("min", "max"), ("mass",), ("mass_error",))
    figure = new_figure(dataset.title, len(fields), len(groups))
    grid = figure.subplots(len(fields), len(groups), squeeze=False)
    for field, panels in zip(fields, grid, strict=True):
        for axes, columns in zip(panels, groups, strict=True):
            for name in (f"{field}_{column}" for column in columns):
                axes.plot(dataset["history_time"][:], dataset[name][:], label=name)
            axes.set_xlabel("t")
            axes.legend()
    return figure
