"""Reads flow.inflow: what each of a MODFLOW model's packages brings to each field."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hoc_petsc.data.models.modflow_files import Package
from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.problem.aquifer_grid import AquiferGrid
from hoc_petsc.problem.files.requests import names_a_file
from hoc_petsc.problem.model import Equation, Kind, Model, PackageInflow
from hoc_petsc.problem.tables import any_table, shown
from hoc_petsc.problem.values import Scope


def with_packages(scope: Scope, model: Model) -> tuple[Equation, ...]:
    """The equations, of which those that an aquifer's flow carries now have its packages."""
    if not isinstance(model.grid, AquiferGrid):
        return model.equations
    entries = model.grid.output.packages
    with at("flow.inflow"):
        stated = _by_entry(any_table(model.tables["flow"].get("inflow", {})), entries)
    inflows: dict[str, list[PackageInflow]] = {e.name: [] for e in model.equations if e.carried}
    for entry, package in entries.items():
        word, value = stated.get(entry, (entry, {}))
        with at(key := f"flow.inflow.{word}"):
            values = _by_field(value, scope.fields, list(inflows))
        for name, own in inflows.items():
            own_key = key + f".{name}" * (len(scope.fields) > 1)
            own.append(_inflow(scope, own_key, entry, package, values.get(name, 0)))
    for equation in (each for each in model.equations if each.carried):
        _check_keeps_the_flow(model, model.grid, equation)
    return tuple(replace(e, packages=tuple(inflows.get(e.name, ()))) for e in model.equations)


def _by_entry(table: dict[str, Any], entries: dict[str, Package]) -> dict[str, tuple[str, Any]]:
    """Each entry's key and value. A package's own name goes before its kind."""
    found: dict[str, tuple[str, Any]] = {}
    kinds = {each.kind for each in entries.values()}
    for word in sorted(table, key=lambda word: str(word).upper() not in kinds):
        name = str(word).strip().upper()
        meant = [e for e, package in entries.items() if name in (e, package.kind, package.name)]
        if not meant:
            raise InputError(f"the model has no package {shown(word)}; {suggest(name, entries)}")
        if all(entries[each].evaporates for each in meant):
            raise InputError(f"{word} only takes water away: leave it out")
        found |= dict.fromkeys(meant, (word, table[word]))
    return found


def _by_field(value: Any, fields: Sequence[str], carried: Sequence[str]) -> dict[str, Any]:
    if not isinstance(value, dict) or names_a_file(value, fields):
        if len(carried) != 1:
            example = ", ".join(f"{name} = 0" for name in carried)
            raise InputError(f"needs a value for each field that it brings, as in {{ {example} }}")
        return {carried[0]: value}
    for name in (each for each in value if each not in carried):
        cause = "is not carried" if name in fields else f"is no field; {suggest(str(name), fields)}"
        raise InputError(f"'{name}' {cause}")
    return value


def _inflow(scope: Scope, key: str, entry: str, package: Package, value: Any) -> PackageInflow:
    word, variables = value.strip() if isinstance(value, str) else "", (*scope.space, "t")
    named = [each for each in package.auxiliaries if each.upper() == word.upper()]
    if named and scope.has_parameter(word):
        raise InputError(
            f"{key}: '{word}' is both a parameter and one of {entry}'s auxiliary variables: "
            "rename the parameter"
        )
    if named and word not in variables:
        return PackageInflow(entry, package, None, named[0])
    try:
        return PackageInflow(entry, package, scope.quantity(key, value, variables))
    except InputError as error:
        if not word.isidentifier():
            raise
        known = ", ".join(package.auxiliaries) or "none"
        raise InputError(f"{error}. As for auxiliary variables, {entry} has {known}") from None


def _check_keeps_the_flow(model: Model, grid: AquiferGrid, equation: Equation) -> None:
    """Water that went missing from MODFLOW's flows would be taken for storage."""
    key = "equation" if "equation" in model.tables else f"fields.{equation.name}"
    for name, is_set in ("project", equation.project), ("form", equation.advective):
        if is_set:
            raise InputError(
                f"{key}.{name}: MODFLOW's flows are balanced as they are: leave it out"
            )
    if equation.wells:
        raise InputError("wells: MODFLOW's flows lack their water: put them in its WEL package")
    for axis, side, part in equation.side_parts():
        if part.kind == Kind.WALL and axis < 2 and grid.output.cut_sides[axis][side]:
            raise InputError(
                f"boundary.{'xy'[axis]}_{('lower', 'upper')[side]}: flow.window cuts the model "
                "there, so water crosses it: make it { open = 0 }, not a wall"
            )
