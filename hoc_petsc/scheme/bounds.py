"""Decides which bounds each field obeys."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.errors import InputError
from hoc_petsc.problem.model import Bounds, Equation, Kind, Model
from hoc_petsc.problem.quantities import Quantity
from hoc_petsc.problem.samples import Samples
from hoc_petsc.scheme.extrema import best_points, refine
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.split.dirichlet import face_coordinates
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.fluxes import Flux

_ROUND_OFF = 1e-12
_BOUNDARY_SAMPLES = 2**20


def find_bounds(
    model: Model, spaces: Sequence[Space], fluxes: Sequence[Flux | None], state: State
) -> tuple[list[Bounds], list[float]]:
    """Each field's bounds, stated or found, and the size of its data. Refuses data outside them."""
    ranges = [
        _data_range(model, equation, space, state.values[equation.name])
        for equation, space in zip(model.equations, spaces, strict=True)
    ]
    sizes = [max(-lower, upper) for lower, upper in ranges]
    bounds = []
    for equation, flux, data, size in zip(model.equations, fluxes, ranges, sizes, strict=True):
        if equation.bounds is not None:
            bounds.append(equation.bounds)
        elif _has_maximum_principle(equation, flux):
            bounds.append(data)
        else:
            bounds.append(Bounds(0.0) if data.lower >= -_ROUND_OFF * size else Bounds())
    # One field's sign can rest on another's, so strike them out until the rest hold together.
    for _ in model.equations:
        for number, (equation, flux) in enumerate(zip(model.equations, fluxes, strict=True)):
            assumed = equation.bounds is None and not _has_maximum_principle(equation, flux)
            if not (assumed and bounds[number].any_finite):
                continue
            if not _stays_positive(model, equation, spaces[number], bounds, sizes):
                bounds[number] = Bounds()
    return bounds, sizes


def _has_maximum_principle(equation: Equation, flux: Flux | None) -> bool:
    if not equation.source.is_zero:
        return False
    if flux and flux.velocity:
        return flux.velocity.divergence_free
    for component, pair in zip(equation.flux, equation.sides, strict=False):
        piles_up = not component.is_zero and Kind.WALL in (side.kind for side in pair)
        if piles_up:
            return False
    # A component may vary along the other axes: that gives no divergence.
    return all(
        component.variables <= {equation.name, "t", *AXIS_NAMES} - {name}
        for name, component in zip(AXIS_NAMES, equation.flux, strict=False)
    )


def _stays_positive(
    model: Model, equation: Equation, space: Space, bounds: list[Bounds], sizes: list[float]
) -> bool:
    """Whether, on samples, nothing flows or drains out of a place where the field is zero."""
    levels = {
        name: sorted({float(np.clip(part * (size or 1), *bound)) for part in (-1, 0, 0.3, 1, 10)})
        for name, bound, size in zip(model.field_names, bounds, sizes, strict=True)
    } | {equation.name: [0.0]}

    def samples(quantity: Quantity) -> Iterator[Array]:
        names = [name for name in levels if name in quantity.variables]
        states = list(itertools.product(*(levels[name] for name in names)))
        for time in model.sample_times([quantity], 33):
            for values in states[:: 1 + len(states) // 100]:
                fields = dict(zip(names, values, strict=True))
                yield quantity.evaluate(**space.piece.coordinates(), t=time, **fields)

    with space.engine.team.together():
        flows = any(np.any(values != 0) for each in equation.flux for values in samples(each))
        extremes = [(-values.min(), values.max()) for values in samples(equation.source)]
    drain, supply, flows = space.engine.team.maximum([*np.max(extremes, axis=0), flows])
    return bool(not flows and drain <= _ROUND_OFF * supply)


def _data_range(model: Model, equation: Equation, space: Space, initial: Array) -> Bounds:
    """The range of the initial and boundary values."""
    team, piece = space.engine.team, space.piece
    box = {axis.name: (axis.lower, axis.upper, axis.spacing) for axis in model.axes}
    below, above = team.maximum([-initial.min(), initial.max()])
    ranges = {equation.initial.label: Bounds(0.0 - below, above)}
    if equation.bounds is None and not isinstance(equation.initial, Samples):
        points = piece.coordinates() | {"t": np.array(model.start)}
        where = box | {"t": (model.start, model.start, 0.0)}
        ranges[equation.initial.label] = Bounds(
            *(
                refine(team, equation.initial, best_points(initial, points, sign), where, sign)
                for sign in (-1, 1)
            )
        )
    for axis, side, value in equation.given_sides():
        data = _boundary_range(model, space, axis, side, value)
        known = ranges.get(value.label, data)
        ranges[value.label] = Bounds(min(data.lower, known.lower), max(data.upper, known.upper))
    for label, data in ranges.items():
        _check_inside(label, data, equation)
    lowers, uppers = zip(*ranges.values(), strict=True)
    return Bounds(float(min(lowers)), float(max(uppers)))


def _boundary_range(model: Model, space: Space, axis: int, side: int, value: Quantity) -> Bounds:
    normal = model.axes[axis]
    face_nodes = math.prod(each.nodes for each in model.axes) // normal.nodes
    count = min(max(_BOUNDARY_SAMPLES // face_nodes, 33), 2049) if "t" in value.variables else 1
    times = np.linspace(model.start, model.end, count).reshape(-1, 1, 1, 1)
    position = (normal.lower, normal.upper)[side]
    where = {each.name: (each.lower, each.upper, each.spacing) for each in model.axes}
    where[normal.name] = (position, position, 0.0)
    where["t"] = (model.start, model.end, (model.end - model.start) / count)
    rows: dict[int, list[tuple[float, ...]]] = {-1: [], 1: []}
    with space.engine.team.together():
        for face in space.faces_of(axis, Kind.DIRICHLET):
            if face.side == side:
                points = face_coordinates(space, face) | {"t": times}
                values = value.evaluate(**points)
                if not np.isfinite(values).all():
                    raise InputError(
                        f"{value.label}: is not finite at {normal.name} = {position:g}"
                    )
                rows = {sign: best_points(values, points, sign) for sign in rows}
    return Bounds(*(refine(space.engine.team, value, rows[sign], where, sign) for sign in rows))


def _check_inside(label: str, data: Bounds, equation: Equation) -> None:
    slack = _ROUND_OFF * max(-data.lower, data.upper)
    stated = equation.bounds or Bounds()
    if data.lower < stated.lower - slack or data.upper > stated.upper + slack:
        raise InputError(
            f"{label}: its values span {data}, which is outside the bounds {stated} "
            f"of field {equation.name}"
        )
