"""Reads the [equation] table, or each [fields.NAME] table."""

from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.axis import Axis
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tree import number
from hoc_petsc.problem.boundaries import StatedSides, sides_of
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.media import read_diffusivity, read_dispersivity, read_storage
from hoc_petsc.problem.model import Bounds, Equation, Release
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.problem.tables import TRANSPORT_KEYS, Table, choice, is_word, shown
from hoc_petsc.problem.times import Times
from hoc_petsc.problem.values import Scope, check_name


def field_tables(tables: Table) -> dict[str, tuple[str, Table]]:
    """The key and table of each field, by its name."""
    if tables.get("flow") and not (tables.get("equation") or tables.get("fields")):
        return {"u": ("equation", {})}
    if bool(tables.get("equation")) == bool(tables.get("fields")):
        raise InputError("equation: give either [equation] or one [fields.NAME] table per field")
    if tables.get("equation"):
        return {"u": ("equation", tables["equation"])}
    for name in tables["fields"]:
        with at(f"fields.{name}"):
            check_name(name, [*AXIS_NAMES, "t"])
    return {name: (f"fields.{name}", table) for name, table in tables["fields"].items()}


def read_equation(
    scope: Scope,
    name: str,
    key: str,
    table: Table,
    grid: Grid,
    sides: StatedSides,
    releases: tuple[Release, ...],
    times: Times,
) -> Equation:
    axes, space_time = grid.axes, (*scope.space, "t")
    if len(stated := [each for each in TRANSPORT_KEYS if each in table]) > 1:
        raise InputError(f"{key}: give only one of {' and '.join(stated)}")
    carried = _is_carried(key, table, grid)
    diffusivity, matrix = read_diffusivity(scope, f"{key}.diffusivity", table.get("diffusivity", 0))
    with at(f"{key}.bounds"):
        bounds = _bounds(scope, table.get("bounds", "auto"))
    with at(f"{key}.form"):
        form = choice(table.get("form", "conservative"), ("conservative", "advective"))
        if form == "advective" and "flux" in table:
            raise InputError("'advective' needs a velocity, not a flux")
    with at(f"{key}.project"):
        project = _truth(table.get("project", False))
        if project and "flux" in table:
            raise InputError("needs a velocity, not a flux")
    if not isinstance(units := table.get("units", ""), str | int):
        raise InputError(f'{key}.units: must be a text such as "kg m-3", not {shown(units)}')
    flux = velocity = tuple[Quantity, ...]()
    if "flux" in table:
        flux = scope.vector(f"{key}.flux", table["flux"], (*scope.fields, *space_time))
    if "velocity" in table:
        velocity = scope.vector(f"{key}.velocity", table["velocity"], space_time, "velocity")
    exact = scope.quantity(f"{key}.exact", table["exact"], space_time) if "exact" in table else None
    initial = exact
    if not is_word(table.get("initial", "exact"), "exact"):
        initial = scope.quantity(f"{key}.initial", table["initial"], space_time, "initial", name)
    if initial is None and (times.steady or times.backward):
        initial = Formula(
            scope.label(f"{key}.initial"),
            number(float(np.clip(0, *bounds)) if bounds and not times.backward else 0.0),
        )
    if initial is None:
        raise InputError(f"{key}.initial: is missing, and there is no 'exact' to take it from")
    return Equation(
        name=name,
        label=scope.label(key),
        diffusivity=diffusivity,
        flux=flux,
        velocity=velocity,
        potential=_potential(scope, key, table, axes),
        source=scope.quantity(
            f"{key}.source", table.get("source", 0), (*space_time, *scope.fields)
        ),
        initial=initial,
        exact=exact,
        bounds=bounds,
        sides=sides_of(scope, sides, grid, name, exact),
        capacity=_capacity(scope, f"{key}.capacity", table.get("capacity"), grid),
        advective=form == "advective",
        project=project,
        releases=releases,
        units=str(units).strip(),
        carried=carried,
        storage=read_storage(scope, f"{key}.storage", table.get("storage", name), name),
        diffusivity_matrix=matrix,
        dispersivity=read_dispersivity(scope, f"{key}.dispersivity", table.get("dispersivity")),
    )


def _is_carried(key: str, table: Table, grid: Grid) -> bool:
    """By a flow model's flow. It refuses the keys that such a model's cells cannot honour."""
    if not isinstance(grid, ModelGrid):
        if "carried" in table:
            raise InputError(f"{key}.carried: there is no [flow] to carry the field")
        return False
    for name in (each for each in TRANSPORT_KEYS if each in table and each != "velocity"):
        raise InputError(f"{key}.{name}: with [flow], a field may add only a velocity")
    if "capacity" in table and grid.output.has_thickness and not grid.is_porous:
        raise InputError(f"{key}.capacity: the flow model's layers give the cells their volume")
    with at(f"{key}.carried"):
        return _truth(table.get("carried", True))


def _truth(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return choice(value, ("true", "false")) == "true"


def _capacity(scope: Scope, key: str, value: Any, grid: Grid) -> Quantity | None:
    if value is None:
        return None
    variables = scope.space if grid.is_curved else (*scope.space, "t")
    capacity = scope.quantity(key, value, variables, "capacity")
    if capacity.constant <= 0:
        raise InputError(f"{key}: must be positive, but is {capacity.constant:g}")
    return capacity


def _bounds(scope: Scope, value: Any) -> Bounds | None:
    if isinstance(value, str):
        return None if choice(value, ("auto", "none")) == "auto" else Bounds()
    return Bounds(*scope.rising_pair(value, infinite=True))


def _potential(
    scope: Scope, key: str, table: Table, axes: tuple[Axis, ...]
) -> tuple[Quantity, ...]:
    space_time = (*scope.space, "t")
    if "stream_function" in table:
        key = f"{key}.stream_function"
        if len(axes) != 2:
            raise InputError(f"{key}: needs two axes; in 3D give a vector_potential")
        zero = Formula.zero(scope.label(key))
        return (
            zero,
            zero,
            scope.quantity(key, table["stream_function"], space_time, "stream_function"),
        )
    if "vector_potential" in table:
        key = f"{key}.vector_potential"
        if len(axes) != 3:
            raise InputError(f"{key}: needs three axes; in 2D give a stream_function")
        return scope.vector(key, table["vector_potential"], space_time, "vector_potential")
    return ()
