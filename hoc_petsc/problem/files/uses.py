"""Where and when a run needs each of its data, and whether they are there."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.data.sampling.gridded import Gridded, Setting, Validity
from hoc_petsc.data.sampling.weights import Ruler
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import DataError, Formula, Quantity, around
from hoc_petsc.formulas.tree import Node, data_in
from hoc_petsc.problem.files.node_for_node import Samples
from hoc_petsc.problem.model import Model, Side

Nodes = Mapping[str, Array]


class Need(NamedTuple):
    """A quantity that holds data. It is needed until `end`, in the box or on a `side` of it.

    There it is needed where the last of `parts` is the first that applies.
    """

    quantity: Quantity
    kind: str
    name: str
    end: float
    side: tuple[str, float] | None = None
    parts: tuple[Side, ...] = ()

    @property
    def data(self) -> list[Gridded]:
        if isinstance(self.quantity, Samples):
            return [self.quantity.data]
        assert isinstance(self.quantity, Formula)
        found = (node.data for node in data_in(self.quantity.node))
        return [each.data if isinstance(each, Validity) else each for each in found]

    @property
    def values(self) -> list[Gridded]:
        """Those of its data whose values it uses, not just their validity."""
        if isinstance(self.quantity, Formula):
            found = (node.data for node in data_in(self.quantity.node))
            return [each for each in found if isinstance(each, Gridded)]
        return self.data


def needs_of(model: Model) -> list[Need]:
    needs = [Need(model.fluid, "fluid", "fluid", model.start)] if model.fluid else []
    for equation in model.equations:
        kinds: dict[str, Sequence[Quantity | None]] = {
            "initial": [equation.initial],
            "velocity": equation.velocity,
            "potential": equation.potential,
            "flux": equation.flux,
            "source": [equation.source],
            "exact": [equation.exact],
            "diffusivity": list(dict.fromkeys(equation.diffusivity)),
            "capacity": [equation.capacity],
            "releases": [release.rate for release in equation.releases],
        }
        for kind, quantities in kinds.items():
            end = model.start if kind == "initial" else model.end
            needs += [
                Need(each, kind, f"{kind} {number} of {equation.name}", end)
                for number, each in enumerate(quantities)
                if each
            ]
        for axis, pair in zip(model.axes, equation.sides, strict=True):
            for place, whole in zip((axis.lower, axis.upper), pair, strict=True):
                for number, part in enumerate(whole.each_part):
                    name = f"part {number} of the side {axis.name} = {place!r} of {equation.name}"
                    side = axis.name, place
                    if part.where:
                        needs.append(
                            Need(part.where, "side", f"place of {name}", model.start, side)
                        )
                    if part.value:
                        parts = whole.each_part[: number + 1]
                        needs.append(Need(part.value, "side", name, model.end, side, parts))
    return [need for need in needs if need.quantity.has_data]


def check_coverage(need: Need) -> None:
    for data in need.data:
        for name, ruler in data.rulers.items():
            lower, upper = ruler.axis.lower, ruler.axis.upper
            if need.side and need.side[0] == name:
                lower = upper = need.side[1]
            if not ruler.covers(lower, upper):
                line = ruler.line
                converted = f" (in metres, from {line.units})" * (line.factor != 1)
                remedy = f"change domain.{name}, or take the box from the file with domain.like"
                if _covers_swapped_box(data):
                    remedy = "are x and y swapped? In the file, x is {} and y is {}".format(
                        *(data.rulers[each].line.name for each in "xy")
                    )
                raise InputError(
                    f"{data.series.name} covers {line.name} from {ruler.first:.10g} to "
                    f"{ruler.last:.10g}{converted}, but the box needs {name} from {lower:.10g} to "
                    f"{upper:.10g}, and nothing is extrapolated: {remedy}"
                )
    for data in need.values:
        setting, timeline, clock = data.setting, data.timeline, data.series.clock
        if timeline and clock and not timeline.covers(setting.start, need.end):
            first, last, start, end = (
                time_label(setting.epoch, each)
                for each in (timeline.first, timeline.last, setting.start, need.end)
            )
            if clock.origin and not setting.epoch:
                dated = (time_label(clock.origin, each) for each in clock.seconds[[0, -1]].tolist())
                last += " ({} to {})".format(*dated)
            elif setting.epoch and not clock.origin:
                last += " (its times are numbers, taken as seconds from the start)"
            raise InputError(
                f"{data.series.name} covers {first} to {last}, but the run needs {start} to {end}, "
                "and nothing is extrapolated: change time.start or time.end, or add "
                'time = "repeat" or "last"'
            )


def _covers_swapped_box(data: Gridded) -> bool:
    if not data.rulers.keys() >= {"x", "y"}:
        return False
    x, y = data.rulers["x"], data.rulers["y"]
    return all(
        Ruler(own.line, replace(other.axis, name=own.axis.name)).covers(
            other.axis.lower, other.axis.upper
        )
        for own, other in ((x, y), (y, x))
    )


class Survey(NamedTuple):
    """`sums` has rows of a time, a weighted sum of the values then, and the sum of their sizes."""

    sums: dict[str, Array]
    warnings: list[str]


def survey(needs: Sequence[Need], nodes: Nodes, setting: Setting) -> Survey:
    """Read all that the run needs at some nodes, a frame at a time, and refuse any gap."""
    result = Survey({}, [])
    for need in needs:
        for data in need.data:
            data.forget()
    try:
        fluid = _fluid(setting, nodes)
        for need in needs:
            here, needed = _region(need, nodes, fluid)
            for number, data in enumerate(need.values if need.kind != "fluid" else ()):
                mask = needed
                if isinstance(need.quantity, Formula) and mask.any():
                    mask = mask & _reaches(need.quantity.node, data, here)
                with at(need.quantity.label):
                    sums = _scan(data, need.end, here, mask, result.warnings)
                if not isinstance(need.quantity, Samples):
                    result.sums[f"{need.name}, {number}"] = sums
            if need.kind == "fluid" and not isinstance(need.quantity, Samples):
                mask = np.broadcast_to(fluid, _shape(nodes))
                result.sums["the fluid, 0"] = np.array(
                    [[0, _pattern(nodes, setting)[mask].sum(), mask.sum()]]
                )
    except DataError as error:
        raise InputError(str(error)) from None
    for need in needs:
        result.warnings.extend(note for data in need.data for note in data.series.range_notes())
    return result


def _shape(nodes: Nodes) -> tuple[int, ...]:
    return np.broadcast_shapes(*(line.shape for line in nodes.values()))


def _fluid(setting: Setting, nodes: Nodes) -> Array:
    if setting.fluid is None:
        return np.array(True)
    values = np.broadcast_to(setting.fluid.evaluate(**nodes), _shape(nodes))
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"{setting.fluid.label}: is not finite (nan) at {_first(gaps, nodes)}: "
            "give its data missing = 0, or use valid(...)"
        )
    return np.asarray(values != 0)


def _region(need: Need, nodes: Nodes, fluid: Array) -> tuple[Nodes, Array]:
    """The nodes of the box or of the side, and which of them count."""
    needed = np.broadcast_to(fluid, _shape(nodes))
    if need.kind == "releases":
        return nodes, np.broadcast_to(True, _shape(nodes))
    if need.side is None:
        return nodes, needed
    name, place = need.side
    on_side = np.flatnonzero(nodes[name].ravel() == place)
    needed = needed.take(on_side, 2 - "xyz".index(name))
    here = {**nodes, name: nodes[name].take(on_side, 2 - "xyz".index(name))}
    for part in need.parts if len(on_side) else ():
        if part.where:
            needed = needed & ((part.where.evaluate(**here) != 0) == (part is need.parts[-1]))
    return here, needed


def _reaches(root: Node, data: Gridded, nodes: Nodes) -> Array:
    """Where the data count: not in the branch that a where() of position leaves out."""
    seen: dict[str, Array] = {}

    def reach(node: Node) -> Array:
        if node.digest not in seen:
            below = [reach(argument) for argument in node.arguments]
            if node.operation == "where" and node.arguments[0].variables <= nodes.keys():
                chosen = Formula("", node.arguments[0]).evaluate(**nodes) != 0
                below = [below[0], np.where(chosen, below[1], below[2])]
            seen[node.digest] = np.array(node.data is data)
            for each in below:
                seen[node.digest] = seen[node.digest] | each
        return seen[node.digest]

    return reach(root)


def _pattern(nodes: Nodes, setting: Setting) -> Array:
    """Weights with no symmetry, so that data that are turned or moved have another sum."""
    phase = sum(
        (nodes[axis.name] - axis.lower) / (axis.upper - axis.lower) * rate
        for axis, rate in zip(setting.axes, (7.0, 11.0, 17.0), strict=False)
    )
    return np.broadcast_to(1.5 + np.sin(phase), _shape(nodes))


def _first(where: Array, nodes: Nodes) -> str:
    node = np.unravel_index(where.argmax(), where.shape)
    return ", ".join(f"{n} = {np.broadcast_to(a, where.shape)[node]:.8g}" for n, a in nodes.items())


def _moments(data: Gridded, end: float) -> list[tuple[float, int]]:
    """Each frame that is needed, with the time at which it first is."""
    if data.held or not data.timeline:
        return [(data.setting.start, frame) for frame in dict.fromkeys((data.held or ())[:2])]
    window = around(data.timeline.times, data.setting.start, end)
    frames, firsts = np.unique(data.timeline.frames[window], return_index=True)
    return sorted(zip(data.timeline.times[window][firsts].tolist(), frames.tolist(), strict=True))


def _scan(data: Gridded, end: float, nodes: Nodes, needed: Array, warnings: list[str]) -> Array:
    moments = _moments(data, end)
    sums = np.array([[time, 0.0, 0.0] for time, _ in moments])
    if not needed.any():
        return sums
    frames, series = data.frames_at(nodes), data.series
    weights = _pattern(nodes, data.setting)[needed]
    if not data.rulers:  # A long log, whose value is the same at every node.
        numbers = np.array([frame for _, frame in moments])
        log = np.empty(len(numbers))
        frames.write_each(numbers, numbers, np.zeros(()), log)
        if not np.isnan(log).any():
            return np.column_stack([sums[:, 0], log * weights.sum(), np.abs(log) * weights.size])
    with series.held_open():
        for row, (_, frame) in enumerate(moments):
            everywhere = np.broadcast_to(frames.interpolate(frame), needed.shape)
            values = everywhere[needed]
            sums[row, 1:] = values @ weights, np.abs(values).sum()
            if np.isnan(sums[row, 1]):
                raise _gap(data, frame, _first(needed & np.isnan(everywhere), nodes))
    if frames.used_the_solid:
        warnings.append(
            f"{series.name}: at some nodes in the fluid all the data around lie in the solid, and "
            "those were used: the fluid is narrower there than the data's spacing"
        )
    return sums


def _gap(data: Gridded, frame: int, place: str) -> InputError:
    series, clock = data.series, data.series.clock
    places = [place] if data.rulers else []
    if clock:
        places.append(time_label(clock.origin, clock.seconds[frame]))
    name = data.key.partition("parameters.")[2] or "NAME"
    solid = f', or make that place solid with domain.fluid = "valid({name})"' * bool(data.rulers)
    variable = f"{series.layout.variable} " * (series.layout.variable != "values")
    cause = "".join(f". {note}" for note in series.range_notes(flags_too=True))
    return InputError(
        f"{series.file_of(frame)}: {variable}is not finite (nan) at {', '.join(places)}: "
        f"give its gaps a value, as with missing = 0{solid}{cause}"
    )
