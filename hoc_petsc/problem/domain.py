"""Reads the [domain] table, and places within the box."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.axis import FEWEST_CELLS, Axis
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.level_sets import level_set
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.boundaries import StatedSides
from hoc_petsc.problem.files.extents import Extent
from hoc_petsc.problem.grid import COORDINATES, Grid
from hoc_petsc.problem.model import COASTS, Kind
from hoc_petsc.problem.tables import Table, any_table, choice, required, table_of
from hoc_petsc.problem.values import Scope, is_list, per_axis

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
    listed = {name for name in scope.space if _lists_nodes(domain.get(name))}
    counts = None
    if "cells" in domain or not listed | extents.keys() >= set(scope.space):
        with at("domain.cells"):
            counts = scope.counts(_split(required(domain, "cells")), FEWEST_CELLS)
    axes = []
    for axis, name in enumerate(scope.space):
        kinds = {pairs[axis][0].kind == Kind.PERIODIC for pairs in sides}
        if len(kinds) > 1:
            raise InputError(f"boundary.{name}: must be periodic for every field or for none")
        periodic, cells, extent = kinds.pop(), counts[axis] if counts else 0, extents.get(name)
        with at(f"domain.{name}"):
            if isinstance(domain.get(name), Mapping):
                nodes = _stated_nodes(scope, domain[name], cells)
                axes.append(_through(name, nodes, periodic))
            elif extent and extent.nodes and name not in domain and not (cells or periodic):
                axes.append(_through(name, np.array(extent.nodes), periodic))
            else:
                axes.append(_even(scope, name, domain.get(name), extent, cells, periodic))
    return tuple(axes)


def _even(
    scope: Scope, name: str, ends: Any, extent: Extent | None, cells: int, periodic: bool
) -> Axis:
    if ends is None and extent:
        lower, upper = extent.lower, extent.upper + extent.seam * periodic
    else:
        lower, upper = scope.rising_pair(ends)
    if extent and not cells:
        cells = round((upper - lower) / extent.spacing)
    return Axis(name, lower, upper, max(cells, FEWEST_CELLS), periodic)


def _lists_nodes(value: Any) -> bool:
    return isinstance(value, Mapping) and any(map(is_list, value.values()))


def _stated_nodes(scope: Scope, value: Any, cells: int) -> Array:
    """With `cells`, a list of nodes is cut finer or coarser, evenly in their numbers."""
    stated = required(table_of(value, ["nodes"]), "nodes")
    if not is_list(stated):
        return scope.along_a_line(stated, "s", np.linspace(0, 1, cells + 1))
    nodes = np.array([scope.number(each) for each in stated])
    if len(nodes) < 2 or cells in (0, len(nodes) - 1):
        return nodes
    return _through("", nodes, False).position(np.linspace(0, len(nodes) - 1, cells + 1))


def _through(name: str, nodes: Array, periodic: bool) -> Axis:
    """On a periodic axis the last node is the first one again."""
    if len(nodes) < 2 + periodic:
        raise InputError(f"needs {2 + periodic} nodes or more, but has {len(nodes)}")
    if not (rises := np.isfinite(nodes[1:]) & (np.diff(nodes) > 0)).all():
        before, after = nodes[rises.argmin() :][:2]
        raise InputError(f"its nodes must rise, but {after:g} follows {before:g}")
    positions = tuple(nodes.tolist())
    return Axis(name, positions[0], positions[-1], len(nodes) - 1, periodic, positions)


def _split(cells: Any) -> Any:
    if isinstance(cells, str) and re.fullmatch(r"\s*\d+(\s*[xX×]\s*\d+)+\s*", cells):
        return re.findall(r"\d+", cells)
    return cells


def coordinates_of(domain: Table) -> str:
    with at("domain.coordinates"):
        return choice(domain.get("coordinates", COORDINATES[0]), COORDINATES)


def coast_of(domain: Table, fluid: Quantity | None) -> str:
    """A formula tells where the coast lies within a cell, and a mask does not."""
    is_known = isinstance(fluid, Formula) and level_set(fluid.node) is not None
    with at("domain.coast"):
        coast = choice(domain.get("coast", "cut" if is_known else "stepped"), COASTS)
    return coast if fluid else "stepped"


def has_a_centre(scope: Scope, domain: Table) -> bool:
    """Whether x is a radius that starts at 0, where there is no side to name."""
    if coordinates_of(domain) not in ("cylindrical", "spherical") or "x" not in domain:
        return False
    with at("domain.x"):
        if isinstance(domain["x"], Mapping):
            return bool(_stated_nodes(scope, domain["x"], 1)[0] == 0)
        return scope.rising_pair(domain["x"])[0] == 0


def make_box(axes: Sequence[Axis], coordinates: str) -> Grid:
    if coordinates == "lonlat":
        _check_on_the_sphere(axes)
    elif coordinates != "cartesian":
        most, meant = (2, "x, the radius, and y") if coordinates == "cylindrical" else (1, "x")
        if len(axes) > most:
            raise InputError(f"domain.coordinates: a {coordinates} box has only {meant}")
        if axes[0].lower < 0:
            raise InputError(f"domain.x: is the radius, so it cannot be {axes[0].lower:g}")
        if axes[0].periodic:
            raise InputError('boundary.x_upper: x is the radius, so name this side, as "wall"')
    return Grid(axes, coordinates)


def _check_on_the_sphere(axes: Sequence[Axis]) -> None:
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


def place_in(scope: Scope, value: Any, grid: Grid) -> tuple[float, ...]:
    stated = [scope.number(item) for item in per_axis(value, len(grid.axes), repeat=False)]
    place, index, is_inside = _nearest_on(grid, stated)
    if is_inside:
        return place
    box = " x ".join(f"[{axis.lower:.10g}, {axis.upper:.10g}]" for axis in grid.axes)
    hint = f"the nearest node is at {_point(grid.place_of(index.round().tolist()))}"
    swapped = [*stated[1::-1], *stated[2:]]
    if _nearest_on(grid, swapped)[2]:
        first = "the longitude" if grid.coordinates == "lonlat" else "x"
        hint += f". If its numbers are swapped, write {_point(swapped)}: {first} comes first"
    whole = "the flow model's cells, which lie within" if grid.is_curved else "the box,"
    raise InputError(f"{_point(stated)} is outside {whole} {box}; {hint}")


def _nearest_on(grid: Grid, stated: Sequence[float]) -> tuple[tuple[float, ...], Array, bool]:
    """The nearest place, its node numbers, and whether it is the stated one but for round-off."""
    place = list(stated)
    if grid.coordinates == "lonlat" and not grid.axes[0].lower <= place[0] <= grid.axes[0].upper:
        place[0] += 360 * round(((grid.axes[0].lower + grid.axes[0].upper) / 2 - place[0]) / 360)
    if not grid.is_curved:
        place = [_onto(axis, at) for axis, at in zip(grid.axes, place, strict=True)]
    index = np.array(grid.locate(place))
    nearest = index.clip(0, [axis.cells for axis in grid.axes])
    return tuple(place), nearest, bool(np.abs(nearest - index).max() <= 1e-9)


def _onto(axis: Axis, position: float) -> float:
    """A model's top level lies within a cell of the surface, and stands for it."""
    nearest = min(max(position, axis.lower), axis.upper)
    reach = 1e-9 * axis.spacing
    if axis.name == "z" and position == 0:
        reach = float(np.max(axis.widths(np.array([0 if nearest == axis.lower else axis.cells]))))
    return nearest if abs(nearest - position) <= reach else position


def _point(place: Sequence[float]) -> str:
    return "[" + ", ".join(f"{position:.10g}" for position in place) + "]"
