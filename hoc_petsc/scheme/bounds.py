"""Decides which bounds each field obeys."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array, layers
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.model import Bounds, Equation, Kind, Model, Side, Well
from hoc_petsc.scheme.extrema import best_points, refine
from hoc_petsc.scheme.inflow_range import inflow_range
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.foresight import sample_times

_ROUND_OFF = 1e-12
_BOUNDARY_SAMPLES, _WELL_SAMPLES = 2**20, 2048
_EVERYWHERE = np.ones((1, 1, 1), bool)

# Some points, and which of them count.
_Places = tuple[Mapping[str, Array], Array]


def bounds_of(
    model: Model,
    engine: Engine,
    keeps_range: Sequence[bool],
    state: State,
    fluid: Array | None = None,
) -> tuple[list[Bounds], list[float], list[Bounds]]:
    """Each field's bounds, stated or found; and the size and the range of its data.

    `keeps_range` says of each field whether its flow, and any term unknown here, does that.
    Refuses data outside stated bounds.
    """
    wet = _EVERYWHERE if fluid is None else fluid
    ranges = [data_range(model, e, engine, state.values[e.name], wet) for e in model.equations]
    sizes = [max(-lower, upper) for lower, upper in ranges]
    bounds, assumed = [], []
    for number, (equation, data) in enumerate(zip(model.equations, ranges, strict=True)):
        if equation.bounds is not None:
            bounds.append(equation.bounds)
        elif not _has_maximum_principle(model, equation, keeps_range[number]):
            bounds.append(Bounds(0.0) if data.lower >= -_ROUND_OFF * sizes[number] else Bounds())
            assumed.append(number)
        elif equation.releases:  # They only add, unless the samples below show otherwise.
            bounds.append(Bounds(data.lower))
            assumed.append(number)
        else:
            bounds.append(data)
    # One field's sign can rest on another's, so strike them out until the rest hold together.
    for number in assumed * len(assumed):
        equation = model.equations[number]
        if bounds[number].any_finite and not _stays_positive(
            model, equation, engine, wet, bounds, sizes
        ):
            bounds[number] = Bounds()
    return bounds, sizes, ranges


def _has_maximum_principle(model: Model, equation: Equation, keeps_range: bool) -> bool:
    parts = list(equation.side_parts())
    fluxes = [part.value for _, _, part in parts if part.kind in (Kind.FLUX, Kind.GRADIENT)]
    fluxes += _on_the_solid(equation, Kind.FLUX)
    if not all(each and each.is_zero for each in (equation.source, *fluxes)):
        return False
    if not keeps_range or all(component.is_zero for component in equation.flux):
        return keeps_range
    uneven = equation.capacity is not None and equation.capacity.variables
    if uneven or model.fluid or model.grid.coordinates != "cartesian":
        return False
    if any(p.kind in (Kind.WALL, Kind.FLUX) and not equation.flux[a].is_zero for a, _, p in parts):
        return False  # It piles up there.
    # A component may vary along the other axes: that gives no divergence.
    return all(
        component.variables <= {equation.name, "t", *AXIS_NAMES} - {name}
        for name, component in zip(AXIS_NAMES, equation.flux, strict=False)
    )


def _on_the_solid(equation: Equation, kind: Kind) -> list[Quantity]:
    parts = equation.solid.each_part if equation.solid else ()
    return [part.value for part in parts if part.kind == kind and part.value]


def _places_of(
    engine: Engine, equation: Equation, wet: Array, axis: int, side: int, wanted: Side
) -> _Places | None:
    """This rank's nodes on a side, and which of them a part of that side has."""
    piece = engine.piece
    if piece.neighbour(axis, side) is not None:
        return None
    points = {name: line[layers(axis, side)] for name, line in piece.coordinates().items()}
    left = wet[layers(axis, side)]
    for part in equation.sides[axis][side].each_part:
        nodes = left & (part.where.evaluate(**points) != 0) if part.where else left
        if part is wanted and nodes.any():
            return points, nodes
        left = left & ~nodes
    return None


def _times(model: Model, quantity: Quantity, evenly: Sequence[float] | Array) -> Array:
    """Data are linear between their frames, so those are where they peak."""
    frames = quantity.frame_times(model.start, model.end).clip(model.start, model.end)
    return np.unique([*evenly, *frames])


def _stays_positive(
    model: Model,
    equation: Equation,
    engine: Engine,
    wet: Array,
    bounds: list[Bounds],
    sizes: list[float],
) -> bool:
    """Whether, on samples, nothing flows or drains out of a place where the field is zero."""
    levels = {
        name: sorted({float(np.clip(part * (size or 1), *bound)) for part in (-1, 0, 0.3, 1, 10)})
        for name, bound, size in zip(model.field_names, bounds, sizes, strict=True)
    } | {equation.name: [0.0]}

    def samples(quantity: Quantity, places: _Places | None) -> Iterator[Array]:
        if places is None or quantity.is_zero:
            return
        names = [name for name in levels if name in quantity.variables]
        states = list(itertools.product(*(levels[name] for name in names)))
        inputs = {name: np.zeros(()) for name in ("t", *names)}
        evaluate = quantity.bind(places[0], inputs)
        times = np.sort(sample_times(model, [quantity], 33))
        is_small = not quantity.variables >= set(model.axis_names)
        for inputs["t"][()] in _times(model, quantity, times) if is_small else times:
            for values in states[:: 1 + len(states) // 100]:
                for name, value in zip(names, values, strict=True):
                    inputs[name][()] = value
                yield np.where(places[1], evaluate(), 0)

    nodes = engine.piece.coordinates(), wet
    with engine.team.together():
        flows = any(
            np.any(values != 0) for each in equation.flux for values in samples(each, nodes)
        )
        supplies: list[tuple[Quantity, _Places | None]] = [(equation.source, nodes)]
        supplies += [(each, nodes) for each in _on_the_solid(equation, Kind.FLUX)]
        supplies += [(each.rate, ({}, _EVERYWHERE)) for each in equation.releases if each.rate]
        supplies += [
            (part.value, _places_of(engine, equation, wet, axis, side, part))
            for axis, side, part in equation.side_parts()
            if part.value and part.kind in (Kind.FLUX, Kind.GRADIENT)
        ]
        extremes = [
            np.max([(0, 0), *((-values.min(), values.max()) for values in samples(*each))], axis=0)
            for each in supplies
        ]
    *largest, (flows, _) = engine.team.maximum([*extremes, (flows, 0)])
    drains = any(not drain <= _ROUND_OFF * supply for drain, supply in largest)
    return not (flows or drains or any(release.mass < 0 for release in equation.releases))


def data_range(
    model: Model, equation: Equation, engine: Engine, initial: Array, wet: Array = _EVERYWHERE
) -> Bounds:
    """The range of the initial values, and of those that the sides give."""
    team, piece = engine.team, engine.piece
    extremes = [
        np.min(initial, where=wet, initial=math.inf),
        np.max(initial, where=wet, initial=-math.inf),
    ]
    below, above = team.maximum([-extremes[0], extremes[1]])
    ranges = {equation.initial.label: Bounds(0.0 - below, above)}
    if equation.bounds is None and not equation.initial.has_data:
        points = piece.coordinates() | {"t": np.array(model.start)}
        where = {axis.name: (axis.lower, axis.upper, axis.spacing) for axis in model.axes}
        where["t"] = model.start, model.start, 0.0
        rows = {sign: _best_points(initial, (points, wet), sign) for sign in (-1, 1)}
        found = (refine(team, equation.initial, rows[sign], where, sign) for sign in rows)
        ranges[equation.initial.label] = Bounds(*found)
    for axis, side, part in equation.side_parts():
        if part.value and part.kind in (Kind.DIRICHLET, Kind.OPEN):
            data = _boundary_range(model, engine, equation, wet, (axis, side, part))
            known = ranges.get(part.value.label, data)
            lower, upper = min(data.lower, known.lower), max(data.upper, known.upper)
            ranges[part.value.label] = Bounds(lower, upper)
    for value in _on_the_solid(equation, Kind.DIRICHLET):
        ranges[value.label] = _range_by_the_solid(model, engine, wet, value)
    for well in equation.wells:
        ranges[well.value.label] = _range_of_a_well(model, engine, well)
    for inflow in equation.packages:
        ranges |= inflow_range(model, engine, inflow)
    for label, data in ranges.items():
        _check_inside(label, data, equation)
    lowers, uppers = zip(*ranges.values(), strict=True)
    return Bounds(float(min(lowers)), float(max(uppers)))


def _range_by_the_solid(model: Model, engine: Engine, wet: Array, value: Quantity) -> Bounds:
    """Over the cells that the solid's surface may pass through, and at sample times."""
    from scipy import ndimage

    padded = np.ones(engine.piece.padded_shape)
    padded[engine.piece.owned] = wet
    engine.halo.fill(padded, range(len(model.axes)))
    near = wet & (ndimage.minimum_filter(padded, 3)[engine.piece.owned] == 0)
    found = np.full(2, -math.inf)
    with engine.team.together():
        for time in _times(model, value, sample_times(model, [value], 257)):
            values = np.broadcast_to(
                value.evaluate(**engine.piece.coordinates(), t=time), near.shape
            )
            found = np.fmax(
                found, [(sign * values[near]).max(initial=-math.inf) for sign in (-1, 1)]
            )
    below, above = engine.team.maximum(found)
    return Bounds(0.0 - below, above + 0.0)


def _range_of_a_well(model: Model, engine: Engine, well: Well) -> Bounds:
    """It is empty for one that only pumps."""
    spacing = (model.end - model.start) / _WELL_SAMPLES
    evenly = [*np.linspace(model.start, model.end, _WELL_SAMPLES + 1)]
    evenly += sample_times(model, [well.flow, well.value], 33)
    times = np.union1d(*(_times(model, each, evenly) for each in (well.flow, well.value)))
    points = {"t": times.reshape(-1, 1, 1, 1)}
    with engine.team.together():
        injects = (well.flow.evaluate(**points) > 0).any()
        values = np.broadcast_to(well.value.evaluate(**points), points["t"].shape)
        if not np.isfinite(values).all():
            raise InputError(f"{well.value.label}: is not finite at all times of the run")
    if not (injects and well.value.variables):
        return Bounds(values.min(), values.max()) if injects else Bounds(math.inf, -math.inf)
    where = {"t": (model.start, model.end, spacing)}
    rows = {sign: best_points(values, points, sign) for sign in (-1, 1)}
    return Bounds(*(refine(engine.team, well.value, rows[sign], where, sign) for sign in rows))


def _best_points(values: Array, places: _Places, sign: int) -> list[tuple[float, ...]]:
    points, counted = places
    if not counted.all():
        values = np.where(counted, values, -sign * math.inf)
    return [row for row in best_points(values, points, sign) if math.isfinite(row[0])]


def _boundary_range(
    model: Model, engine: Engine, equation: Equation, wet: Array, stated: tuple[int, int, Side]
) -> Bounds:
    """It is empty, from inf to -inf, for a part that has no fluid node."""
    axis, side, part = stated
    value, normal = part.value, model.axes[axis]
    assert value
    face_nodes = math.prod(each.nodes for each in model.axes) // normal.nodes
    count = min(max(_BOUNDARY_SAMPLES // face_nodes, 33), 2049) if "t" in value.variables else 1
    times = _times(
        model,
        value,
        [*np.linspace(model.start, model.end, count), *sample_times(model, [value], 33)],
    )
    position = (normal.lower, normal.upper)[side]
    where = {each.name: (each.lower, each.upper, each.spacing) for each in model.axes}
    where[normal.name] = (position, position, 0.0)
    where["t"] = (model.start, model.end, (model.end - model.start) / count)
    rows: dict[int, list[tuple[float, ...]]] = {-1: [], 1: []}
    with engine.team.together():
        places = _places_of(engine, equation, wet, *stated)
        for some in np.array_split(times, math.ceil(len(times) / count)) if places else ():
            assert places
            points = {**places[0], "t": some.reshape(-1, 1, 1, 1)}
            values = value.evaluate(**points)
            if not (np.isfinite(values) | ~places[1]).all():
                raise InputError(f"{value.label}: is not finite at {normal.name} = {position:g}")
            for sign in rows:
                rows[sign] = sorted(rows[sign] + _best_points(values, (points, places[1]), sign))[
                    :64
                ]
    below, above = engine.team.maximum([-min(rows[sign], default=[math.inf])[0] for sign in rows])
    if math.isinf(above) or not value.variables:
        return Bounds(0.0 - below, above + 0.0)
    if model.grid.is_curved:
        where |= dict.fromkeys(model.axis_names, (-math.inf, math.inf, 0.0))
    if part.where or wet.size > 1 or equation.sides[axis][side].parts:
        # Off its own nodes the formula may be anything.
        where = {name: (*ends[:2], ends[2] * (name == "t")) for name, ends in where.items()}
    return Bounds(*(refine(engine.team, value, rows[sign], where, sign) for sign in rows))


def _check_inside(label: str, data: Bounds, equation: Equation) -> None:
    slack = _ROUND_OFF * max(-data.lower, data.upper, 0)
    stated = equation.bounds or Bounds()
    if data.lower < stated.lower - slack or data.upper > stated.upper + slack:
        raise InputError(
            f"{label}: its values span {data}, which is outside the bounds {stated} "
            f"of field {equation.name}"
        )
