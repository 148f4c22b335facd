"""Reads the [[wells]] tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.problem.domain import place_in
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.model import Equation, Well
from hoc_petsc.problem.tables import required, shown, table_of
from hoc_petsc.problem.values import Scope, is_list

_KEYS = ("at", "flow", "value")


def with_wells(
    scope: Scope, stated: Any, grid: Grid, equations: tuple[Equation, ...]
) -> tuple[Equation, ...]:
    """A well acts on each field that is in the water. Messages count the wells from 1."""
    stated = [stated] if isinstance(stated, Mapping) else stated
    if not isinstance(stated, list | tuple):
        raise InputError(f"wells: must be a list of tables, not {shown(stated)}")
    wells: dict[str, list[Well]] = {each.name: [] for each in _in_the_water(equations)}
    if stated and (having := [each.name for each in equations if each.flux]):
        raise InputError(f"wells: they move water, so {having[0]} needs a velocity, not a flux")
    for number, item in enumerate(stated, 1):
        key = f"wells[{number}]"
        with at(key):
            table = table_of(item, _KEYS)
        with at(f"{key}.at"):
            place = place_in(scope, required(table, "at"), grid)
        with at(f"{key}.flow"):
            stated_flow = required(table, "flow")
        flow = scope.quantity(f"{key}.flow", stated_flow, ("t",))
        with at(f"{key}.value"):
            values = _by_field(scope, table.get("value"))
        for name in scope.fields:
            own_key = f"{key}.value" + f".{name}" * (len(scope.fields) > 1)
            value = scope.quantity(own_key, values.get(name, 0), ("t",))
            if name in wells:
                wells[name].append(Well(scope.label(key), place, flow, value))
            elif not value.is_zero:
                raise InputError(
                    f"{own_key}: {name} has no velocity, so no well can bring it: give it one"
                )
    return tuple(replace(each, wells=tuple(wells.get(each.name, ()))) for each in equations)


def _in_the_water(equations: tuple[Equation, ...]) -> tuple[Equation, ...]:
    """Those that state a flow, even one of 0. Others are fixed to the ground, unless all are."""
    flowing = [e for e in equations if e.carried or e.project or e.velocity or e.potential]
    return tuple(flowing) or equations


def _by_field(scope: Scope, value: Any) -> dict[str, Any]:
    fields = scope.fields
    if value is None:
        return {}
    if isinstance(value, Mapping) and (len(fields) > 1 or value.keys() == {*fields}):
        for name in (each for each in value if each not in fields):
            raise InputError(f"unknown field '{name}'; {suggest(str(name), fields)}")
        return dict(value)
    values = value if is_list(value) and not hasattr(value, "coords") else [value]
    if len(values) != len(fields):
        example = ", ".join(f"{name} = 0" for name in fields)
        raise InputError(f"needs one for each field, as in {{ {example} }}, not {shown(value)}")
    return dict(zip(fields, values, strict=True))
