"""Draws what a result holds against time: its range and mass, probes, regions and budget."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError
from hoc_petsc.output.columns import TIME, HistoryColumn
from hoc_petsc.output.drawing import new_figure
from hoc_petsc.output.pictures.scales import THRESHOLD, Scale
from hoc_petsc.output.pictures.time_axis import label_time_axis
from hoc_petsc.output.stored import Stored

_MOST_IN_A_LEGEND = 24


def _dress(axes: Any, stored: Stored, caption: str = "", *, beside: bool = True) -> None:
    times = stored.columns[TIME][:]
    ends = np.nan_to_num([np.fmin.reduce(times), np.fmax.reduce(times)])
    label_time_axis(axes, stored.epoch, ends[0], ends[1], stored.unit)
    axes.set_ylabel(caption, parse_math=False)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    # Given in full, or a name that begins with an underscore would be left out.
    lines = [line for line in axes.lines if line.get_gid()][:_MOST_IN_A_LEGEND]
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if beside else {}
    names = [" " + line.get_gid() for line in lines]
    legend = axes.legend(lines, names, fontsize="small", ncols=1 + (len(lines) - 1) // 8, **place)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_band(axes: Any, stored: Stored, column: HistoryColumn, colour: str) -> list[Array]:
    """Returns its edges. It stops at 0 if the field was never negative."""
    times, values, errors = (stored.columns[e][:] for e in (column.times, column, column.errors))
    least = np.fmin.reduce(stored.columns[HistoryColumn(column.field, "min")][:])
    edges = [np.maximum(values - errors, 0 if least >= 0 else -np.inf), values + errors]
    axes.fill_between(times, *edges, color=colour, alpha=0.2, linewidth=0)
    return edges


def draw_probes(axes: Any, stored: Stored, field: str, scale: Scale, *, beside: bool) -> None:
    """Each has the colour of its mark on the map, a dot at its peak, and any error as a band."""
    series = {name: variable[:] for name, variable in stored.entries(field, "probe").items()}
    heights = list(series.values())
    for number, (name, values) in enumerate(series.items()):
        column = HistoryColumn(field, "probe", name)
        times = stored.columns[column.times][:]
        if column.errors in stored.columns:
            heights += _draw_band(axes, stored, column, f"C{number}")
        axes.plot(times, values, color=f"C{number}", gid=name)
        # A steady state has one value, which makes no line.
        if not np.isnan(values).all() and (
            len(values) == 1 or np.nanmax(values) > np.nanmin(values)
        ):
            peak = np.nanargmax(values)
            axes.plot(times[peak], values[peak], "o", ms=4, color=f"C{number}")
    scale.set_heights(axes, *scale.range_of(f"{field} at the probes", heights))
    if (threshold := stored.threshold(field)) is not None:
        axes.axhline(threshold, gid=f"the threshold, {threshold:g}", **THRESHOLD)
    _dress(axes, stored, stored.caption(field), beside=beside)


def _probes(stored: Stored, fields: Sequence[str], scale: Scale) -> Any:
    if not stored.entries(fields[0], "probe"):
        raise InputError("--probes: this result has none: name some in output.probes")
    figure = new_figure(stored.attribute("title"), len(fields), 2)
    for field, axes in zip(fields, figure.subplots(len(fields), squeeze=False)[:, 0], strict=True):
        draw_probes(axes, stored, field, scale, beside=True)
    return figure


def _regions(stored: Stored, fields: Sequence[str], scale: Scale) -> Any:
    if not stored.entries(fields[0], "region"):
        raise InputError("--regions: this result has none: name some in output.regions")
    figure = new_figure(stored.attribute("title"), len(fields), 2)
    for field, axes in zip(fields, figure.subplots(len(fields), squeeze=False)[:, 0], strict=True):
        series = {name: variable[:] for name, variable in stored.entries(field, "region").items()}
        heights = list(series.values())
        for number, (name, masses) in enumerate(series.items()):
            column = HistoryColumn(field, "region", name)
            if column.errors in stored.columns:
                heights += _draw_band(axes, stored, column, f"C{number}")
            axes.plot(stored.columns[column.times][:], masses, color=f"C{number}", gid=name)
        scale.set_heights(axes, *scale.range_of(f"{field} in the regions", heights))
        _dress(axes, stored, f"mass of {field}")
    return figure


def _budget(stored: Stored, fields: Sequence[str], scale: Scale) -> Any:
    if not stored.entries(fields[0], "budget"):
        raise InputError("--budget: this result is of format 1, which has none")
    figure, times = new_figure(stored.attribute("title"), len(fields), 2), stored.columns[TIME][:]
    for field, axes in zip(fields, figure.subplots(len(fields), squeeze=False)[:, 0], strict=True):
        gains = {name: variable[:] for name, variable in stored.entries(field, "budget").items()}
        size = max(np.nanmax(np.abs(values), initial=0) for values in gains.values())
        axes.axhline(0, color="0.5", linewidth=0.8)
        for number, (name, values) in enumerate(gains.items()):
            if np.nanmax(np.abs(values), initial=0) > 1e-12 * size:
                axes.plot(times, values, color=f"C{number}", linewidth=2, gid=name)
        mass = stored.columns[HistoryColumn(field, "mass")][:]
        axes.plot(times, mass, "k--", linewidth=1.5, gid="their sum: the mass")
        _dress(axes, stored, f"mass of {field} gained")
    return figure


def _history(stored: Stored, fields: Sequence[str], scale: Scale) -> Any:
    groups = (("min", "max"), ("mass",), ("mass_error",))
    figure = new_figure(stored.attribute("title"), len(fields), len(groups))
    grid = figure.subplots(len(fields), len(groups), squeeze=False)
    for field, panels in zip(fields, grid, strict=True):
        for axes, kinds in zip(panels, groups, strict=True):
            for column in (HistoryColumn(field, kind) for kind in kinds):
                axes.plot(stored.columns[TIME][:], stored.columns[column][:], gid=column.usual_name)
            _dress(axes, stored, beside=False)
    return figure


SERIES: dict[str, Callable[[Stored, Sequence[str], Scale], Any]] = {
    "history": _history,
    "probes": _probes,
    "regions": _regions,
    "budget": _budget,
}
