"""Reads the [boundary] table."""

from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.files.requests import names_a_file
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.model import Kind, Side
from hoc_petsc.problem.tables import SIDE_KEYS, Table, choice, is_word, table_of
from hoc_petsc.problem.values import Scope

_ENDS = ("lower", "upper")
_WORDS = (Kind.PERIODIC, Kind.WALL, Kind.OUTFLOW)
_WITH_VALUES = (Kind.DIRICHLET, Kind.OPEN, Kind.FLUX, Kind.GRADIENT)


class StatedSide(NamedTuple):
    key: str
    kind: Kind
    value: Any = None
    where: Any = None
    parts: tuple["StatedSide", ...] = ()


StatedSides = list[tuple[StatedSide, StatedSide]]


def stated_sides(
    scope: Scope, tables: dict[str, Any], *, all_named: bool = False, has_centre: bool = False
) -> StatedSides:
    """Both sides of each axis, from boundary tables by their keys. Later tables win.

    With `has_centre`, x starts at a radius of 0, where nothing can cross.
    """
    sides: dict[tuple[str, str], StatedSide] = {}
    every_side = [(name, end) for name in scope.space for end in _ENDS]
    for table_key, value in tables.items():
        with at(table_key):
            table = table_of(value, (*SIDE_KEYS, "solid"))
            table.pop("solid", None)
        # Sorted, so that x_lower comes after the x that it overrides, and that after all.
        for key in sorted(table):
            name, _, end = key.partition("_")
            if name not in (*scope.space, "all"):
                raise InputError(f"{table_key}.{key}: the domain has no {name} axis")
            side = _stated_side(f"{table_key}.{key}", table[key])
            if name == "all":
                # An axis is periodic for every field, whatever one field's `all` says.
                shared = [each for each in sides if sides[each].kind == Kind.PERIODIC]
                sides |= {each: side for each in every_side if each not in shared}
            else:
                sides |= {(name, each): side for each in ([end] if end else _ENDS)}
    if has_centre and ("x", "upper") in sides:
        named = sides.get(("x", "lower"))
        if named and named.key.endswith("x_lower") and named.kind != Kind.WALL:
            raise InputError(f"{named.key}: at radius 0 there is no side: leave it out")
        sides["x", "lower"] = StatedSide("boundary.x_lower", Kind.WALL)
    if all_named and (unnamed := ["_".join(each) for each in every_side if each not in sides]):
        raise InputError(
            f"boundary: with domain.like no side is periodic by default, so name "
            f'{", ".join(unnamed)}, or set them at once: all = {{ open = 0 }} or all = "wall"'
        )
    pairs = []
    for name in scope.space:
        lower, upper = (
            sides.get((name, end), StatedSide(f"boundary.{name}_{end}", Kind.PERIODIC))
            for end in _ENDS
        )
        for one, other in (lower, upper), (upper, lower):
            if one.kind == Kind.PERIODIC != other.kind:
                raise InputError(
                    f"{one.key} is periodic, as any side is unless it is named, but faces "
                    f"{other.key}, which is {other.kind}: make both periodic, or neither"
                )
        pairs.append((lower, upper))
    return pairs


def solid_of(
    scope: Scope, tables: dict[str, Any], field: str, exact: Quantity | None
) -> Side | None:
    """The solid's surface, from the last of some boundary tables to name it. A wall is None."""
    side = None
    for table_key, value in tables.items():
        if "solid" in (table := table_of(value, (*SIDE_KEYS, "solid"))):
            side = _side(scope, _stated_side(f"{table_key}.solid", table["solid"]), field, exact)
    for part in side.each_part if side else ():
        if part.kind not in (Kind.WALL, Kind.FLUX, Kind.DIRICHLET):
            raise InputError(
                f'{part.label}: no flow crosses the solid, so it takes "wall", flux or dirichlet'
            )
    return side if side and side.kind != Kind.WALL else None


def _stated_side(key: str, value: Any) -> StatedSide:
    if not isinstance(value, list | tuple):
        side = _stated_part(key, value)
        if side.where is not None:
            raise InputError(
                f"{key}: 'where' marks one of a list of parts: [{{ where = ... }}, \"wall\"]"
            )
        return side
    parts = tuple(_stated_part(f"{key}[{number}]", part) for number, part in enumerate(value, 1))
    if not parts:
        raise InputError(f"{key}: the list of parts is empty")
    for part in parts:
        if part.kind == Kind.PERIODIC:
            raise InputError(f"{part.key}: only a whole side can be periodic")
        if part.where is None and part is not parts[-1]:
            raise InputError(f"{part.key}: has no 'where', so the parts after it would never apply")
    return parts[0] if parts[0].where is None else StatedSide(key, Kind.PARTS, parts=parts)


def _stated_part(key: str, value: Any) -> StatedSide:
    with at(key):
        if not isinstance(value, dict):
            kind = Kind(choice(value, (*_WORDS, *_WITH_VALUES)))
            if kind in _WORDS:
                return StatedSide(key, kind)
            raise InputError(f'{_a_side(kind)} needs its value: write {{ {kind} = "0" }}')
        table = table_of(value, (*_WITH_VALUES, Kind.WALL, Kind.OUTFLOW, "where"))
        where = table.pop("where", None)
        if len(table) != 1:
            raise InputError(
                f"needs one of {', '.join(_WITH_VALUES)} with its value, "
                'as in { dirichlet = "0" }, or else wall = true or outflow = true'
            )
        ((word, given),) = table.items()
        if word in _WORDS and given is not True:
            raise InputError(f'takes no value: write "{word}", or in a part {word} = true')
        return StatedSide(key, Kind(word), given, where)


def _a_side(kind: Kind) -> str:
    return {Kind.DIRICHLET: "a Dirichlet side", Kind.OPEN: "an open side"}.get(
        kind, f"a {kind} side"
    )


def sides_of(
    scope: Scope, stated: StatedSides, grid: Grid, field: str, exact: Quantity | None
) -> tuple[tuple[Side, Side], ...]:
    """What the stated sides mean for one field."""
    pairs = []
    for axis, pair in enumerate(stated):
        lower, upper = (_side(scope, each, field, exact) for each in pair)
        for end, side in enumerate((lower, upper)):
            with at(pair[end].key):
                _check_covered(side, grid, axis, end)
        pairs.append((lower, upper))
    return tuple(pairs)


def _side(scope: Scope, stated: StatedSide, field: str, exact: Quantity | None) -> Side:
    where = None
    if stated.where is not None:
        where = scope.quantity(f"{stated.key}.where", stated.where, scope.space)
    value = _value(scope, stated, field, exact) if stated.kind in _WITH_VALUES else None
    parts = tuple(_side(scope, part, field, exact) for part in stated.parts)
    return Side(stated.kind, value, where, parts, scope.label(stated.key))


def _value(scope: Scope, stated: StatedSide, field: str, exact: Quantity | None) -> Quantity:
    key, value = f"{stated.key}.{stated.kind}", stated.value
    with at(key):
        if isinstance(value, dict) and not names_a_file(value, scope.fields):
            value = _value_for(field, value, scope.fields)
        if is_word(value, "exact") and stated.kind in (Kind.DIRICHLET, Kind.OPEN):
            if exact is None:
                raise InputError(f"field {field} has no 'exact' solution to take values from")
            return exact
        if is_word(value, "exact") and not scope.has_parameter(value.strip()):
            raise InputError(f"'exact' gives the field's values, not its {stated.kind}")
    fields = scope.fields if stated.kind == Kind.FLUX else ()
    return scope.quantity(key, value, (*scope.space, "t", *fields))


def _value_for(field: str, values: Table, fields: tuple[str, ...]) -> Any:
    for name in values:
        if name not in fields:
            raise InputError(f"unknown field '{name}'; {suggest(name, fields)}")
    if field not in values:
        raise InputError(f"gives no value for field {field}")
    return values[field]


def _check_covered(side: Side, grid: Grid, normal: int, end: int) -> None:
    if not side.parts or side.parts[-1].where is None:
        return
    indices = [np.arange(axis.nodes) for axis in grid.axes]
    indices[normal] = indices[normal][[-end]]
    nodes = grid.points(indices)
    left = np.ones(np.broadcast_shapes(*(line.shape for line in nodes.values())), bool)
    for part in side.parts:
        assert part.where is not None
        left &= part.where.evaluate(**nodes) == 0
    if left.any():
        place = [
            f"{n} = {np.broadcast_to(line, left.shape)[left][0]:g}" for n, line in nodes.items()
        ]
        raise InputError(
            f"no part applies at {', '.join(place)}: "
            "end the list with one that has no 'where', such as \"wall\""
        )
