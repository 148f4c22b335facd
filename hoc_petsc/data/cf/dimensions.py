"""Finds what each dimension of a variable is, and the coordinate that goes with it."""

import re
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import axis_by_attributes, axis_by_name, axis_of, is_geographic
from hoc_petsc.data.cf.selection import listed
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Dataset, Variable, find
from hoc_petsc.errors import InputError

_CORNERS = (
    r"nv|ele|elements?|tri|triangles?|cells|faces|ikle|vertex_of_cell|.*(face_nodes|connectivity)"
)


class Dimension(NamedTuple):
    """`values` are the coordinate's along it. `curved` says why it is no straight axis."""

    name: str
    size: int
    axis: str | None
    coordinate: Variable | None = None
    values: Array | None = None
    curved: str = ""

    def is_called(self, name: str) -> bool:
        return bool(find(name, {self.name, self.coordinate.name if self.coordinate else self.name}))


def data_variables(dataset: Dataset) -> list[str]:
    """The names of those that are not coordinates, their bounds, or the sizes of cells."""
    helpers = set()
    for variable in dataset.values():
        helpers |= {*variable.dimensions, *variable.text("coordinates").split()}
        helpers |= {variable.text("bounds"), variable.text("climatology")}
        helpers |= set(variable.text("cell_measures").split()[1::2])
    return [
        name
        for name, variable in dataset.items()
        if name not in helpers
        and variable.shape
        and not variable.text("_aside")
        and (variable.is_numeric or variable.dtype is not str and variable.dtype.kind == "c")
        and not (is_geographic(variable) or axis_by_name(name) in ("x", "y"))
    ] or [name for name, variable in dataset.items() if name not in variable.dimensions]


def check_is_no_mesh(dataset: Dataset) -> None:
    if mesh := _mesh_in(dataset):
        shape = "triangles" if 3 in dataset[mesh].shape else "polygons"
        raise InputError(
            f"it is an unstructured mesh of {shape}, whose corners are in {mesh}, with "
            f"{listed([each for each in data_variables(dataset) if each != mesh])}. "
            "Regrid it to a rectilinear grid first, as with scipy.interpolate.griddata"
        )


def _mesh_in(dataset: Dataset) -> str | None:
    """The variable that lists the corners of a mesh's cells: by UGRID, or by models' habits."""
    for name, variable in dataset.items():
        lists_corners = (
            getattr(variable.dtype, "kind", "") in "iuf"
            and len(variable.shape) == 2
            and not {3, 4}.isdisjoint(variable.shape)
            and re.fullmatch(_CORNERS, name.lower())
        )
        if lists_corners or variable.text("cf_role") == "face_node_connectivity":
            return name
    return None


def chosen_variable(dataset: Dataset, name: str | None, usual_name: str, axes: int) -> Variable:
    if name is None:
        names = data_variables(dataset)
        names = [each for each in names if len(dataset[each].shape) >= axes] or names
        if len(names) != 1 and usual_name not in dataset:
            raise InputError(f'say which variable to read, with variable = "...": it has {names}')
        return dataset[names[0] if len(names) == 1 else usual_name]
    if found := find(name, dataset):
        return dataset[found]
    for attribute in "_heading", "standard_name":
        called = [v for v in dataset.values() if v.text(attribute).casefold() == name.casefold()]
        if len(called) == 1:
            return called[0]
    names = data_variables(dataset)
    remedy = f"set 'variable' to one of {', '.join(names)}" if names else "it has only coordinates"
    raise InputError(f"it has no variable '{name}': {remedy}")


def own_coordinate(dataset: Dataset, variable: Variable, dimension: str) -> Variable | None:
    group = variable.name.rpartition("/")[0]
    for name in f"{group}/{dimension}", dimension:
        if name in dataset and dataset[name].dimensions == (dimension,):
            return dataset[name]
    return None


def dimensions_of(
    dataset: Dataset, variable: Variable, stated: dict[str, str], lonlat: bool
) -> list[Dimension]:
    """`stated` is the request's `axes`."""
    dimensions = {
        name: _dimension(dataset, variable, name, size, lonlat)
        for name, size in zip(variable.dimensions, variable.shape, strict=True)
    }
    for name, dimension in dimensions.items():
        if dimension.axis in stated:
            dimensions[name] = dimension._replace(axis=None)
    for axis, name in stated.items():
        if own := find(name, dimensions):
            found = [dimensions[own]]
        else:
            named = [dataset[each] for each in filter(None, [find(name, dataset)])]
            named = [each for each in named if set(each.dimensions) <= dimensions.keys()]
            found = [_along(each, dimensions[d]) for each in named for d in each.dimensions[::-1]]
            found = [each for each in found if each.values is not None or each.curved]
        if not found and not (axis == "t" and name in dataset and not dataset[name].shape):
            raise InputError(
                f"axes: {variable.name} has no dimension '{name}'; it has {', '.join(dimensions)}"
            )
        dimensions |= {each.name: each._replace(axis=axis) for each in found[:1]}
    return list(dimensions.values())


def plane_of(dataset: Dataset, variable: Variable) -> tuple[Dimension, Dimension]:
    """The dimensions of its rows and of its columns."""
    dimensions = [each for each in dimensions_of(dataset, variable, {}, False) if each.size > 1]
    flat = [each for each in dimensions if each.axis in ("x", "y")]
    if len(flat) != 2:
        flat = [each for each in dimensions if each.axis not in ("z", "t")][-2:]
    if len(flat) != 2:
        raise InputError(
            f"{variable.name} has no rows and columns: it lies along "
            f"{', '.join(variable.dimensions)}, as data on a mesh or at stations do"
        )
    first, second = flat
    own = own_coordinate(dataset, variable, first.name)
    is_transposed = (axis_of(own) if own else axis_by_name(first.name)) == "x"
    return (second, first) if is_transposed else (first, second)


def _dimension(
    dataset: Dataset, variable: Variable, name: str, size: int, lonlat: bool
) -> Dimension:
    own = own_coordinate(dataset, variable, name)
    plain = Dimension(name, size, axis_of(own) if own else axis_by_name(name))
    wrong_kind = False
    if own is not None:
        values = np.ma.ravel(own.whole())
        plain = plain._replace(coordinate=own, values=values)
        counts = own.is_numeric and any(np.array_equal(values, np.arange(size) + n) for n in (0, 1))
        wrong_kind = lonlat and plain.axis in ("x", "y") and measure_of(own.units).kind == "length"
        undated = plain.axis == "t" and values.dtype.kind != "M" and "since" not in own.units
        is_index = counts and measure_of(own.units).kind in ("none", "grid")
        is_index |= "grid_index" in own.text("standard_name")
        if plain.axis and not (wrong_kind or is_index or undated):
            return plain
    named = variable.text("coordinates").split()
    others = [
        _along(each, plain)
        for each in sorted(
            _auxiliaries(dataset, variable, name),
            key=lambda each: (is_geographic(each) != lonlat, each.name not in named),
        )
    ]
    others = [each for each in others if plain.axis in (None, each.axis)]
    # A depth along a line is more likely what was measured there than the line's coordinate.
    others.sort(key=lambda each: each.axis == "z")
    straight = {each.axis: each.coordinate for each in others if each.coordinate}
    if straight.keys() >= {"x", "y"} and "t" not in straight and size > 1:
        return plain._replace(
            axis="x", curved=f"{straight['x'].name} and {straight['y'].name} share {name}"
        )
    others.sort(key=lambda each: each.axis != "t")
    for other in others:
        if other.values is not None and not (
            wrong_kind and not is_geographic(other.coordinate or variable)
        ):
            return other
    if curved := next((each for each in others if each.curved), None):
        return plain._replace(axis=plain.axis or curved.axis, curved=curved.curved)
    return plain


def _auxiliaries(dataset: Dataset, variable: Variable, dimension: str) -> list[Variable]:
    """Other variables that may say where the data lie along a dimension."""
    named = variable.text("coordinates").split()
    found = []
    for name, each in dataset.items():
        if name in (variable.name, dimension) or dimension not in each.dimensions:
            continue
        axis = axis_of(each)
        # Data may well be called depth or T, so those need more than a name.
        vouched = name in named or axis_by_attributes(each) or axis in ("x", "y") or len(name) > 1
        if len(each.shape) == 1 and axis and vouched and "_heading" not in each.attributes:
            found.append(each)
        elif axis in ("x", "y") and set(each.dimensions) <= set(variable.dimensions):
            found += [each] * ("_heading" not in each.attributes and len(each.shape) <= 3)
    return found


def _along(coordinate: Variable, dimension: Dimension) -> Dimension:
    """The dimension with that coordinate, if it is the same on a few lines across the others."""
    result = Dimension(dimension.name, dimension.size, axis_of(coordinate))
    if len(coordinate.shape) == 1:
        return result._replace(coordinate=coordinate, values=np.ma.ravel(coordinate.whole()))
    if dimension.name not in coordinate.dimensions[-2:] or dimension.size < 2:
        return result
    sizes = dict(zip(coordinate.dimensions, coordinate.shape, strict=True))
    lines = np.ma.stack(
        [
            coordinate.read(
                tuple(
                    slice(None) if d == dimension.name else int(part * (sizes[d] - 1))
                    for d in sizes
                )
            )
            for part in (0, 0.37, 0.5, 1)
        ]
    )
    step = np.abs(np.diff(lines[0])).mean()
    slack = 4e-7 * np.abs(lines).max()
    if np.ma.ptp(lines, axis=1).max() <= slack:
        return result
    if not np.ma.is_masked(lines) and np.abs(lines - lines[0]).max() <= 1e-3 * step + slack:
        return result._replace(coordinate=coordinate, values=lines[0])
    return result._replace(curved=f"{coordinate.name} varies along two dimensions")
