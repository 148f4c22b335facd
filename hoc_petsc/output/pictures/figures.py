"""Lays frames and maps out on a page, above their probes' series, or frames in an animation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from hoc_petsc.errors import RunError
from hoc_petsc.output.pictures.frames import DrawnFrames
from hoc_petsc.output.pictures.maps import draw_map
from hoc_petsc.output.pictures.panels import (
    add_colour_bar,
    draw_curve,
    draw_plane,
    draw_threshold,
    dress_curves,
)
from hoc_petsc.output.pictures.scales import THRESHOLD, Scale
from hoc_petsc.output.pictures.series import draw_probes

_MOST_PANELS = 3
_MOST_CURVES = 6
_MOST_ANIMATED = 200
# Planes flatter than this go one above another.
_FLAT = 0.4
_SERIES_INCHES = 2.1


class _Panels(NamedTuple):
    """Of one field. `series` is None if no probes are drawn."""

    frames: list[Any]
    maps: list[Any]
    series: Any


def _page(frames: DrawnFrames, count: int, kinds: Sequence[str]) -> tuple[Figure, list[_Panels]]:
    """For each field: `count` panels, one for each of these maps that it has, and its probes."""
    shape = 0.4 if len(frames.axes) == 1 else frames.shape() or 0.3

    def in_rows(panels: int, most: int) -> list[int]:
        across = 1 if shape < _FLAT else panels if panels <= most else 2
        return [across] * (panels and panels // across)

    # The length of each row: of frames, of maps and of probes.
    has_probes = bool(count and frames.probes(frames.fields[0]))
    plans = [
        (in_rows(count, count), in_rows(len(frames.planes_of(field, kinds)), 3), [1] * has_probes)
        for field in frames.fields
    ]
    columns = max(length for plan in plans for rows in plan for length in rows)
    # The inches of a panel itself, to which its labels add.
    width = min(7.4, 5.0 / shape) if columns == 1 else min(3.6 if count else 4.6, 4.4 / shape)
    inches = max(columns * (width + 1.0 + 0.6 * (not count)) + 0.7, 5)
    heights: list[float] = []
    for of_frames, of_maps, of_probes in plans:
        heights += [width * shape + 0.1] * len(of_frames)
        for length in of_maps:  # A shorter row has larger panels.
            room = width if length == columns else min((inches - 0.7) / length - 1.3, 1.5 * width)
            heights.append(room * shape + 0.1)
        heights += [_SERIES_INCHES - 0.6] * len(of_probes)
    figure = Figure((inches, sum(heights) + 0.7 * len(heights) + 0.4), layout="constrained")
    figure.suptitle(frames.stored.attribute("title"), parse_math=False, wrap=True)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    places = (grid[row] for row in range(len(heights)))

    def add(rows: Sequence[int]) -> list[Any]:
        parts = [next(places).subgridspec(1, length) for length in rows]
        return [figure.add_subplot(part[n]) for part in parts for n in range(part.ncols)]

    return figure, [_Panels(add(a), add(b), next(iter(add(c)), None)) for a, b, c in plans]


def _draw_series(axes: Any, frames: DrawnFrames, field: str, shown: Sequence[int]) -> list[Any]:
    """Returns the lines that mark the frames' times. It is linear, to show the peaks' sizes."""
    if axes is None:
        return []
    draw_probes(axes, frames.stored, field, Scale(), beside=False)
    ends = axes.get_xlim()
    marks = [axes.axvline(frames.times[n], color="0.35", linewidth=1, linestyle=":") for n in shown]
    axes.set_xlim(ends)
    return marks


def _draw_curves(
    axes: Any, frames: DrawnFrames, field: str, chosen: Sequence[int], scale: Scale
) -> None:
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(chosen) + 1)[1:])
    for frame, colour in zip(chosen, colours, strict=True):
        draw_curve(axes, frames, field, frame, colour)
    scale.set_heights(axes, *scale.range_of(field, (frames.values(field, n) for n in chosen)))
    dress_curves(axes, frames, field)
    if (threshold := frames.stored.threshold(field)) is not None:
        axes.axhline(threshold, **THRESHOLD)
    axes.legend(fontsize="small")


def _draw_planes(
    panels: Sequence[Any], frames: DrawnFrames, field: str, chosen: Sequence[int], scale: Scale
) -> None:
    """On a linear scale each has colours of its own, as a plume soon fades."""
    shared = scale.log or bool(scale.limits)
    ends = scale.range_of(field, (frames.values(field, frame) for frame in chosen))
    for axes, frame in zip(panels, chosen, strict=True):
        own = ends if shared else scale.range_of(field, [frames.values(field, frame)])
        draw_plane(axes, frames, field, frame, scale, own)
        draw_threshold(axes, frames, field, frame)
        place = axes.get_subplotspec()
        if not shared or place.is_last_col():
            add_colour_bar(axes, frames.stored.caption(field) if place.is_last_col() else "")
        if not place.is_first_col():
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
        if place.is_last_col() and axes is not panels[-1]:
            axes.set_xlabel("")


def spread_of(frames: DrawnFrames) -> list[int]:
    """The frames that a page shows if none is asked for."""
    most = _MOST_CURVES if len(frames.axes) == 1 else _MOST_PANELS
    if len(frames.times) > 1 and frames.is_blank(0):
        return frames.spread(most + 1)[1:]
    return frames.spread(most)


def still(frames: DrawnFrames, scale: Scale, chosen: Sequence[int], kinds: Sequence[str]) -> Figure:
    """Some frames, and some kinds of map."""
    curves = len(frames.axes) == 1
    if not scale.whole:
        frames.close_in([*chosen, *kinds])
    figure, all_panels = _page(frames, min(len(chosen), 1) if curves else len(chosen), kinds)
    for field, panels in zip(frames.fields, all_panels, strict=True):
        if chosen and curves:
            _draw_curves(panels.frames[0], frames, field, chosen, scale)
        elif chosen:
            _draw_planes(panels.frames, frames, field, chosen, scale)
        for axes, kind in zip(panels.maps, frames.planes_of(field, kinds), strict=True):
            # A range is in the field's own units, unless one map is all that is drawn.
            takes_range = kind == "max" or len(kinds) + len(chosen) == 1
            own = scale if takes_range else replace(scale, limits=None)
            draw_map(axes, frames, field, str(kind), own)
        _draw_series(panels.series, frames, field, chosen)
    return figure


def animate(frames: DrawnFrames, scale: Scale, picture: Path) -> None:
    chosen = frames.spread(_MOST_ANIMATED)
    if not scale.whole:
        frames.close_in(chosen)
    figure, all_panels = _page(frames, 1, ())
    parts = []
    for field, ((axes,), _, below) in zip(frames.fields, all_panels, strict=True):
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
