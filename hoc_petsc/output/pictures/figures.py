"""Lays frames out on a page, above their probes' series, or one after another in an animation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from hoc_petsc.errors import RunError
from hoc_petsc.output.pictures.frames import DrawnFrames
from hoc_petsc.output.pictures.panels import add_colour_bar, draw_curve, draw_plane, dress_curves
from hoc_petsc.output.pictures.scales import Scale
from hoc_petsc.output.pictures.series import draw_probes

_MOST_PANELS = 3
_MOST_CURVES = 6
_MOST_ANIMATED = 200
# Planes flatter than this go one above another.
_FLAT = 0.4
_SERIES_INCHES = 2.1


def _page(frames: DrawnFrames, count: int) -> tuple[Figure, list[list[Any]], list[Any]]:
    """For each field, `count` panels, and one for its probes if it has any."""
    shape = 0.4 if len(frames.axes) == 1 else frames.shape() or 0.3
    rows, columns = (count, 1) if shape < _FLAT else (1, count)
    # The inches of a panel itself, to which its labels add.
    width = min(7.4, 5.0 / shape) if columns == 1 else min(3.6, 4.4 / shape)
    heights = [width * shape + 0.1] * rows
    has_probes = bool(frames.probes(frames.fields[0]))
    heights += [_SERIES_INCHES - 0.6] * has_probes
    fields = len(frames.fields)
    size = max(columns * (width + 1.0) + 0.7, 5), fields * (sum(heights) + 0.7 * len(heights)) + 0.4
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(frames.stored.attribute("title"), parse_math=False, wrap=True)
    grid = figure.add_gridspec(fields * len(heights), columns, height_ratios=heights * fields)
    panels, series = [], []
    for top in range(0, fields * len(heights), len(heights)):
        panels.append([figure.add_subplot(grid[top + r, c]) for r, c in np.ndindex(rows, columns)])
        series.append(figure.add_subplot(grid[top + rows, :]) if has_probes else None)
    return figure, panels, series


def _draw_series(axes: Any, frames: DrawnFrames, field: str, shown: Sequence[int]) -> list[Any]:
    """Returns the lines that mark the frames' times. It is linear, to show the peaks' sizes."""
    if axes is None:
        return []
    draw_probes(axes, frames.stored, field, Scale(), beside=False)
    ends = axes.get_xlim()
    marks = [axes.axvline(frames.times[n], color="0.35", linewidth=1, linestyle=":") for n in shown]
    axes.set_xlim(ends)
    return marks


def _chosen(frames: DrawnFrames, most: int) -> list[int]:
    if len(frames.times) > 1 and frames.is_blank(0):
        return frames.spread(most + 1)[1:]
    return frames.spread(most)


def still(frames: DrawnFrames, scale: Scale, only: int | None) -> Figure:
    """On a linear scale each plane has colours of its own, as a plume soon fades."""
    curves = len(frames.axes) == 1
    chosen = _chosen(frames, _MOST_CURVES if curves else _MOST_PANELS) if only is None else [only]
    if not scale.whole:
        frames.close_in(chosen)
    figure, all_panels, series = _page(frames, 1 if curves else len(chosen))
    shared = scale.log or bool(scale.limits)
    for field, panels, below in zip(frames.fields, all_panels, series, strict=True):
        ends = scale.range_of(field, (frames.values(field, frame) for frame in chosen))
        if curves:
            colours = colormaps["viridis"](np.linspace(0.85, 0, len(chosen) + 1)[1:])
            for frame, colour in zip(chosen, colours, strict=True):
                draw_curve(panels[0], frames, field, frame, colour)
            scale.set_heights(panels[0], *ends)
            dress_curves(panels[0], frames, field)
            panels[0].legend(fontsize="small")
        for axes, frame in zip(panels, () if curves else chosen, strict=False):
            own = ends if shared else scale.range_of(field, [frames.values(field, frame)])
            draw_plane(axes, frames, field, frame, scale, own)
            place = axes.get_subplotspec()
            if not shared or place.is_last_col():
                add_colour_bar(axes, frames.stored.caption(field) if place.is_last_col() else "")
            if not place.is_first_col():
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
            if place.is_last_col() and axes is not panels[-1]:
                axes.set_xlabel("")
        _draw_series(below, frames, field, chosen)
    return figure


def animate(frames: DrawnFrames, scale: Scale, picture: Path) -> None:
    chosen = frames.spread(_MOST_ANIMATED)
    if not scale.whole:
        frames.close_in(chosen)
    figure, all_panels, series = _page(frames, 1)
    parts = []
    for field, (axes,), below in zip(frames.fields, all_panels, series, strict=True):
        ends = scale.range_of(field, (frames.values(field, frame) for frame in chosen))
        if len(frames.axes) == 1:
            update = draw_curve(axes, frames, field, chosen[0])
            scale.set_heights(axes, *ends)
            dress_curves(axes, frames, field)
        else:
            update = draw_plane(axes, frames, field, chosen[0], scale, ends)
            add_colour_bar(axes, frames.stored.caption(field))
        title = axes.set_title(frames.label(chosen[0]), fontsize="medium")
        parts.append((field, update, title, _draw_series(below, frames, field, chosen[:1])))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    writer = PillowWriter(fps=min(max(len(chosen) // 4, 2), 20))
    try:
        with writer.saving(figure, str(picture), dpi=90):
            for frame in chosen:
                for field, update, title, marks in parts:
                    update(frames.values(field, frame))
                    title.set_text(frames.label(frame))
                    for mark in marks:
                        mark.set_xdata([frames.times[frame]] * 2)
                writer.grab_frame()
    except OSError as error:
        raise RunError(f"{picture}: cannot be written: {error.strerror}") from None
