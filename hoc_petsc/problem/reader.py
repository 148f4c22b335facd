"""Checks a problem's tables and turns them into a Model."""

import math
import re
from pathlib import Path
from typing import Any

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.errors import InputError
from hoc_petsc.problem.boundaries import StatedSides, side_of, stated_sides
from hoc_petsc.problem.formula import number
from hoc_petsc.problem.model import INTEGRATORS, LIMITERS, Axis, Bounds, Equation, Kind, Model
from hoc_petsc.problem.quantities import Formula, Quantity
from hoc_petsc.problem.tables import TRANSPORT_KEYS, Table, at, choice, is_word, shown
from hoc_petsc.problem.values import Scope, check_name, is_list, path_of, per_axis

FEWEST_CELLS = 4
MOST_FRAMES = 1_000_000
MOST_STEPS = 1e12


def read_model(tables: Table, *, name: str, origin: str, folder: Path) -> Model:
    """`origin` names the problem in messages; input files are relative to `folder`."""
    domain, time = tables.get("domain", {}), tables.get("time", {})
    method, output = tables.get("method", {}), tables.get("output", {})
    fields = _field_tables(tables)
    scope = Scope(origin, folder, tables.get("parameters", {}), _axis_count(domain), list(fields))
    sides = {
        field: stated_sides(
            scope,
            {"boundary": tables.get("boundary", {}), f"{key}.boundary": table.get("boundary", {})},
        )
        for field, (key, table) in fields.items()
    }
    axes = _axes(scope, domain, list(sides.values()))
    start, end = _interval(scope, time)
    with at("time.step"):
        step = _step(scope, time.get("step", "auto"), axes, end - start)
    with at("method.limiter"):
        limiter = choice(method.get("limiter", LIMITERS[0]), LIMITERS)
    with at("method.integrator"):
        integrator = choice(method.get("integrator", INTEGRATORS[0]), INTEGRATORS)
    with at("method.tvb"):
        tvb = method.get("tvb", "none")
        tvb = None if is_word(tvb, "none") else _not_negative(scope.number(tvb))
    with at("output.path"):
        path = path_of(output["path"]) if "path" in output else None
    return Model(
        name=name,
        origin=origin,
        title=str(tables.get("title", name)),
        axes=axes,
        equations=tuple(
            _equation(scope, field, key, table, axes, sides[field])
            for field, (key, table) in fields.items()
        ),
        start=start,
        end=end,
        step=step,
        limiter=limiter,
        integrator=integrator,
        tvb=tvb,
        output_path=path,
        output_times=_output_times(scope, output, start, end),
        tables=tables,
    )


def _required(table: Table, key: str) -> Any:
    if key not in table:
        raise InputError("is missing")
    return table[key]


def _not_negative(value: float) -> float:
    if value < 0:
        raise InputError(f"must not be negative, but is {value:g}")
    return value


def _rising_pair(scope: Scope, value: Any, *, infinite: bool = False) -> tuple[float, float]:
    if not is_list(value) or len(value) != 2:
        raise InputError(f"must be [lower, upper], not {shown(value)}")
    lower, upper = (scope.number(item, infinite=infinite) for item in value)
    if not lower < upper:
        raise InputError(f"the lower end, {lower:g}, must be below the upper end, {upper:g}")
    return lower, upper


def _field_tables(tables: Table) -> dict[str, tuple[str, Table]]:
    """The key and table of each field, by its name."""
    if bool(tables.get("equation")) == bool(tables.get("fields")):
        raise InputError("equation: give either [equation] or one [fields.NAME] table per field")
    if tables.get("equation"):
        return {"u": ("equation", tables["equation"])}
    # Result files use these names for their own variables.
    taken = [*AXIS_NAMES, "t", "time", "history", "history_time"]
    for ending in "min", "max", "mass", "mass_error":
        taken += [f"{name}_{ending}" for name in tables["fields"]]
    for name in tables["fields"]:
        with at(f"fields.{name}"):
            check_name(name, taken)
    return {name: (f"fields.{name}", table) for name, table in tables["fields"].items()}


def _axis_count(domain: Table) -> int:
    count = max((axis + 1 for axis, name in enumerate(AXIS_NAMES) if name in domain), default=1)
    for name in AXIS_NAMES[:count]:
        with at(f"domain.{name}"):
            _required(domain, name)
    return count


def _axes(scope: Scope, domain: Table, sides: list[StatedSides]) -> tuple[Axis, ...]:
    with at("domain.cells"):
        cells = _required(domain, "cells")
        if isinstance(cells, str) and re.fullmatch(r"\s*\d+(\s*[xX×]\s*\d+)+\s*", cells):
            cells = re.findall(r"\d+", cells)
        counts = [scope.number(item) for item in per_axis(cells, len(scope.space), repeat=True)]
        for count in counts:
            if abs(count - round(count)) > 1e-9 or count < FEWEST_CELLS:
                raise InputError(f"must be a whole number, {FEWEST_CELLS} or more, not {count:g}")
    axes = []
    for axis, name in enumerate(scope.space):
        with at(f"domain.{name}"):
            lower, upper = _rising_pair(scope, domain[name])
        periodic = {pairs[axis][0].kind == Kind.PERIODIC for pairs in sides}
        if len(periodic) > 1:
            raise InputError(f"boundary.{name}: must be periodic for every field or for none")
        axes.append(Axis(name, lower, upper, round(counts[axis]), periodic.pop()))
    return tuple(axes)


def _interval(scope: Scope, time: Table) -> tuple[float, float]:
    with at("time.start"):
        start = scope.number(time.get("start", 0))
    with at("time.end"):
        end = scope.number(_required(time, "end"))
        if end < start:
            raise InputError(f"the end, {end:g}, is before the start, {start:g}")
    return start, end


def _step(scope: Scope, value: Any, axes: tuple[Axis, ...], duration: float) -> float | None:
    if is_word(value, "auto"):
        return None
    step = scope.number(value, h=min(axis.spacing for axis in axes))
    if step <= 0:
        raise InputError(f"must be positive, but is {step:g}")
    if duration > MOST_STEPS * step:
        raise InputError(f"{step:g} would take more than {MOST_STEPS:g} steps")
    return step


def _output_times(scope: Scope, output: Table, start: float, end: float) -> tuple[float, ...]:
    if "times" in output and "every" in output:
        raise InputError("output: give 'times' or 'every', not both")
    times = [start, end]
    round_off = 1e-12 * (end - start)
    if "every" in output:
        with at("output.every"):
            every = scope.number(output["every"])
            if every <= 0 or end - start > MOST_FRAMES * every:
                raise InputError(f"must be positive and give at most {MOST_FRAMES} frames")
        # Fifteen digits make 3 * 0.1 the 0.3 that the user means.
        count = math.ceil((end - start - round_off) / every)
        times += [float(f"{start + frame * every:.15g}") for frame in range(1, count)]
    elif "times" in output:
        with at("output.times"):
            stated = output["times"] if is_list(output["times"]) else [output["times"]]
            times = [scope.number(item) for item in stated]
            if not times or min(times) < start:
                raise InputError(f"must be one or more times from the start, {start:g}, on")
        # A run that is cut short of the listed times still keeps where it ended.
        times = [end if time > end - round_off else time for time in times]
    return tuple(sorted(set(times)))


def _equation(
    scope: Scope, name: str, key: str, table: Table, axes: tuple[Axis, ...], sides: StatedSides
) -> Equation:
    shape = tuple(axis.nodes for axis in reversed(axes))
    space_time = (*scope.space, "t")
    if len(stated := [each for each in TRANSPORT_KEYS if each in table]) > 1:
        raise InputError(f"{key}: give only one of {' and '.join(stated)}")
    with at(f"{key}.diffusivity"):
        values = per_axis(table.get("diffusivity", 0), len(axes), repeat=True)
        diffusivity = tuple(
            Formula(scope.label(f"{key}.diffusivity"), number(_not_negative(scope.number(value))))
            for value in values
        )
    with at(f"{key}.bounds"):
        bounds = _bounds(scope, table.get("bounds", "auto"))
    flux = velocity = tuple[Quantity, ...]()
    if "flux" in table:
        flux = scope.vector(f"{key}.flux", table["flux"], (*scope.fields, *space_time))
    if "velocity" in table:
        velocity = scope.vector(f"{key}.velocity", table["velocity"], space_time, shape)
    exact = scope.quantity(f"{key}.exact", table["exact"], space_time) if "exact" in table else None
    initial = exact
    if not is_word(table.get("initial", "exact"), "exact"):
        initial = scope.quantity(
            f"{key}.initial", table["initial"], space_time, shape=shape, usual_name=name
        )
    if initial is None:
        raise InputError(f"{key}.initial: is missing, and there is no 'exact' to take it from")
    return Equation(
        name=name,
        label=scope.label(key),
        diffusivity=diffusivity,
        flux=flux,
        velocity=velocity,
        potential=_potential(scope, key, table, shape),
        source=scope.quantity(
            f"{key}.source", table.get("source", 0), (*space_time, *scope.fields)
        ),
        initial=initial,
        exact=exact,
        bounds=bounds,
        sides=tuple(
            (side_of(scope, lower, name, exact), side_of(scope, upper, name, exact))
            for lower, upper in sides
        ),
    )


def _bounds(scope: Scope, value: Any) -> Bounds | None:
    if isinstance(value, str):
        return None if choice(value, ("auto", "none")) == "auto" else Bounds()
    return Bounds(*_rising_pair(scope, value, infinite=True))


def _potential(
    scope: Scope, key: str, table: Table, shape: tuple[int, ...]
) -> tuple[Quantity, ...]:
    space_time = (*scope.space, "t")
    if "stream_function" in table:
        key = f"{key}.stream_function"
        if len(shape) != 2:
            raise InputError(f"{key}: needs two axes; in 3D give a vector_potential")
        zero = Formula.zero(scope.label(key))
        return zero, zero, scope.quantity(key, table["stream_function"], space_time, shape=shape)
    if "vector_potential" in table:
        key = f"{key}.vector_potential"
        if len(shape) != 3:
            raise InputError(f"{key}: needs three axes; in 2D give a stream_function")
        return scope.vector(key, table["vector_potential"], space_time)
    return ()
