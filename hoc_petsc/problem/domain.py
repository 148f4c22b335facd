"""Reads the [domain] table, and places within the box."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.errors import InputError
from hoc_petsc.problem.boundaries import StatedSides
from hoc_petsc.problem.data.extents import Extent
from hoc_petsc.problem.model import Axis, Kind
from hoc_petsc.problem.tables import Table, at, choice, required
from hoc_petsc.problem.values import Scope, per_axis

FEWEST_CELLS = 4

Extents = dict[str, Extent]


def axis_count(domain: Table, extents: Extents) -> int:
    given = {**extents, **domain}
    count = max((axis + 1 for axis, name in enumerate(AXIS_NAMES) if name in given), default=1)
    for name in AXIS_NAMES[:count]:
        with at(f"domain.{name}"):
            required(given, name)
    return count


def read_axes(
    scope: Scope, domain: Table, extents: Extents, sides: list[StatedSides]
) -> tuple[Axis, ...]:
    """`extents` are those of domain.like, which the table's own keys override."""
    counts = None
    if "cells" in domain or not extents.keys() >= set(scope.space):
        with at("domain.cells"):
            counts = scope.counts(_split(required(domain, "cells")), FEWEST_CELLS)
    axes = []
    for axis, name in enumerate(scope.space):
        periodic = {pairs[axis][0].kind == Kind.PERIODIC for pairs in sides}
        if len(periodic) > 1:
            raise InputError(f"boundary.{name}: must be periodic for every field or for none")
        if name in domain:
            with at(f"domain.{name}"):
                lower, upper = scope.rising_pair(domain[name])
        else:
            lower, upper = extents[name].lower, extents[name].upper
            upper += extents[name].seam if True in periodic else 0.0
        cells = counts[axis] if counts else round((upper - lower) / extents[name].spacing)
        axes.append(Axis(name, lower, upper, max(cells, FEWEST_CELLS), periodic.pop()))
    return tuple(axes)


def _split(cells: Any) -> Any:
    if isinstance(cells, str) and re.fullmatch(r"\s*\d+(\s*[xX×]\s*\d+)+\s*", cells):
        return re.findall(r"\d+", cells)
    return cells


def is_lonlat(domain: Table) -> bool:
    with at("domain.coordinates"):
        return choice(domain.get("coordinates", "cartesian"), ("cartesian", "lonlat")) == "lonlat"


def check_on_the_sphere(axes: Sequence[Axis]) -> None:
    if len(axes) < 2:
        raise InputError("domain.coordinates: 'lonlat' needs x, the longitude, and y, the latitude")
    x, y = axes[:2]
    if y.lower <= -90 or y.upper >= 90:
        raise InputError(
            f"domain.y: the latitudes [{y.lower:g}, {y.upper:g}] must stay clear of the poles, "
            "at -90 and 90: narrow them"
        )
    if x.upper - x.lower > 360 * (1 + 1e-12):
        raise InputError(f"domain.x: [{x.lower:g}, {x.upper:g}] is more than 360 degrees")


def place_in(scope: Scope, value: Any, axes: Sequence[Axis], lonlat: bool) -> tuple[float, ...]:
    stated = [scope.number(item) for item in per_axis(value, len(axes), repeat=False)]
    place = list(stated)
    if lonlat and not axes[0].lower <= place[0] <= axes[0].upper:
        place[0] += 360 * round(((axes[0].lower + axes[0].upper) / 2 - place[0]) / 360)
    pairs = list(zip(axes, place, strict=True))
    inside = [min(max(position, axis.lower), axis.upper) for axis, position in pairs]
    if any(abs(a - b) > 1e-9 * axis.spacing for a, (axis, b) in zip(inside, pairs, strict=True)):
        box = " x ".join(f"[{axis.lower:.10g}, {axis.upper:.10g}]" for axis in axes)
        nearest = [
            float(axis.position(np.round((position - axis.lower) / axis.spacing)))
            for axis, position in zip(axes, inside, strict=True)
        ]
        raise InputError(
            f"{_point(stated)} is outside the box, {box}; the nearest node is at {_point(nearest)}"
        )
    return tuple(inside)


def _point(place: Sequence[float]) -> str:
    return "[" + ", ".join(f"{position:.10g}" for position in place) + "]"
