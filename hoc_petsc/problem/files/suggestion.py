"""A first problem for some files: a patch in their flow, their field spreading, or their log."""

import glob
import math
import os
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.data.cf.axes import is_a_models
from hoc_petsc.data.cf.coordinates import DataAxis
from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.description import FileVariable
from hoc_petsc.data.models.components import MARKS, NoVelocity
from hoc_petsc.data.models.files import ModelFiles
from hoc_petsc.data.request import Request
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError
from hoc_petsc.problem.files.flow_suggestion import first_choices, patch_in
from hoc_petsc.problem.grid import METRES_A_DEGREE
from hoc_petsc.problem.tables import Table

_FURTHEST_LATITUDE = 85.0

# Each axis's lower end, upper end and spacing.
AxisSpans = dict[str, tuple[float, float, float]]


def suggested_problem(variables: Sequence[FileVariable]) -> Table:
    usable = [each for each in variables if each.is_readable]
    gridded = [each for each in usable if each.series.axes and _has_a_box(each)]
    if any(map(_may_need_own_cells, variables)) and (problem := _on_own_cells(variables)):
        return problem
    if flow := _velocity(gridded):
        return _carried(flow)
    # What is left of a file on a grid that we cannot read is that grid's own bookkeeping.
    for found in variables:
        if found.trouble and any(each.curved for each in found.dimensions):
            raise InputError(found.trouble)
        if found.is_readable and found.series.layout.is_curved:
            raise InputError(
                "its grid is curvilinear, and it has no velocity. It can be data for a run in "
                "degrees, or the grid of a flow: inspect it together with the flow's files"
            )
    for found in sorted(gridded, key=lambda each: -len(each.series.axes)):
        if _in_degrees(found):
            found.open("xy")
        if found.values().valid.any():
            return _spreading(found)
    for found in usable:
        if not found.series.axes and found.series.time_axis and len(found.series) > 1:
            return _logged(found)
    reasons = [each.trouble for each in variables if each.trouble]
    raise InputError(reasons[0] if reasons else "no variable has values along x, or along time")


def _may_need_own_cells(found: FileVariable) -> bool:
    if any(each.curved or is_a_models(each.name) for each in found.dimensions):
        return True
    return found.is_readable and found.series.layout.is_mapped


def _on_own_cells(variables: Sequence[FileVariable]) -> Table | None:
    """A [flow] problem, unless there is no velocity, or a box reads it as well."""
    paths = list(dict.fromkeys(path for each in variables for path in each.paths))
    try:
        choices, output = first_choices(ModelFiles(Request(tuple(paths), str(paths[0]), False)))
    except NoVelocity:
        return None
    velocity = [each.series for each in output.model.velocity]
    if output.model.is_aligned:
        return None
    own = [each for each in paths if any(each in series.request.stores for series in velocity)]
    others = [each for each in paths if each not in own]
    initial, longest = patch_in(output)
    return {
        "title": f"A patch carried by {' and '.join(each.name for each in output.model.velocity)}",
        "flow": {"file": _named(own), "grid": _named(others) if others else None} | choices,
        # One layer's flow gathers and parts, which would else pile the patch up.
        "equation": {"initial": initial, "form": None if output.has_thickness else "advective"},
        "time": _times(velocity, longest)[0],
    }


def _has_a_box(found: FileVariable) -> bool:
    data_axes = found.series.axes
    if found.series.layout.is_curved:
        return False
    return sorted(data_axes) == list(AXIS_NAMES[: len(data_axes)]) and all(
        own.positions is not None or len(own.stored) > 4 for own in data_axes.values()
    )


def _in_degrees(found: FileVariable) -> bool:
    data_axes = found.series.axes
    return len(data_axes) > 1 and data_axes["x"].degrees and data_axes["y"].degrees


def _velocity(variables: list[FileVariable]) -> list[FileVariable]:
    def kind(found: FileVariable) -> str:
        return measure_of(found.series.layout.units).kind

    moving = [each for each in variables if kind(each) in ("speed", "none", "grid")]
    moving.sort(key=lambda each: kind(each) != "speed")
    for attribute, first, marks in product(("standard_name", "name"), moving, MARKS):
        names = {getattr(each, attribute).lower(): each for each in moving}
        name = getattr(first, attribute).lower()
        for place in re.finditer(marks[0], name):
            spellings = (name[: place.start()] + mark + name[place.end() :] for mark in marks)
            flow = [names.get(each) for each in spellings]
            count = min(len(first.series.axes), 3 if flow[2] and not _in_degrees(first) else 2)
            if all(flow[:count]) and (count > 1 or kind(first) == "speed"):
                chosen = [each for each in flow[:count] if each]
                for each in chosen:
                    each.open(AXIS_NAMES[:count])
                if all(each.is_readable and len(each.series.axes) == count for each in chosen):
                    return chosen
    return [each for each in moving if kind(each) == "speed" and len(each.series.axes) == 1][:1]


def _file(found: FileVariable) -> Any:
    return _named(found.series.request.stores)


def _named(stores: Sequence[Path]) -> Any:
    """A pattern, if one matches just these files."""
    paths = [str(path.resolve()) for path in stores]
    if len(paths) == 1:
        return paths[0]
    start = os.path.commonprefix(paths).rstrip("0123456789")
    end = os.path.commonprefix([path[len(start) :][::-1] for path in paths])[::-1]
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    return pattern if sorted(glob.glob(pattern)) == sorted(paths) else paths


def _table(found: FileVariable, **more: Any) -> Table:
    request = found.series.request
    table = {"file": _file(found), "variable": request.variable}
    return table | {"select": request.select or None, "index": request.index or None} | more


def _box(
    variables: Sequence[FileVariable],
) -> tuple[Table, Table, AxisSpans]:
    """The domain, the sides that are periodic, and the spans."""
    spans = {}
    for axis in reversed(variables[0].series.axes):
        places = [_positions(each.series.axes[axis]) for each in variables]
        lower, upper = max(float(p[0]) for p in places), min(float(p[-1]) for p in places)
        spans[axis] = lower, upper, float(np.ptp(places[0])) / (len(places[0]) - 1)
    first = variables[0].series
    in_one_file = len({each.series.request.stores[0] for each in variables}) == 1
    domain: Table = {"like": _file(variables[0])}
    if any(own.positions is None for own in first.axes.values()) or not in_one_file:
        domain = {axis: [lower, upper] for axis, (lower, upper, _) in spans.items()}
        domain["cells"] = [max(round((b - a) / step), 4) for a, b, step in spans.values()]
    periodic = {}
    if _in_degrees(variables[0]):
        domain["coordinates"] = "lonlat"
        lower, upper, step = spans["y"]
        if max(-lower, upper) > _FURTHEST_LATITUDE:
            domain["y"] = [max(lower, -_FURTHEST_LATITUDE), min(upper, _FURTHEST_LATITUDE)]
            spans["y"] = domain["y"][0], domain["y"][1], step
        if first.axes["x"].circles_the_globe:
            periodic["x"] = "periodic"
            domain |= {"x": [spans["x"][0], spans["x"][0] + 360]} if "x" in domain else {}
    return domain, periodic, spans


def _positions(axis: DataAxis) -> Array:
    return np.arange(len(axis.stored)) if axis.positions is None else axis.positions


def _metres_a_unit(found: FileVariable) -> float:
    return METRES_A_DEGREE if _in_degrees(found) else 1.0


def _times(variables: Sequence[Series], longest: float) -> tuple[Table, str | None]:
    """The [time] table, and the `time` key that the data need."""
    in_time = [each for each in variables if len(each) > 1]
    time_axes = [each.time_axis for each in in_time if each.time_axis]
    if not in_time or len(time_axes) < len(in_time):
        return {"end": float(f"{longest:.2g}")}, "last" if in_time else None
    origin = time_axes[0].origin
    times = [each.since(origin) if origin and each.origin else each.seconds for each in time_axes]
    start, last = max(float(each[0]) for each in times), min(float(each[-1]) for each in times)
    if origin is None:
        end = start + float(f"{longest:.2g}")
        return {"start": start, "end": min(last, end)}, "interpolate"
    start = math.ceil(start * 1000) / 1000
    end = min(last, start + (3600 * math.ceil(longest / 3600) if longest < math.inf else longest))
    first, last_label = time_label(origin, start), time_label(origin, math.floor(end * 1000) / 1000)
    return {"start": first, "end": last_label, "calendar": time_axes[0].model_calendar}, None


def _carried(flow: list[FileVariable]) -> Table:
    names = ("east", "north") if _in_degrees(flow[0]) else ("flow_x", "flow_y", "flow_z")
    named = dict(zip(names, flow, strict=False))
    values = [each.values(every_frame=True) for each in flow]
    domain, periodic, spans = _box(flow)
    speed = max(max(-each.lowest, each.highest, 0) for each in values)
    shortest_side = _metres_a_unit(flow[0]) * min(
        upper - lower for lower, upper, _ in spans.values()
    )
    time, rule = _times([each.series for each in flow], shortest_side / 4 / (speed or 1))
    # Gaps that move about, as a cloud's do, may leave no place that always has data.
    land = all(each.valid.mean() > 0.1 for each in values)
    gappy = [name for name, each in zip(named, values, strict=True) if each.gaps]
    if gappy and land:
        alike = all(np.array_equal(each.valid, values[0].valid) for each in values) and all(
            own.is_like(each.series.axes[axis])
            for each in flow
            for axis, own in flow[0].series.axes.items()
        )
        domain["fluid"] = " and ".join(f"valid({name})" for name in gappy[: 1 if alike else None])
    terms = []
    for axis, centre in _centre(flow[0], spans, land).items():
        lower, upper, step = spans[axis]
        width = max((upper - lower) / 20, min(3 * step, (upper - lower) / 4))
        terms.append(f"(({axis} {'-+'[centre < 0]} {abs(centre):.8g})/{width:.3g})**2")
    missing = 0 if gappy and not land else None
    return {
        "title": f"A patch carried by {' and '.join(each.name for each in flow)}",
        "parameters": {n: _table(each, time=rule, missing=missing) for n, each in named.items()},
        "domain": domain,
        "equation": {"velocity": list(named), "initial": f"exp(-{' - '.join(terms)})"},
        "boundary": periodic | {"all": {"open": 0}},
        "time": time,
    }


def _centre(found: FileVariable, spans: AxisSpans, avoid_gaps: bool) -> dict[str, float]:
    """The place nearest the middle of the box that always has data."""
    data_axes, valid = found.series.axes, found.values(every_frame=True).valid
    valid = valid[np.ix_(*(np.argsort(np.argsort(own.stored)) for own in data_axes.values()))]
    places = [_positions(each) for each in data_axes.values()]
    distance = sum(
        ((along - sum(spans[axis][:2]) / 2) / (spans[axis][1] - spans[axis][0])) ** 2
        for axis, along in zip(data_axes, np.ix_(*places), strict=True)
    )
    best = np.unravel_index(np.argmin(distance + ~valid * avoid_gaps * 1e9), valid.shape)
    found_at = {a: float(along[at]) for a, along, at in zip(data_axes, places, best, strict=True)}
    return dict(sorted(found_at.items()))


def _spreading(found: FileVariable) -> Table:
    domain, periodic, spans = _box([found])
    series = found.series
    table = _table(found, time="last" if len(series) > 1 else None)
    if found.values(every_frame=True).gaps:
        domain["fluid"] = "valid(measured)"
    step = min(step for _, _, step in spans.values()) * _metres_a_unit(found)
    return {
        "title": f"{found.name} spreads by diffusion",
        "parameters": {"measured": table},
        "domain": domain,
        "equation": {"diffusivity": float(f"{step**2 / 3600:.1g}"), "initial": "measured"},
        "boundary": periodic | {"all": "wall"},
        "time": {"end": "2 h"},
    }


def _logged(found: FileVariable) -> Table:
    time, rule = _times([found.series], math.inf)
    missing = 0 if found.values().gaps else None
    return {
        "title": f"{found.name} as a source",
        "parameters": {"logged": _table(found, time=rule, missing=missing)},
        "domain": {"x": [0, 1], "cells": 8},
        "equation": {"source": "logged", "initial": 0},
        "time": time,
    }


def expanded(words: Sequence[str]) -> list[Path]:
    """The files that some names or patterns stand for, each once."""
    paths = []
    for word in map(os.path.expanduser, words):
        paths += [word] if os.path.exists(word) else sorted(glob.glob(word)) or [word]
    return [Path(path) for path in dict.fromkeys(paths)]
