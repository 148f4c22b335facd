"""What some files hold: each variable's axes, range, units and gaps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.data.cf.axes import is_air_pressure
from hoc_petsc.data.cf.dimensions import Dimension, check_is_no_mesh, data_variables, dimensions_of
from hoc_petsc.data.cf.selection import listed
from hoc_petsc.data.cf.variables import Dataset, as_decimals
from hoc_petsc.data.layouts import VariableLayout, layout_of
from hoc_petsc.data.readers.formats import opened, reading
from hoc_petsc.data.request import Request
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError

_FRAMES_SAMPLED = 12


@dataclass
class Statistics:
    """Of the frames that were read, after conversion. `valid` is where all of them have data."""

    frames: int
    valid: Array
    lowest: float = math.inf
    highest: float = -math.inf
    gaps: int = 0


@dataclass
class FileVariable:
    """One variable, in all the files that have it. If it is not readable, `trouble` says why."""

    name: str
    paths: list[Path]
    dimensions: list[Dimension]
    standard_name: str
    long_name: str
    is_bare: bool
    is_readable: bool = False
    series: Series = field(init=False)
    trouble: str = ""
    _values: dict[bool, Statistics] = field(default_factory=dict)

    def open(self, axes: Sequence[str] = AXIS_NAMES) -> None:
        """Along those axes and time. On any other dimension it takes the surface, or near 0."""
        placed = any(each.axis in AXIS_NAMES for each in self.dimensions)
        others = [each for each in self.dimensions if each.size > 1 and each.axis != "t"]
        space = axes if placed or len(others) > 3 else AXIS_NAMES[: len(others)]
        select, index = {}, {}
        for each in others if placed or any(each.coordinate for each in others) else ():
            is_pressure = bool(each.coordinate and is_air_pressure(each.coordinate))
            if each.axis in axes and not is_pressure:
                continue
            if each.coordinate and each.coordinate.is_numeric and each.values is not None:
                levels = as_decimals(each.values).tolist()
                select[each.coordinate.name] = max(levels) if is_pressure else min(levels, key=abs)
            else:
                index[each.name] = 0
        variable = None if self.is_bare else self.name
        request = Request(tuple(self.paths), str(self.paths[0]), False, variable, select, index)

        def lay_out(dataset: Dataset) -> VariableLayout:
            return layout_of(dataset, dataset[self.name], request, space, False, may_curve=True)

        self.is_readable, self.trouble, self._values = False, "", {}
        # Files without times, such as a grid's beside the data's, may repeat a variable.
        for stores in dict.fromkeys([request.stores, request.stores[:1]]):
            try:
                self.series = Series(replace(request, stores=stores), lay_out)
                self.is_readable = True
                return
            except InputError as error:
                self.trouble = self.trouble or str(error)

    def values(self, *, every_frame: bool = False) -> Statistics:
        series = self.series
        every_frame = every_frame or len(series) <= _FRAMES_SAMPLED or not series.axes
        if every_frame not in self._values:
            count = len(series) if every_frame else _FRAMES_SAMPLED
            frames = np.linspace(0, len(series) - 1, count).round().astype(int).tolist()
            indices = tuple(np.sort(own.stored) for own in series.axes.values())
            found = Statistics(count, np.ones([len(each) for each in indices], bool))
            with series.held_open():
                blocks = (series.read(frame, indices, keep=False) for frame in frames)
                for block in blocks if indices else [series.log()]:
                    present = ~np.isnan(block)
                    found.valid &= present if indices else present.all()
                    found.gaps += int(block.size - present.sum())
                    found.lowest = float(block.min(where=present, initial=found.lowest))
                    found.highest = float(block.max(where=present, initial=found.highest))
            self._values[every_frame] = found
        return self._values[every_frame]


def variables_in(paths: Sequence[Path]) -> list[FileVariable]:
    found: dict[str, FileVariable] = {}
    for path in paths:
        with reading(path), opened(path, Request((path,), str(path), True)) as dataset:
            check_is_no_mesh(dataset)
            for name in data_variables(dataset):
                variable = dataset[name]
                bare = "_bare" in variable.attributes
                key = f"{path}" if bare else name
                if key not in found:
                    dimensions = dimensions_of(dataset, variable, {}, False)
                    words = variable.text("standard_name"), variable.text("long_name")
                    found[key] = FileVariable(name, [], dimensions, *words, bare)
                found[key].paths.append(path)
    for each in found.values():
        each.open()
    return list(found.values())


def described(found: FileVariable) -> Iterator[str]:
    words = found.long_name or found.standard_name
    files = found.paths[0].name if len(found.paths) == 1 else f"{len(found.paths)} files"
    yield f"{found.name}{f' ({words})' * bool(words)}, in {files}"
    if found.trouble:
        yield f"  cannot be read{' as one series' * found.is_readable}: {found.trouble}"
    if not found.is_readable:
        return
    series = found.series
    for axis, own in reversed(series.axes.items()):
        span = "without coordinates"
        if series.layout.is_curved and axis != "z":
            span = "of a curvilinear grid"
        elif own.positions is not None:
            lower, upper = own.positions[[0, -1]] / own.factor
            span = f"from {lower:.8g} to {upper:.8g} {own.units}".strip()
        yield f"  {axis}       {own.name}: {len(own.stored)} points {span}"
    if time_axis := series.time_axis:
        first, last, calendar = time_axis.label(0), time_axis.label(-1), time_axis.model_calendar
        span = f"{len(series)} frames from {first} to {last}" if len(series) > 1 else first
        yield f"  t       {span}{f', {calendar} calendar' * bool(calendar)}"
    elif len(series) > 1:
        yield f"  t       {len(series)} frames without times"
    for each in found.dimensions:
        if each.size > 1 and each.axis not in (*series.axes, "t") and series.layout.choices:
            levels = "" if each.values is None else f" ({listed(each.values.tolist())})"
            yield f"  other   {each.name}: {each.size} values{levels}"
    try:
        values, layout = found.values(), series.layout
    except InputError as error:
        found.is_readable, found.trouble = False, str(error)
        yield f"  cannot be read: {error}"
        return
    where = [f"in {values.frames} of the frames"] * (values.frames < len(series))
    where += [f"at {choice}" for choice in layout.choices]
    span = f"{values.lowest / layout.factor:.6g} to {values.highest / layout.factor:.6g}"
    span = f"{span} {layout.units or '(no units)'}" if values.lowest <= values.highest else "none"
    yield f"  values  {', '.join([span, *where])}"
    total = values.frames * values.valid.size
    share = f"{values.gaps} of {total} values ({100 * values.gaps / total:.3g}%)"
    yield f"  gaps    {share if values.gaps else 'none'}"
    yield from (f"  note    {note}" for note in series.range_notes())
