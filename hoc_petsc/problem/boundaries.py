"""Reads the [boundary] table."""

from typing import Any, NamedTuple

from hoc_petsc.errors import InputError, suggest
from hoc_petsc.problem.model import Kind, Side
from hoc_petsc.problem.quantities import Quantity
from hoc_petsc.problem.tables import SIDE_KEYS, Table, at, choice, is_word, table_of
from hoc_petsc.problem.values import Scope


class StatedSide(NamedTuple):
    key: str
    kind: Kind
    value: Any = None


StatedSides = list[tuple[StatedSide, StatedSide]]


def stated_sides(scope: Scope, tables: dict[str, Any]) -> StatedSides:
    """Both sides of each axis, from boundary tables by their keys. Later tables win."""
    sides: dict[tuple[str, str], StatedSide] = {}
    for table_key, value in tables.items():
        with at(table_key):
            table = table_of(value, SIDE_KEYS)
        # Sorted, so that x_lower comes after the x that it overrides.
        for key in sorted(table):
            name, _, end = key.partition("_")
            with at(f"{table_key}.{key}"):
                if name not in scope.space:
                    raise InputError(f"the domain has no {name} axis")
                side = _stated_side(f"{table_key}.{key}", table[key])
            sides |= {(name, each): side for each in ([end] if end else ["lower", "upper"])}
    pairs = []
    for name in scope.space:
        lower, upper = (
            sides.get((name, end), StatedSide(f"boundary.{name}_{end}", Kind.PERIODIC))
            for end in ("lower", "upper")
        )
        for one, other in (lower, upper), (upper, lower):
            if one.kind == Kind.PERIODIC != other.kind:
                raise InputError(
                    f"{one.key} is periodic, as any side is unless it is named, but faces "
                    f"{other.key}, which is {other.kind}: make both periodic, or neither"
                )
        pairs.append((lower, upper))
    return pairs


def _stated_side(key: str, value: Any) -> StatedSide:
    if isinstance(value, dict):
        table = table_of(value, ["dirichlet"])
        if table:
            return StatedSide(key, Kind.DIRICHLET, table["dirichlet"])
    elif (kind := choice(value, list(Kind)[:4])) != Kind.DIRICHLET:
        return StatedSide(key, Kind(kind))
    raise InputError('a Dirichlet side needs its value: write { dirichlet = "0" }')


def side_of(scope: Scope, stated: StatedSide, field: str, exact: Quantity | None) -> Side:
    """What a stated side means for one field."""
    if stated.kind != Kind.DIRICHLET:
        return Side(stated.kind)
    key, value = f"{stated.key}.dirichlet", stated.value
    with at(key):
        if isinstance(value, dict):
            value = _value_for(field, value, scope.fields)
        if is_word(value, "exact"):
            if exact is None:
                raise InputError(f"field {field} has no 'exact' solution to take values from")
            return Side(Kind.DIRICHLET, exact)
    return Side(Kind.DIRICHLET, scope.quantity(key, value, (*scope.space, "t")))


def _value_for(field: str, values: Table, fields: tuple[str, ...]) -> Any:
    for name in values:
        if name not in fields:
            raise InputError(f"unknown field '{name}'; {suggest(name, fields)}")
    if field not in values:
        raise InputError(f"gives no value for field {field}")
    return values[field]
