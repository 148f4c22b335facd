"""How one variable of one file lies along the run's axes."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.data.cf.axes import axis_by_name, axis_of, is_geographic, is_rotated
from hoc_petsc.data.cf.coordinates import DataAxis, data_axis_of
from hoc_petsc.data.cf.dates import UNSTATED, TimeUnit
from hoc_petsc.data.cf.dimensions import Dimension, dimensions_of, own_coordinate, plane_of
from hoc_petsc.data.cf.selection import indexed, listed, selected
from hoc_petsc.data.cf.times import TimeAxis, time_axis_of
from hoc_petsc.data.cf.units import check_coordinate_units, measure_of, value_factor
from hoc_petsc.data.cf.variables import Dataset, Variable, as_decimals, find
from hoc_petsc.data.request import Request
from hoc_petsc.errors import InputError


class VariableLayout(NamedTuple):
    """`places` has, for each dimension, its axis or the position that is taken on it.

    `axes` are in the order z, y, x. `time` names the coordinate that gave the `time_axis`.
    `knows_unit` is whether the unit of the run's t is known. `is_mapped` is whether the file
    may place x and y otherwise than they say. If it `is_curved`, they count columns and rows.
    """

    variable: str
    places: tuple[int | str, ...]
    shape: tuple[int, ...]
    axes: dict[str, DataAxis]
    time_axis: TimeAxis | None = None
    time: str = ""
    units: str = ""
    factor: float = 1.0
    choices: tuple[str, ...] = ()
    knows_unit: bool = True
    warnings: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()
    is_mapped: bool = False
    is_curved: bool = False

    @property
    def frames(self) -> int:
        return self.shape[self.places.index("t")] if "t" in self.places else 1


def shape_error(shape: Sequence[int], nodes: Sequence[int]) -> InputError:
    if not nodes:
        return InputError(f"it is an array of shape {tuple(shape)}, without coordinates")
    order = ", ".join(reversed(AXIS_NAMES[: len(nodes)]))
    return InputError(
        f"the data have shape {tuple(shape)}, but the grid has shape {tuple(nodes)}, indexed "
        f"[{order}] (an axis of N cells has N nodes if it is periodic, else N + 1), and there are "
        "no coordinates to interpolate by"
    )


def layout_of(
    dataset: Dataset,
    variable: Variable,
    request: Request,
    space: Sequence[str],
    lonlat: bool,
    nodes: tuple[int, ...] = (),
    knows_unit: bool = True,
    *,
    may_curve: bool = False,
    unit: TimeUnit = UNSTATED,
) -> VariableLayout:
    """`nodes` is the run's shape, if that is known yet."""
    if not variable.is_numeric:
        raise InputError(f"the data must be real numbers, not {variable.dtype}")
    dimensions = dimensions_of(dataset, variable, request.axes, lonlat)
    is_mapped = _is_mapped(dataset, variable, dimensions)
    fault = _curve(dimensions, lonlat, is_mapped, may_curve)
    if fault and not may_curve:
        raise InputError(f"its grid is {fault}, which a box is not. {flow_remedy(request)}")
    if fault:
        counted = dict(zip((each.name for each in plane_of(dataset, variable)), "yx", strict=True))
        dimensions = [_counting(each, counted.get(each.name)) for each in dimensions]
    index, choices = _chosen(dataset, variable, dimensions, request)
    free = _by_position(
        variable, [each for each in dimensions if each.name not in index], space, nodes
    )
    found: dict[str, Dimension] = {}
    for each in sorted(free, key=lambda each: each.size == 1):
        if each.axis not in found and (each.axis == "t" or (each.axis in space and each.size > 1)):
            assert each.axis is not None
            found[each.axis], index[each.name] = each, each.axis
        elif each.size == 1:
            index[each.name] = 0
        else:
            taken = [other.axis for other in free] + ["t"] * bool(each.axis)
            raise _left_unchosen(variable, each, [a for a in (*space, "t") if a not in taken])
    axes = {axis: _data_axis(found[axis], lonlat and not fault) for axis in "zyx" if axis in found}
    sizes = dict(zip(space, reversed(nodes), strict=False))
    if any(each.positions is None and sizes.get(axis, found[axis].size) != found[axis].size
           for axis, each in axes.items()):  # fmt: skip
        raise shape_error([found[axis].size for axis in axes], nodes)
    time = found["t"].coordinate if "t" in found else None
    if not any(each.axis == "t" for each in dimensions):
        time = single_time(dataset, variable, request.axes.get("t"))
    units = variable.units if request.units is None else request.units
    time_axis = time_axis_of(time, request.dates) if time else None
    if (
        time
        and time_axis
        and request.time != "last"
        and len(time_axis.seconds) * len(request.stores) > 1
    ):
        is_dated = bool(time_axis.origin or time_axis.times_of_day)
        check_coordinate_units(time.name, "" if is_dated else time.units, "t")
        # Frames that are placed in seconds put the run in seconds.
        knows_unit |= is_dated or measure_of(time.units).kind == "time"
    return VariableLayout(
        variable.name,
        tuple(index[name] for name in variable.dimensions),
        variable.shape,
        axes,
        time_axis,
        time.name if time else "",
        units,
        value_factor(units, knows_unit, unit),
        tuple(choices),
        knows_unit,
        dimensions=variable.dimensions,
        is_mapped=is_mapped,
        is_curved=bool(fault),
    )


def flow_remedy(request: Request) -> str:
    """For a flow that needs its own cells."""
    files = [os.path.abspath(each) for each in request.stores if isinstance(each, Path)]
    if len(files) > 1 and set("*?[") & set(request.name):
        files = [os.path.abspath(request.name)]
    named = json.dumps(files[0] if len(files) == 1 else files or "...", ensure_ascii=False)
    return (
        "To run on the file's own cells, write this in place of [domain] and the velocity, or let "
        f"`hoc-petsc inspect` write it:\n[flow]\nfile = {named}"
    )


def _is_mapped(dataset: Dataset, variable: Variable, dimensions: list[Dimension]) -> bool:
    flat = {each.name for each in dimensions if each.axis in ("x", "y")}
    return len(flat) == 2 and any(
        each.attributes.keys() & {"grid_mapping_name", "crs_wkt", "spatial_ref", "proj4"}
        or (set(each.dimensions[-2:]) == flat and is_geographic(each))
        for each in dataset.values()
    )


def _curve(dimensions: list[Dimension], lonlat: bool, is_mapped: bool, may_curve: bool) -> str:
    """Why its rows and columns do not lie along the run's axes, if they do not."""
    flat = [each for each in dimensions if each.axis in ("x", "y") and each.size > 1]
    for each in flat if len(flat) == 2 else ():
        if each.curved:
            return f"curvilinear ({each.curved})"
        if (lonlat or may_curve) and each.coordinate and is_rotated(each.coordinate):
            return "about a rotated pole"
        if lonlat and is_mapped and each.coordinate and not _is_in_degrees(each.coordinate):
            return "projected"
    return ""


def _is_in_degrees(coordinate: Variable) -> bool:
    return is_geographic(coordinate) or measure_of(coordinate.units).kind == "degrees"


def _counting(dimension: Dimension, axis: str | None) -> Dimension:
    if axis is None:
        return dimension
    counts = np.arange(float(dimension.size))
    coordinate = Variable.of(dimension.name, [dimension.name], counts)
    return Dimension(dimension.name, dimension.size, axis, coordinate, counts)


def _chosen(
    dataset: Dataset, variable: Variable, dimensions: list[Dimension], request: Request
) -> tuple[dict[str, int | str], list[str]]:
    index: dict[str, int | str] = {}
    choices = []
    for key, table in {"select": request.select, "index": request.index}.items():
        for name, value in table.items():
            called = [each for each in dimensions if each.is_called(name)]
            called = called or [
                each for each in dimensions if each.axis == (axis_by_name(name) or "")
            ]
            scalar = find(name, dataset)
            if not called and scalar and not dataset[scalar].shape:
                called = [Dimension(scalar, 1, None, dataset[scalar])]
            if len(called) != 1:
                raise InputError(
                    f"{key}: {variable.name} has no dimension '{name}'; "
                    f"it has {', '.join(variable.dimensions)}"
                )
            dimension = called[0]
            if key == "index":
                position = indexed(dimension.name, dimension.size, value)
                choices.append(f"{dimension.name} number {position}")
            else:
                own = (
                    own_coordinate(dataset, variable, dimension.name)
                    if name == dimension.name
                    else None
                )
                coordinate = own or dimension.coordinate
                if coordinate and len(coordinate.shape) > 1:
                    coordinate = Variable.of(name, [name], dimension.values)
                position, found = selected(dimension.name, coordinate, value)
                choices.append(f"{dimension.name} = {found}")
            index[dimension.name] = position
    return index, choices


def _by_position(
    variable: Variable, free: list[Dimension], space: Sequence[str], nodes: tuple[int, ...]
) -> list[Dimension]:
    """Dimensions with neither coordinates nor telling names are [z, y, x], as an array's are."""
    grows = len(free) > len(space) and free[0].axis is None and "_unlimited" in variable.attributes
    if grows and not any(each.axis == "t" for each in free):
        free = [free[0]._replace(axis="t"), *free[1:]]
    rest = [each for each in free if each.axis != "t" and each.size > 1]
    if any(each.axis or each.coordinate for each in rest):
        return free
    if len(rest) == len(space):
        axes = {each.name: axis for each, axis in zip(rest, reversed(space), strict=True)}
        return [each._replace(axis=axes.get(each.name, each.axis)) for each in free]
    if "_bare" in variable.attributes:
        raise shape_error(variable.shape, nodes)
    return free


def _left_unchosen(variable: Variable, dimension: Dimension, vacant: list[str]) -> InputError:
    name, coordinate = dimension.name, dimension.coordinate
    remedy, values = f"index = {{ {name} = 0 }}", ""
    if coordinate and coordinate.is_numeric and dimension.values is not None:
        numbers = as_decimals(dimension.values).tolist()
        remedy = f"select = {{ {name} = {numbers[0]:.10g} }} or {remedy}"
        values = f" ({listed(numbers)})"
    if vacant:
        remedy += f', or say which axis it is with axes = {{ {vacant[0]} = "{name}" }}'
    return InputError(
        f"{variable.name} has {dimension.size} values along {name}{values}, which is not an axis "
        f"of the run: choose one with {remedy}"
    )


def _data_axis(dimension: Dimension, lonlat: bool) -> DataAxis:
    if dimension.curved:
        raise InputError(
            f"its grid is unstructured, or a curved section: {dimension.curved}. "
            "Regrid it to a rectilinear one first, as with scipy.interpolate.griddata"
        )
    coordinate, axis = dimension.coordinate, dimension.axis
    if coordinate is None or dimension.values is None or axis is None:
        return DataAxis(dimension.name, np.arange(dimension.size))
    check_coordinate_units(coordinate.name, coordinate.units, axis)
    if lonlat and axis != "z" and measure_of(coordinate.units).kind == "length":
        raise InputError(
            f"{coordinate.name} is in {coordinate.units}, but domain.coordinates is 'lonlat'"
        )
    return data_axis_of(coordinate, dimension.values, axis, lonlat)


def single_time(dataset: Dataset, variable: Variable, stated: str | None) -> Variable | None:
    """The time of a file that holds one frame, and has no dimension for it."""
    named = [*filter(None, [stated]), "valid_time"]
    named += [*variable.text("coordinates").split(), *(n for n in dataset if "time" in n.lower())]
    for name in named:
        single = name in dataset and np.prod(dataset[name].shape) == 1 and name != variable.name
        if single and (name == stated or axis_of(dataset[name]) == "t"):
            return dataset[name]
    return None
