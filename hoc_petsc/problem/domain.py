"""Reads the [domain] table, and places within the box."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.axis import Axis
from hoc_petsc.errors import InputError, at
from hoc_petsc.problem.boundaries import StatedSides
from hoc_petsc.problem.files.extents import Extent
from hoc_petsc.problem.model import Kind
from hoc_petsc.problem.tables import Table, any_table, choice, required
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


def check_depth_is_meant(tables: Table, extents: Extents, equations: Sequence[Table]) -> None:
    """A file's levels give the box a z, which a problem in the plane has not asked for."""
    if "z" not in extents or "z" in tables["domain"]:
        return
    vectors = [each.get(key) for each in equations for key in ("velocity", "flux", "diffusivity")]
    probes, releases = tables.get("output", {}).get("probes"), tables.get("releases")
    vectors += [
        tables["domain"].get("cells"),
        *(probes.values() if isinstance(probes, dict) else ()),
    ]
    for release in releases if isinstance(releases, list) else [releases]:
        vectors += [release.get("at")] if isinstance(release, dict) else []
    sides = [key for each in (tables, *equations) for key in any_table(each.get("boundary", {}))]
    if (
        any(isinstance(each, list | tuple) and len(each) == 2 for each in vectors)
        or any("stream_function" in each for each in equations)
        or (sides and all(str(key).lower().startswith(("x", "y")) for key in sides))
    ):
        name = extents["z"].coordinate
        raise InputError(
            f"it has levels along {name}, which make the box 3D, but the problem has only x and y: "
            f"choose a level in the tables that read it, with select = {{ {name} = ... }} or "
            f"index = {{ {name} = 0 }}"
        )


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
    if max(-y.lower, y.upper) > 90 >= max(-x.lower, x.upper):
        raise InputError(
            f"domain.y: [{y.lower:g}, {y.upper:g}] are no latitudes. Are x and y swapped? "
            "x is the longitude, and y the latitude"
        )
    if y.lower <= -90 or y.upper >= 90:
        raise InputError(
            f"domain.y: the latitudes [{y.lower:g}, {y.upper:g}] must stay clear of the poles, "
            "at -90 and 90: narrow them"
        )
    if x.upper - x.lower > 360 * (1 + 1e-12):
        raise InputError(f"domain.x: [{x.lower:g}, {x.upper:g}] is more than 360 degrees")


def place_in(scope: Scope, value: Any, axes: Sequence[Axis], lonlat: bool) -> tuple[float, ...]:
    stated = [scope.number(item) for item in per_axis(value, len(axes), repeat=False)]
    place, is_inside = _nearest_in_box(stated, axes, lonlat)
    if is_inside:
        return place
    box = " x ".join(f"[{axis.lower:.10g}, {axis.upper:.10g}]" for axis in axes)
    nearest = [
        float(axis.position(np.round((position - axis.lower) / axis.spacing)))
        for axis, position in zip(axes, place, strict=True)
    ]
    hint = f"the nearest node is at {_point(nearest)}"
    swapped = [*stated[1::-1], *stated[2:]]
    if _nearest_in_box(swapped, axes, lonlat)[1]:
        first = "the longitude" if lonlat else "x"
        hint += f". If its numbers are swapped, write {_point(swapped)}: {first} comes first"
    raise InputError(f"{_point(stated)} is outside the box, {box}; {hint}")


def _nearest_in_box(
    stated: Sequence[float], axes: Sequence[Axis], lonlat: bool
) -> tuple[tuple[float, ...], bool]:
    """And whether that is the place itself, but for round-off and whole turns."""
    place = np.array(stated)
    lower, upper, spacing = np.transpose([(axis.lower, axis.upper, axis.spacing) for axis in axes])
    if lonlat and not lower[0] <= place[0] <= upper[0]:
        place[0] += 360 * round(((lower[0] + upper[0]) / 2 - place[0]) / 360)
    nearest = place.clip(lower, upper)
    return tuple(nearest.tolist()), bool((abs(nearest - place) <= 1e-9 * spacing).all())


def _point(place: Sequence[float]) -> str:
    return "[" + ", ".join(f"{position:.10g}" for position in place) + "]"
