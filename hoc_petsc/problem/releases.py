"""Reads the [[releases]] tables."""

from collections.abc import Mapping
from typing import Any

from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.problem.domain import place_in
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.model import Release
from hoc_petsc.problem.tables import required, shown, table_of
from hoc_petsc.problem.times import Times
from hoc_petsc.problem.values import Scope

_KEYS = ("at", "rate", "mass", "time", "field")


def read_releases(
    scope: Scope, stated: Any, grid: Grid, times: Times
) -> dict[str, tuple[Release, ...]]:
    """Each field's releases. Messages count them from 1."""
    stated = [stated] if isinstance(stated, Mapping) else stated
    if not isinstance(stated, list | tuple):
        raise InputError(f"releases: must be a list of tables, not {shown(stated)}")
    releases: dict[str, list[Release]] = {field: [] for field in scope.fields}
    for number, value in enumerate(stated, 1):
        key = f"releases[{number}]"
        with at(key):
            table = table_of(value, _KEYS)
            if ("rate" in table) == ("mass" in table):
                raise InputError("give either a 'rate', or a 'mass' with its 'time'")
            if "rate" in table and "time" in table:
                raise InputError(
                    "'time' goes with a 'mass'; to start a rate later, write it as a formula "
                    'such as "where(t > 60, 2.5, 0)"'
                )
        with at(f"{key}.field"):
            if len(scope.fields) > 1 and "field" not in table:
                raise InputError(f"is missing: choose from {', '.join(scope.fields)}")
            field = str(table.get("field", scope.fields[0]))
            if field not in scope.fields:
                raise InputError(f"unknown field '{field}'; {suggest(field, scope.fields)}")
        with at(f"{key}.at"):
            place = place_in(scope, required(table, "at"), grid)
        if "rate" in table:
            rate = scope.quantity(f"{key}.rate", table["rate"], ("t",))
            releases[field].append(Release(scope.label(key), place, rate))
            continue
        with at(f"{key}.mass"):
            mass = scope.number(table["mass"])
        with at(f"{key}.time"):
            time = times.instant(table.get("time", times.first))
            if time < times.start:
                raise InputError(
                    f"{times.shown(time)} is before the start, {times.shown(times.start)}"
                )
        if time > times.end:
            times.warnings.append(
                f"{key}.time: the release at {times.shown(time)} comes after the end, "
                f"{times.shown(times.end)}, so this run adds none of its mass"
            )
        releases[field].append(Release(scope.label(key), place, None, mass, time))
    return {field: tuple(each) for field, each in releases.items()}
