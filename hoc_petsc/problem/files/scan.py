"""Reads all the data that a run will need before it starts, a frame at a time, to find gaps."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.sampling.gridded import GriddedData
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import DataError, Formula, Inputs, around
from hoc_petsc.formulas.tree import Tree
from hoc_petsc.problem.files.uses import Use, uses_of
from hoc_petsc.problem.grid import NodeNumbers
from hoc_petsc.problem.model import Model


def scan_data(model: Model, indices: NodeNumbers) -> tuple[dict[str, Array], list[str]]:
    """The fingerprints of the data at some nodes, and warnings.

    A fingerprint has rows of a time, a weighted sum of the values then, and the sum of their sizes.
    """
    nodes, wet = model.grid.points(indices), model.grid.wet(indices)
    uses, fingerprints, warnings = uses_of(model), {}, list[str]()
    every = [data for use in uses for data in use.data]
    for data in every:
        data.forget()
    try:
        fluid = _fluid(model, nodes) if wet is None else wet
        for use in uses:
            here, needed = _region(use, model, indices, nodes, fluid)
            weights = _weights(here, model)
            if use.kind == "fluid":
                fingerprints["the fluid, 0"] = np.array([[0, weights[needed].sum(), needed.sum()]])
                continue
            for number, data in enumerate(use.values):
                mask = needed
                if isinstance(use.quantity, Formula) and mask.any():
                    mask = mask & _reaches(use.quantity.node, data, here)
                with at(use.quantity.label):
                    sums = _sums(data, use.end, here, mask, weights[mask], warnings)
                fingerprints[f"{use.name}, {number}"] = sums
    except DataError as error:
        raise InputError(str(error)) from None
    return fingerprints, warnings + [note for data in every for note in data.series.range_notes()]


def _shape(nodes: Inputs) -> tuple[int, ...]:
    return np.broadcast_shapes(*(line.shape for line in nodes.values()))


def _fluid(model: Model, nodes: Inputs) -> Array:
    if model.fluid is None:
        return np.array(True)
    values = np.broadcast_to(model.fluid.evaluate(**nodes), _shape(nodes))
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"{model.fluid.label}: is not finite (nan) at {_first_place(gaps, nodes)}: "
            "give its data missing = 0, or use valid(...)"
        )
    return np.asarray(values != 0)


def _region(
    use: Use, model: Model, indices: NodeNumbers, nodes: Inputs, fluid: Array
) -> tuple[Inputs, Array]:
    """The nodes of the box or of the side, and which of them count."""
    needed = np.broadcast_to(fluid, _shape(nodes))
    if use.kind == "releases":
        return nodes, np.broadcast_to(True, _shape(nodes))
    if use.side is None:
        return nodes, needed
    name, place = use.side
    axis = model.axis_names.index(name)
    end = 0 if place == model.axes[axis].lower else model.axes[axis].cells
    on_side = np.flatnonzero(indices[axis] == end)
    needed = needed.take(on_side, 2 - axis)
    here = {
        key: each.take(on_side, 2 - axis) if each.shape[2 - axis] > 1 else each
        for key, each in nodes.items()
    }
    for part in use.parts if len(on_side) else ():
        if part.where:
            needed = needed & ((part.where.evaluate(**here) != 0) == (part is use.parts[-1]))
    return here, needed


def _reaches(root: Tree, data: GriddedData, nodes: Inputs) -> Array:
    """Where the data count: not in the branch that a where() of position leaves out."""
    seen: dict[str, Array] = {}

    def reach(node: Tree) -> Array:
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


def _weights(nodes: Inputs, model: Model) -> Array:
    """Weights with no symmetry, so that data that are turned or moved have another sum."""
    phase = sum(
        (nodes[axis.name] - axis.lower) / (axis.upper - axis.lower) * rate
        for axis, rate in zip(model.axes, (7.0, 11.0, 17.0), strict=False)
    )
    return np.broadcast_to(1.5 + np.sin(phase), _shape(nodes))


def _first_place(where: Array, nodes: Inputs) -> str:
    node = np.unravel_index(where.argmax(), where.shape)
    return ", ".join(f"{n} = {np.broadcast_to(a, where.shape)[node]:.8g}" for n, a in nodes.items())


def _needed_frames(data: GriddedData, end: float) -> list[tuple[float, int]]:
    """Each frame that is needed, with the time at which it first is."""
    if data.held or not data.timeline:
        return [(data.target.start, frame) for frame in dict.fromkeys((data.held or ())[:2])]
    window = around(data.timeline.times, data.target.start, end)
    frames, firsts = np.unique(data.timeline.frames[window], return_index=True)
    return sorted(zip(data.timeline.times[window][firsts].tolist(), frames.tolist(), strict=True))


def _sums(
    data: GriddedData, end: float, nodes: Inputs, needed: Array, weights: Array, warnings: list[str]
) -> Array:
    wanted = _needed_frames(data, end)
    sums = np.array([[time, 0.0, 0.0] for time, _ in wanted])
    if not needed.any():
        return sums
    frames, series = data.frames_at(nodes), data.series
    if (outside := needed & frames.outside).any():
        raise InputError(
            f"{series.name} does not cover {_first_place(outside, nodes)}, and nothing is "
            "extrapolated: make the box, or flow.window, smaller"
        )
    if not data.axes:  # A long log, whose value is the same at every node.
        numbers = np.array([frame for _, frame in wanted])
        log = np.empty(len(numbers))
        frames.write_each(numbers, numbers, np.zeros(()), log)
        if not np.isnan(log).any():
            return np.column_stack([sums[:, 0], log * weights.sum(), np.abs(log) * weights.size])
    with series.held_open():
        for row, (_, frame) in enumerate(wanted):
            everywhere = np.broadcast_to(frames.interpolate(frame), needed.shape)
            values = everywhere[needed]
            sums[row, 1:] = values @ weights, np.abs(values).sum()
            if np.isnan(sums[row, 1]):
                raise _gap(data, frame, _first_place(needed & np.isnan(everywhere), nodes))
    if frames.used_the_solid:
        warnings.append(
            f"{series.name}: at some nodes in the fluid all the data around lie in the solid, and "
            "those were used: the fluid is narrower there than the data's spacing"
        )
    return sums


def _gap(data: GriddedData, frame: int, place: str) -> InputError:
    series, time_axis = data.series, data.series.time_axis
    places = [place] if data.axes else []
    if time_axis:
        places.append(time_axis.label(frame))
    name = data.key.partition("parameters.")[2] or "NAME"
    solid = f', or make that place solid with domain.fluid = "valid({name})"' * bool(data.axes)
    variable = f"{series.layout.variable} " * (series.layout.variable != "values")
    cause = "".join(f". {note}" for note in series.range_notes(flags_too=True))
    marks = " and ".join(f"{mark:g}" for mark in sorted(series.gaps.marks))
    slip = (
        f"has {marks}, which counts as a gap, and so no value" if marks else "is not finite (nan)"
    )
    return InputError(
        f"{series.file_of(frame)}: {variable}{slip} at {', '.join(places)}: "
        f"give its gaps a value, as with missing = 0{solid}{cause}"
    )
