"""Draws one of a field's maps, with the contour within which the threshold was ever passed."""

from dataclasses import replace
from typing import Any

import numpy as np

from hoc_petsc.output.pictures.frames import DrawnFrames
from hoc_petsc.output.pictures.panels import (
    add_colour_bar,
    draw_curve,
    draw_plane,
    draw_threshold,
    dress_curves,
)
from hoc_petsc.output.pictures.scales import THRESHOLD, Scale
from hoc_petsc.output.pictures.time_axis import label_times, short_label
from hoc_petsc.output.stored import TIME_MAPS

_MOST_DATES = 6


def draw_map(axes: Any, frames: DrawnFrames, field: str, kind: str, scale: Scale) -> None:
    stored, variable = frames.stored, frames.stored.maps(field)[kind]
    scale = replace(scale, log=False) if kind in TIME_MAPS else scale
    values = frames.values(field, kind)
    # A map with one time or none has no range of its own, so it gets the run's.
    takes_interval = kind in TIME_MAPS and not (values > np.fmin.reduce(values, None)).any()
    ends = scale.range_of(variable.name, [variable.interval if takes_interval else values])
    if len(frames.axes) == 1:
        draw_curve(axes, frames, field, kind)
        scale.set_heights(axes, *ends)
        dress_curves(axes, frames, field)
        measuring = axes
    else:
        draw_plane(axes, frames, field, kind, scale, ends)
        measuring = add_colour_bar(axes, "").ax
        draw_threshold(axes, frames, field, kind)
    title, threshold = frames.label(kind), stored.threshold(field)
    if threshold is not None and kind == "max":
        measuring.set_autoscaley_on(False)
        measuring.axhline(threshold, **THRESHOLD)
    if threshold is not None and kind == "arrival":
        title = title.replace("the threshold", f"{field} = {threshold:g}")
    if (since := variable.interval[0]) > stored.times.min():
        title += f", since {short_label(stored.epoch, since, (), stored.unit)}"
    axes.set_title(title, fontsize="medium", parse_math=False)
    caption = stored.caption(variable.name)
    if kind in TIME_MAPS:
        times = label_times(measuring.yaxis, stored.epoch, *ends, stored.unit, _MOST_DATES)
        caption = f"{variable.name}: {times}" if times else variable.name
    measuring.set_ylabel(caption, parse_math=False)
