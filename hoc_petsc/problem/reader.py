"""Checks a problem's tables and turns them into a Model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hoc_petsc.axis import Axis
from hoc_petsc.data.cf import dates
from hoc_petsc.data.sampling.gridded import Target
from hoc_petsc.errors import InputError, at, suggest
from hoc_petsc.problem.adjoint import as_solved
from hoc_petsc.problem.aquifer_flow import AquiferFlow
from hoc_petsc.problem.boundaries import StatedSides, solid_of, stated_sides
from hoc_petsc.problem.domain import (
    axis_count,
    check_depth_is_meant,
    coast_of,
    coordinates_of,
    has_a_centre,
    make_box,
    place_in,
    read_axes,
)
from hoc_petsc.problem.equations import field_tables, read_equation
from hoc_petsc.problem.files.catalogue import Catalogue
from hoc_petsc.problem.files.extents import extents_like
from hoc_petsc.problem.files.uses import check_headers
from hoc_petsc.problem.flow_table import FlowFiles, open_flow
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.maps import read_maps
from hoc_petsc.problem.media import check_tensor
from hoc_petsc.problem.model import INTEGRATORS, LIMITERS, ORDERS, SCHEMES, Equation, Kind, Model
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.problem.packages import with_packages
from hoc_petsc.problem.regions import read_regions
from hoc_petsc.problem.releases import read_releases
from hoc_petsc.problem.steady import check_steady
from hoc_petsc.problem.tables import Table, any_table, choice, is_word, path_of, shown
from hoc_petsc.problem.times import Times, unit_of
from hoc_petsc.problem.values import Scope, is_list
from hoc_petsc.problem.wells import with_wells

# The key and table of each field, by its name.
FieldTables = dict[str, tuple[str, Table]]


def read_model(
    tables: Table, *, name: str, origin: str, folder: Path, home: Sequence[Axis] = ()
) -> Model:
    """`origin` names the problem in messages; input files are relative to `folder`.

    `home` is the grid that arrays without coordinates were given for, if it is not this one.
    """
    domain, time = tables.get("domain", {}), tables.get("time", {})
    fields = field_tables(tables)
    flow = _open_flow(tables, folder)
    grid: Grid
    if flow:
        with at("flow"):
            grid = flow.make_grid()
        scope = _scope(tables, origin, len(grid.axes))
        unnamed = flow.unnamed_sides() | dict.fromkeys(scope.space[2:], "wall")
        sides = _sides(scope, tables, fields, {"boundary of [flow]": unnamed})
        if any(pair[0].kind == Kind.PERIODIC for pairs in sides.values() for pair in pairs):
            raise InputError("boundary: a flow model's sides cannot be periodic")
    else:
        grid, scope, sides = _read_box(tables, fields, origin, folder)
    target = Target(home or grid.axes, grid.coordinates == "lonlat", grid.is_curved, scope.unit)
    catalogue = Catalogue(tables, folder, scope.number, target)
    with at("time.start"):
        dated = dates.date_of(time.get("start")) is not None
    times = Times(
        scope, time, (flow.calendar if flow else catalogue.calendar()) if dated else "standard"
    )
    if isinstance(flow, AquiferFlow):
        flow.check_unit(tables, times.unit)
    if flow:
        grid.frame_times = flow.frame_times(times.start, times.end, times.epoch, times.unit)
    target.start, target.end, target.epoch = times.start, times.end, times.epoch
    target.first = times.first
    scope.take_data(catalogue)
    if "fluid" in domain:
        target.fluid = scope.quantity("domain.fluid", domain["fluid"], scope.space, "fluid")
        if target.fluid.is_zero:
            raise InputError("domain.fluid: is 0 everywhere, so the whole box is solid")
    releases = read_releases(scope, tables.get("releases", []), grid, times)
    has_solid = bool(target.fluid) or (isinstance(grid, ModelGrid) and grid.has_land)
    equations = tuple(
        _with_solid(
            scope,
            tables,
            key,
            table,
            has_solid,
            read_equation(scope, field, key, table, grid, sides[field], releases[field], times),
        )
        for field, (key, table) in fields.items()
    )
    equations = with_wells(scope, tables.get("wells", []), grid, equations)
    for equation in equations:
        check_tensor(fields[equation.name][0], equation)
    model = Model(
        name=name,
        origin=origin,
        title=str(tables.get("title", name)),
        grid=grid,
        equations=equations,
        start=times.start,
        end=times.end,
        epoch=times.epoch,
        unit=times.unit,
        steady=times.steady,
        backward=times.backward,
        tables=tables,
        fluid=target.fluid,
        coast=coast_of(domain, target.fluid),
        flow_paths=tuple(flow.paths if flow else ()),
        notes=tuple(flow.notes if flow else ()),
        **_steps(scope, time, grid, times),
        **_method(scope, tables.get("method", {})),
        **_output(scope, tables.get("output", {}), grid, times),
        **read_maps(scope, tables.get("output", {})),
        regions=read_regions(scope, tables.get("output", {}), grid, folder),
    )
    model = replace(model, equations=with_packages(scope, model))
    if model.steady:
        check_steady(model)
    check_headers(model)
    as_solved(model)  # For what it refuses.
    warnings = [*times.warnings, *(flow.warnings if flow else ())]
    return replace(model, warnings=tuple(map(scope.label, warnings)))


def _open_flow(tables: Table, folder: Path) -> FlowFiles | AquiferFlow | None:
    if "flow" not in tables:
        return None
    for key in tables.get("domain", {}):
        if "file" not in tables["flow"]:
            raise InputError("flow: names no file. A box is made finer by `cells`, not by `refine`")
        raise InputError(
            f"domain.{key}: [flow] gives the cells. Change them with flow.refine and flow.window"
        )
    return open_flow(tables["flow"], folder, _numbers_of(tables), unit_of(tables))


def _scope(tables: Table, origin: str, axes: int) -> Scope:
    fields = list(field_tables(tables))
    return Scope(origin, tables.get("parameters", {}), axes, fields, unit_of(tables))


def _sides(
    scope: Scope, tables: Table, fields: FieldTables, unnamed: Table, **rules: bool
) -> dict[str, StatedSides]:
    shared = unnamed | {"boundary": tables.get("boundary", {})}
    return {
        field: stated_sides(scope, shared | {f"{key}.boundary": table.get("boundary", {})}, **rules)
        for field, (key, table) in fields.items()
    }


def _with_solid(
    scope: Scope, tables: Table, key: str, table: Table, has_solid: bool, equation: Equation
) -> Equation:
    stated = {"boundary": tables.get("boundary", {}), f"{key}.boundary": table.get("boundary", {})}
    solid = solid_of(scope, stated, equation.name, equation.exact)
    if solid and not has_solid:
        raise InputError("boundary.solid: there is no solid: give domain.fluid")
    return replace(equation, solid=solid)


def _read_box(
    tables: Table, fields: FieldTables, origin: str, folder: Path
) -> tuple[Grid, Scope, dict[str, StatedSides]]:
    domain, extents = tables.get("domain", {}), {}
    coordinates = coordinates_of(domain)
    if "like" in domain:
        with at("domain.like"):
            extents = extents_like(tables, folder, _numbers_of(tables), coordinates == "lonlat")
            check_depth_is_meant(tables, extents, [table for _, table in fields.values()])
    scope = _scope(tables, origin, axis_count(domain, extents))
    rules = {"all_named": bool(extents), "has_centre": has_a_centre(scope, domain)}
    sides = _sides(scope, tables, fields, {}, **rules)
    axes = read_axes(scope, domain, extents, list(sides.values()))
    return make_box(axes, coordinates), scope, sides


def _numbers_of(tables: Table) -> Callable[[Any], float]:
    """For the options of files, which are read before the number of axes is known."""

    def number(value: Any) -> float:
        parameters = tables.get("parameters", {}) if isinstance(value, str) else {}
        return Scope("", parameters, 3, list(field_tables(tables)), unit_of(tables)).number(value)

    return number


def _steps(scope: Scope, time: Table, grid: Grid, times: Times) -> dict[str, Any]:
    spacing = grid.least_spacing
    with at("time.step"):
        step = times.step(time.get("step", "auto"), spacing)
    with at("time.max_step"):
        cap = time.get("max_step", math.inf)
        unlimited = is_word(cap, "inf") or (isinstance(cap, float) and cap == math.inf)
        max_step = None if unlimited else times.step(cap, spacing)
    with at("time.tolerance"):
        tolerance = scope.number(time.get("tolerance", Model.tolerance))
        if not 0 < tolerance < 1:
            raise InputError(f"must be between 0 and 1, but is {tolerance:g}")
    with at("time.breaks"):
        breaks = {t for t in times.instants(time.get("breaks", [])) if times.start < t < times.end}
    return {
        "step": step,
        "max_step": max_step or math.inf,
        "tolerance": tolerance,
        "breaks": tuple(sorted(breaks)),
    }


def _method(scope: Scope, method: Table) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, choices in {"limiter": LIMITERS, "integrator": INTEGRATORS, "scheme": SCHEMES}.items():
        with at(f"method.{key}"):
            settings[key] = choice(method.get(key, choices[0]), choices)
    with at("method.order"):
        order = scope.number(method.get("order", ORDERS[0]))
        if order not in ORDERS:
            raise InputError(f"must be 4 or 6, not {order:g}")
    with at("method.tvb"):
        tvb = method.get("tvb", "none")
        tvb = None if is_word(tvb, "none") else scope.number(tvb)
        if tvb is not None and tvb < 0:
            raise InputError(f"must not be negative, but is {tvb:g}")
    with at("method.together"):
        together = _together(scope, method.get("together", []))
    return settings | {"order": int(order), "tvb": tvb, "together": together}


def _together(scope: Scope, stated: Any) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(map(str, stated))) if is_list(stated) else ("",)
    if len(names) == 1:
        raise InputError(f"must be a list of two fields or more, not {shown(stated)}")
    for name in (each for each in names if each not in scope.fields):
        raise InputError(f"unknown field '{name}'; {suggest(name, scope.fields)}")
    return names


def _output(scope: Scope, output: Table, grid: Grid, times: Times) -> dict[str, Any]:
    with at("output.path"):
        path = path_of(output["path"]) if "path" in output else None
    with at("output.precision"):
        precision = choice(output.get("precision", "double"), ("single", "double"))
    with at("output.stride"):
        stride = scope.counts(output.get("stride", 1), 1)
    with at("output.probes"):
        stated = any_table(output.get("probes", {}))
        if not all(isinstance(name, str) and name.strip() for name in stated):
            raise InputError("each probe needs a name, as in { harbour = [25.7, -34.2] }")
    probes = {}
    for name, place in stated.items():
        with at(f"output.probes.{name}"):
            probes[name] = place_in(scope, place, grid)
    return {
        "output_path": path,
        "output_times": times.frames(output),
        "probes": probes,
        "single_precision": precision == "single",
        "stride": (*stride, 1, 1)[:3],
    }
