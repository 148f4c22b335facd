"""How a file says where its nodes are and how large their cells are, by the CF conventions."""

from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.problem.model_grid import ModelGrid

Attributes = dict[str, Any]

_ON_THE_SPHERE = {
    "x": {"standard_name": "longitude", "units": "degrees_east"},
    "y": {"standard_name": "latitude", "units": "degrees_north"},
}


class SharedVolumes(NamedTuple):
    """The numbers of some fields whose nodes have the same volumes."""

    fields: list[int]
    changes: bool


def line_attributes(grid: Grid) -> list[Attributes]:
    """Of the first axes, as far as they have a coordinate each. A curved grid has only a map's."""
    if isinstance(grid, ModelGrid):
        return [_storable(attributes) for _, attributes in grid.output.map_axes]
    lines = [{"long_name": axis.name} for axis in grid.axes]
    # ParaView takes `axis` on x and y to mean degrees on a sphere.
    for line, name in zip(lines, "xy" if grid.coordinates == "lonlat" else "", strict=False):
        line |= _ON_THE_SPHERE[name] | {"axis": name.upper()}
    return lines


def line_values(grid: Grid, axis: int, nodes: Array) -> Array:
    if not isinstance(grid, ModelGrid):
        return grid.axes[axis].position(nodes)
    line, places = grid.output.map_axes[axis][0], (nodes + 0.5) / grid.refine - 0.5
    below = np.floor(places).astype(int).clip(0, len(line) - 2)
    return line[below] + (places - below) * np.diff(line)[below]


def curved_coordinates(grid: Grid) -> dict[str, Attributes]:
    """For each axis of a curved grid, the usual name of its variable and its attributes."""
    if not grid.is_curved:
        return {}
    found = {f"map_{name}": {"long_name": f"{name} on the model's map"} for name in "xy"}
    height = {"long_name": "height of the layer's centre, at rest", "positive": "up"}
    if grid.coordinates == "lonlat":
        found = {"lon": _ON_THE_SPHERE["x"], "lat": _ON_THE_SPHERE["y"]}
        height["units"] = "m"
    return found | ({"height": height} if len(grid.axes) == 3 else {})


def grid_mapping(grid: Grid) -> Attributes:
    """Empty if it has none, or no axes for it to apply to."""
    if not isinstance(grid, ModelGrid) or not grid.output.map_axes:
        return {}
    return _storable(grid.output.grid_mapping or {})


def _storable(attributes: Attributes) -> Attributes:
    """A classic file has text and a few kinds of number."""
    stored: Attributes = {}
    for key, value in attributes.items():
        values = np.ravel(value)
        if values.dtype.kind in "biuf":
            stored[key] = values.astype(float)
        elif value is not None:
            stored[key] = " ".join(values.astype(str))
    return stored


def shared_volumes(model: Model) -> list[SharedVolumes]:
    """None are kept for a plain box that is all water."""
    grid, equations = model.grid, model.equations
    if grid.is_plain and not model.fluid and not any(each.capacity for each in equations):
        return []

    def likeness(equation: Equation) -> object:
        """A flow model's basin keeps its water if the field's sides close it."""
        sides = [side for pair in equation.sides for side in pair] if _has_thickness(grid) else []
        if equation.capacity or any(side.parts for side in sides):
            return equation.name
        return tuple(side.kind for side in sides)

    groups: dict[object, SharedVolumes] = {}
    for number, equation in enumerate(equations):
        fresh = SharedVolumes([], equation.capacity_changes or _has_thickness(grid))
        groups.setdefault(likeness(equation), fresh).fields.append(number)
    return list(groups.values())


def volume_attributes(grid: Grid, equation: Equation) -> Attributes:
    """Lengths are known to be metres only on the sphere, and a capacity has any unit."""
    attributes = {"long_name": "volume of the node's cell: its mass for a value of 1"}
    if grid.coordinates == "lonlat" and not equation.capacity:
        attributes["units"] = "m3" if len(grid.axes) == 3 or _has_thickness(grid) else "m2"
    return attributes


def _has_thickness(grid: Grid) -> bool:
    return isinstance(grid, ModelGrid) and grid.output.has_thickness
