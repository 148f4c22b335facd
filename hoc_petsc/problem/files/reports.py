"""What a run says of its data: what it took and converted, and what may surprise."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.data.cf.units import converted_units, depends_on_time_unit, measure_of
from hoc_petsc.data.sampling.gridded import GriddedData
from hoc_petsc.formulas.quantities import Formula
from hoc_petsc.formulas.tree import Tree, data_in, in_order
from hoc_petsc.problem.files.node_for_node import LAST_FRAME_WARNING
from hoc_petsc.problem.files.uses import Use, uses_of
from hoc_petsc.problem.model import Model


def data_notes(model: Model) -> list[str]:
    """A line for each variable from a file: what was taken, and what was converted."""
    notes = (
        f"{data.series.name}: {'; '.join(_parts(data))}"
        for use in uses_of(model)
        for data in use.data
        if data.series.request.name != "the array"
    )
    return list(dict.fromkeys(notes))


def _parts(data: GriddedData) -> Iterator[str]:
    layout, request = data.series.layout, data.series.request
    if len(request.stores) > 1:
        yield f"{len(request.stores)} files"
    yield from layout.choices
    placed = {
        name: each for name, each in data.axes.items() if each.data_axis.positions is not None
    }
    if placed.keys() != data.axes.keys():
        yield f"{' and '.join(sorted(data.axes.keys() - placed.keys()))} node for node"
    for name, each in reversed(placed.items()):
        if data.curved and name != "z":
            yield f"{name} along {each.data_axis.name}, placed by the file's own coordinates"
            continue
        own = each.data_axis
        along = name if own.name.lower() == name else f"{name} = {own.name}"
        units = f" m, converted from {own.units}" if own.factor != 1 else ""
        yield f"{along}, {len(own.stored)} points from {each.first:.8g} to {each.last:.8g}{units}"
    if placed:
        yield f"{data.method} in space"
    if data.curved and data.curved.turned_to:
        yield f"turned from its grid to point {data.curved.turned_to}"
    yield from _times(data)
    if layout.factor != 1:
        yield f"converted from {layout.units} to {converted_units(layout.units, data.target.unit)}"
    elif layout.units:
        yield f"in {layout.units}"
    yield from (f"{mark:g} is a gap" for mark in sorted(data.series.gaps.marks))
    if request.missing is not None:
        yield f"gaps are {request.missing:g}"


def _times(data: GriddedData) -> Iterator[str]:
    series, timeline, time_axis = data.series, data.timeline, data.series.time_axis
    if time_axis is None:
        yield from [f"the last of {len(series)} frames"] * (len(series) > 1)
        return
    first, last = time_axis.label(0), time_axis.label(-1)
    if timeline is None:
        which = "its one frame" if len(series) == 1 else f"the last of {len(series)} frames"
        yield f"{which}, {last}, held steady"
        return
    used = "at the start" if data.held else f"{len(np.unique(timeline.frames))} of them used"
    yield f"{len(series)} frames from {first} to {last}, {used}"
    if timeline.period:
        yield f"repeated every {timeline.period:.10g}"
    if time_axis.converted_from:
        yield f"times converted from {time_axis.converted_from} to {data.target.unit.symbol}"
    if time_axis.model_calendar:
        yield f"{time_axis.model_calendar} calendar"
    if time_axis.origin and not data.target.epoch:
        yield f"t = 0 is {first}"
    if data.target.epoch and not time_axis.origin:
        yield "times count from the start"


def data_warnings(model: Model) -> list[str]:
    uses = uses_of(model)
    warnings = (
        f"{use.quantity.label}: {data.series.name}: {text}"
        for use in uses
        for data in use.values
        for text in (*_of_values(use, data), *_of_times(use, data))
    )
    return [*_of_degrees(uses, model), *dict.fromkeys(warnings)]


def _of_degrees(uses: Sequence[Use], model: Model) -> list[str]:
    """For a box in degrees whose speeds and diffusivities are likely to be in metres."""
    in_degrees = [
        data.series.name
        for use in uses
        for data in use.data
        if any(own.degrees for own in data.series.axes.values())
    ]
    kinds = {measure_of(use.units).kind for use in uses if use.kind == "velocity"}
    moves = any(
        not each.is_zero
        for equation in model.equations
        for each in (*equation.flux, *equation.velocity, *equation.potential, *equation.diffusivity)
    )
    domain = model.tables.get("domain", {})
    is_meant = "speed" not in kinds and ("coordinates" in domain or "grid" in kinds)
    if model.lonlat or not in_degrees or not moves or is_meant:
        return []
    return [
        f"{in_degrees[0]} is in degrees, so speeds count as degrees a second: for metres, set "
        'domain.coordinates = "lonlat"' + ('. "cartesian" keeps this' * ("speed" not in kinds))
    ]


def _of_values(use: Use, data: GriddedData) -> Iterator[str]:
    series, layout = data.series, data.series.layout
    yield from layout.warnings
    as_stored = isinstance(use.quantity, Formula) and use.quantity.node.data is data
    for axis, own in series.axes.items() if as_stored and use.kind == "velocity" else ():
        if (
            own.downward
            and not data.target.is_model_grid
            and use.quantity.label.endswith(f"[{axis}]")
        ):
            yield (
                f"{axis} is {own.name}, which grows downwards: if these speeds are upward, as a "
                'model\'s are, make them a parameter w and write "-w"'
            )
    if not layout.knows_unit and depends_on_time_unit(layout.units):
        done = "not converted" if layout.factor == 1 else "converted to m/s"
        yield (
            f"{layout.units} is {done}, and the run's times have no unit. For a run in seconds, "
            'give time.end as a duration, such as "30 days"; for the numbers as they are in the '
            'file, add units = "1"'
        )
    if isinstance(use.quantity, Formula) and _converts_again(use.quantity.node, data):
        converted = converted_units(layout.units, data.target.unit)
        yield (
            f"{layout.units} is converted to {converted}, and the formula "
            'seems to convert it again: take the factor out, or add units = "1"'
        )


def _converts_again(root: Tree, data: GriddedData) -> bool:
    """Whether a formula has a factor of its own, as in "load/86400"."""
    layout = data.series.layout
    if layout.factor == 1 or measure_of(layout.units).kind in ("length", "speed"):
        return False
    for node in in_order(root):
        again = {"multiply": layout.factor, "divide": 1 / layout.factor}.get(node.operation)
        has_factor = again and any(abs(each.value / again - 1) < 0.01 for each in node.arguments)
        if has_factor and any(each.data is data for each in data_in(node)):
            return True
    return False


def _of_times(use: Use, data: GriddedData) -> Iterator[str]:
    series, target, timeline = data.series, data.target, data.timeline
    request, time_axis = series.request, series.time_axis
    if use.kind in ("velocity", "potential") and len(series) > 1 and data.held and not request.time:
        yield LAST_FRAME_WARNING
    if time_axis is None:
        return
    if time_axis.origin and timeline and not target.epoch and not request.time:
        yield (
            f"it has dates, and the run has none, so t = 0 is its first frame, "
            f"{time_axis.label(0)}: give time.start as a date"
        )
    is_pattern = not request.plain and set("*?") & set(request.name)
    if is_pattern and len(series) == 1 and not request.time and use.end > target.start:
        yield 'the pattern gives only one frame, which is held steady; time = "last" keeps this'
    if timeline and len(request.stores) > 2 and not timeline.period:
        all_steps, steps = np.diff(time_axis.seconds), np.diff(timeline.times)
        all_steps = all_steps / (1 if time_axis.bare else target.unit.seconds)
        usual = np.median(all_steps)
        regular = np.mean(np.abs(all_steps / usual - 1) < 0.1) >= 0.5
        if regular and len(steps) and steps.max() > 1.9 * all_steps.min() > usual:
            ends = timeline.times[steps.argmax() :][:2].tolist()
            before, after = (time_label(target.epoch, each) for each in ends)
            yield f"it has no frame between {before} and {after}: is a file missing?"
