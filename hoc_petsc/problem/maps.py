"""Reads output.maps and output.threshold."""

from collections.abc import Mapping
from typing import Any

from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.problem.model import MAPS
from hoc_petsc.problem.tables import Table, choice, shown
from hoc_petsc.problem.values import Scope, is_list


def read_maps(scope: Scope, output: Table) -> dict[str, Any]:
    with at("output.threshold"):
        thresholds = _thresholds(scope, output.get("threshold", {}))
    with at("output.maps"):
        stated = output.get("maps", [])
        wanted = {choice(each, MAPS) for each in (stated if is_list(stated) else [stated])}
        if "arrival" in wanted and not thresholds:
            raise InputError('"arrival" needs output.threshold, the value that is to be passed')
    return {"maps": tuple(kind for kind in MAPS if kind in wanted), "thresholds": thresholds}


def _thresholds(scope: Scope, stated: Any) -> dict[str, float]:
    fields = scope.fields
    if not isinstance(stated, Mapping):
        values = list(stated) if is_list(stated) else [stated] * len(fields)
        if len(values) != len(fields):
            raise InputError(f"needs one value for each of {', '.join(fields)}: {shown(stated)}")
        stated = dict(zip(fields, values, strict=True))
    for name in stated:
        if name not in fields:
            raise InputError(f"unknown field '{name}'; {suggest(str(name), fields)}")
    return {name: scope.number(value) for name, value in stated.items()}
