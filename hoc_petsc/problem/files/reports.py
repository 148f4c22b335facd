"""What a run says of its data: what it took and converted, and what may surprise."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.data.cf.times import REAL_CALENDARS
from hoc_petsc.data.sampling.gridded import Gridded, Setting
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Formula
from hoc_petsc.problem.data.units import measure_of
from hoc_petsc.problem.files.node_for_node import Samples
from hoc_petsc.problem.files.uses import Need
from hoc_petsc.problem.model import Model


def _alone(need: Need) -> Gridded | None:
    """The data that are the whole quantity, up to a sign, so that their units are its own."""
    if not isinstance(need.quantity, Formula):
        return need.data[0]
    node = need.quantity.node
    node = node.arguments[0] if node.operation == "negative" else node
    return node.data if isinstance(node.data, Gridded) else None


def check_units(need: Need) -> None:
    data = _alone(need)
    if data and need.kind == "velocity":
        units = data.series.layout.units
        if measure_of(units).kind not in ("speed", "grid", "none"):
            raise InputError(
                f"{data.series.name} has the units '{units}', which are no speed: choose another "
                "'variable', or if the file is wrong, give the right ones, as with units = \"cm/s\""
            )


def notes(needs: Sequence[Need]) -> list[str]:
    found: dict[str, None] = {}
    for need in needs:
        for data in need.data:
            if data.series.request.name != "the array":
                parts = _by_node(data) if isinstance(need.quantity, Samples) else _parts(data)
                found[f"{data.series.name}: {'; '.join(parts)}"] = None
    return list(found)


def _by_node(data: Gridded) -> list[str]:
    return ["node for node", *data.series.layout.choices]


def _parts(data: Gridded) -> Iterator[str]:
    layout, request = data.series.layout, data.series.request
    if len(request.stores) > 1:
        yield f"{len(request.stores)} files"
    yield from layout.choices
    for name, ruler in reversed(data.rulers.items()):
        line = ruler.line
        along = name if line.name.lower() == name else f"{name} = {line.name}"
        if line.positions is None:
            yield f"{name} node for node"
            continue
        units = f" m, converted from {line.units}" if line.factor != 1 else ""
        span = f"from {ruler.first:.8g} to {ruler.last:.8g}{units}"
        yield f"{along}, {len(line.stored)} points {span}"
    if data.rulers:
        yield f"{data.method} in space"
    yield from _times(data)
    if layout.factor != 1:
        target = "m/s" if measure_of(layout.units).kind == "speed" else "m"
        yield f"converted from {layout.units} to {target}"
    elif layout.units:
        yield f"in {layout.units}"
    if request.missing is not None:
        yield f"gaps are {request.missing:g}"


def _times(data: Gridded) -> Iterator[str]:
    series, timeline, clock = data.series, data.timeline, data.series.clock
    if clock is None:
        yield from [f"the last of {len(series)} frames"] * (len(series) > 1)
        return
    first, last = (time_label(clock.origin, each) for each in clock.seconds[[0, -1]].tolist())
    if timeline is None:
        which = "its one frame" if len(series) == 1 else f"the last of {len(series)} frames"
        yield f"{which}, {last}, held steady"
        return
    used = "at the start" if data.held else f"{len(np.unique(timeline.frames))} of them used"
    yield f"{len(series)} frames from {first} to {last}, {used}"
    if timeline.period:
        yield f"repeated every {timeline.period:.10g}"
    if clock.converted_from:
        yield f"times converted from {clock.converted_from} to s"
    if clock.origin and clock.origin.calendar not in REAL_CALENDARS:
        yield f"{clock.origin.calendar} calendar"
    if clock.origin and not data.setting.epoch:
        yield f"t = 0 is {first}"
    if data.setting.epoch and not clock.origin:
        yield "times count from the start"


def warnings(needs: Sequence[Need]) -> list[str]:
    found: dict[str, None] = {}
    for need in needs:
        for data in need.values:
            for text in _surprises(need, data):
                found[f"{need.quantity.label}: {data.series.name}: {text}"] = None
    return list(found)


def degrees_warnings(needs: Sequence[Need], model: Model, setting: Setting) -> list[str]:
    """For a box in degrees whose speeds and diffusivities are likely to be in metres."""
    in_degrees = [
        data.series.name
        for need in needs
        for data in need.data
        if any(line.degrees for line in data.series.lines.values())
    ]
    speeds = filter(None, (_alone(need) for need in needs if need.kind == "velocity"))
    kinds = {measure_of(data.series.layout.units).kind for data in speeds}
    moves = any(
        not each.is_zero
        for equation in model.equations
        for each in (*equation.flux, *equation.velocity, *equation.potential, *equation.diffusivity)
    )
    is_meant = "speed" not in kinds and (setting.says_coordinates or "grid" in kinds)
    if model.lonlat or not in_degrees or not moves or is_meant:
        return []
    return [
        f"{in_degrees[0]} is in degrees, so speeds count as degrees a second: for metres, set "
        'domain.coordinates = "lonlat"' + ('. "cartesian" keeps this' * ("speed" not in kinds))
    ]


def _surprises(need: Need, data: Gridded) -> Iterator[str]:
    series, setting, clock = data.series, data.setting, data.series.clock
    layout, request = series.layout, series.request
    by_node = isinstance(need.quantity, Samples)
    several = bool(layout.choices) if by_node else len(series) > 1
    if need.kind in ("velocity", "potential") and several and data.held and not request.time:
        yield (
            "only the last of its frames is used, as a steady flow. To follow them all, give "
            'time.start as a date, or add time = "interpolate"; time = "last" keeps this'
        )
    if isinstance(need.quantity, Samples):
        if need.quantity.surprises:
            yield (
                f"it has one value for each node, and is taken node for node, but "
                f"{', and '.join(need.quantity.surprises)}. To go by its coordinates and units, "
                'add interpolation = "linear"'
            )
        return
    measure = measure_of(layout.units) if _alone(need) else None
    as_stored = isinstance(need.quantity, Formula) and need.quantity.node.data is data
    for axis, line in series.lines.items() if as_stored and need.kind == "velocity" else ():
        if line.downward and need.quantity.label.endswith(f"[{axis}]"):
            yield (
                f"{axis} is {line.name}, which grows downwards: if these speeds are upward, as a "
                'model\'s are, make them a parameter w and write "-w"'
            )
    if measure and measure.kind == "diffusivity" and measure.factor != 1:
        yield f"{layout.units} is not converted: for m2/s, multiply by {measure.factor:g}"
    if clock and clock.origin and data.timeline and not setting.epoch and not request.time:
        yield (
            f"it has dates, and the run has none, so t = 0 is its first frame, "
            f"{time_label(clock.origin, clock.seconds[0])}: give time.start as a date"
        )
    lone = clock and len(series) == 1 and not request.plain and set("*?") & set(request.name)
    if lone and not request.time and need.end > setting.start:
        yield 'the pattern gives only one frame, which is held steady; time = "last" keeps this'
    if clock and data.timeline and len(request.stores) > 2 and not data.timeline.period:
        usual, steps = np.median(np.diff(clock.seconds)), np.diff(data.timeline.times)
        regular = np.mean(np.abs(np.diff(clock.seconds) / usual - 1) < 0.1) >= 0.5
        if regular and len(steps) and steps.max() > 1.9 * np.diff(clock.seconds).min() > usual:
            ends = data.timeline.times[steps.argmax() :][:2].tolist()
            before, after = (time_label(setting.epoch, each) for each in ends)
            yield f"it has no frame between {before} and {after}: is a file missing?"
