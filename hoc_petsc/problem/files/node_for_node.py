"""Quantities given by their values at the nodes, whatever coordinates or units come with them."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array, Index, oriented
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.axes import axis_by_name, axis_of, is_geographic
from hoc_petsc.data.cf.coordinates import Line
from hoc_petsc.data.cf.dimensions import chosen_variable, own_coordinate
from hoc_petsc.data.cf.variables import Dataset, Variable, as_decimals
from hoc_petsc.data.layouts import Layout, shape_error
from hoc_petsc.data.request import Request
from hoc_petsc.data.sampling.gridded import Gridded, Setting
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Inputs, Quantity
from hoc_petsc.problem.data.units import measure_of


class Samples(Quantity):
    """Exact on the nodes of the grid that it was given for, `home`, and linear between them.

    Its file is first opened when it is needed. `surprises` then has what a user should know.
    """

    def __init__(
        self,
        label: str,
        request: Request,
        setting: Setting,
        home: Sequence[Axis],
        *,
        usual_name: str = "",
        role: str = "",
    ):
        self.label = label
        self.variables = frozenset(axis.name for axis in home)
        self.surprises: list[str] = []
        self._placed = False
        self._request, self._setting, self._home = request, setting, home
        self._usual_name, self._role = usual_name, role

    @property
    def has_data(self) -> bool:
        return True

    @property
    def has_coordinates(self) -> bool:
        return bool(self.data and self._placed)

    @functools.cached_property
    def data(self) -> Gridded:
        nodes = tuple(axis.nodes for axis in reversed(self._home))
        with at(self.label):
            series = Series(self._request, self._lay_out, nodes)
        return Gridded(self.label, series, self._setting, role=self._role, axes=self._home)

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        return self.data.bind(fixed, changing)

    def read(self, index: Index) -> Array:
        """The part of the run's grid at a [z, y, x] index."""
        nodes = {
            axis.name: oriented(axis.position(np.arange(axis.nodes)[index[2 - number]]), number)
            for number, axis in enumerate(self._setting.axes)
        }
        frames = self.data.frames_at(nodes)
        with at(self.label):
            return np.ascontiguousarray(frames.interpolate(0))

    def signature(self, probes: Inputs) -> str:
        (store,) = self._request.stores
        if isinstance(store, Path):
            with store.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            return digest + (self._request.variable or "")
        if hasattr(store, "data_vars"):
            store = store[self.data.series.layout.variable]
        return hashlib.sha256(np.ascontiguousarray(store, float).data).hexdigest()

    def _lay_out(self, dataset: Dataset) -> Layout:
        variable = chosen_variable(
            dataset, self._request.variable, self._usual_name, len(self._home)
        )
        index = node_order(dataset, variable, self._home)
        if not variable.is_numeric:
            raise InputError(f"the data must be real numbers, not {variable.dtype}")
        lines, self.surprises = {}, []
        for axis in reversed(self._home):
            dimension = variable.dimensions[index.index(axis.name)]
            coordinate = own_coordinate(dataset, variable, dimension)
            stored = np.arange(axis.nodes)
            degrees = bool(coordinate and is_geographic(coordinate))
            if coordinate and coordinate.is_numeric:
                positions = as_decimals(coordinate.whole())
                stored = stored[::-1] if np.median(np.diff(positions)) < 0 else stored
                self._compare(coordinate, positions[stored], axis)
            lines[axis.name] = Line(dimension, stored, degrees=degrees)
        measure = measure_of(variable.units)
        if measure.kind in ("length", "speed") and measure.factor != 1:
            self.surprises.append(f"its units, {variable.units}, are not converted")
        choices = [
            f"the last of its {size} frames"
            for size, place in zip(variable.shape, index, strict=True)
            if isinstance(place, int) and size > 1
        ]
        return Layout(
            variable.name,
            index,
            variable.shape,
            lines,
            units=variable.units,
            choices=tuple(choices),
        )

    def _compare(self, coordinate: Variable, positions: Array, axis: Axis) -> None:
        self._placed = True
        nodes = axis.position(np.arange(axis.nodes))
        slack = 0.01 * axis.spacing + 2e-7 * np.abs(nodes).max()
        if not np.abs(positions - nodes).max() <= slack:
            span = f"{positions[0]:.8g} to {positions[-1]:.8g} {coordinate.units}".strip()
            self.surprises.append(
                f"its coordinate {coordinate.name}, from {span}, disagrees with the box, whose "
                f"nodes run evenly from {nodes[0]:.8g} to {nodes[-1]:.8g} along {axis.name}"
            )


def node_order(dataset: Dataset, variable: Variable, axes: Sequence[Axis]) -> tuple[int | str, ...]:
    """The axis of each dimension, or the last position in time. Refuses another shape."""
    found = []
    for name in variable.dimensions:
        coordinate = own_coordinate(dataset, variable, name)
        found.append(axis_of(coordinate) if coordinate else axis_by_name(name))
    index: list[int | str] = []
    if len(found) == len(axes) + 1 and (found[0] == "t" or "_unlimited" in variable.attributes):
        index.append(variable.shape[0] - 1)
    nodes = {axis.name: axis.nodes for axis in reversed(axes)}
    named, shape = [str(each) for each in found[len(index) :]], variable.shape[len(index) :]
    # One telling name of two is enough to show which way round they lie.
    if named.count("None") == 1 and len(vacant := nodes.keys() - set(named)) == 1:
        named[named.index("None")] = min(vacant)
    if sorted(named) == sorted(nodes):
        shape = tuple(shape[named.index(axis)] for axis in nodes)
    elif "t" in named:
        raise InputError("it is a series in time")
    else:
        named = list(nodes)
    if shape != tuple(nodes.values()):
        raise shape_error(shape, list(nodes.values()))
    return (*index, *named)
