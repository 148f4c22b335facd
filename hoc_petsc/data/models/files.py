"""A flow model's files, seen as one, and read a patch at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.coordinates import DataAxis
from hoc_petsc.data.cf.dimensions import Dimension, check_is_no_mesh, dimensions_of
from hoc_petsc.data.cf.times import time_axis_of
from hoc_petsc.data.cf.units import value_factor
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.layouts import VariableLayout, single_time
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.readers.formats import opened, reading, reopening
from hoc_petsc.data.readers.headers import learn_headers
from hoc_petsc.data.readers.sharing import shared_out
from hoc_petsc.data.request import Request, name_of
from hoc_petsc.data.series import Series, covering
from hoc_petsc.errors import InputError

GRID_REMEDY = 'name the file that has the grid, with grid = "..."'


class ModelFiles(Mapping[str, Variable]):
    """Each variable as the first file that has it gives it. No file stays open between reads.

    `attributes` are the files' own, with names in lower case. `series` are those of the
    variables whose frames() were asked for.
    """

    def __init__(self, flow: Request, grid: Request | None = None):
        self.request = flow
        self.attributes: dict[str, Any] = {}
        self._stores: dict[str, list[Any]] = defaultdict(list)
        self._homes: dict[str, Dataset] = {}
        self.series: list[Series] = []
        for request in filter(None, [flow, grid]):
            # The grid's file may be one of the run's, or another run's: its frames do not count.
            known = set(self._homes)
            learn_headers(request.stores)
            for store in request.stores:
                with reading(store), opened(store, request) as dataset:
                    if new := dataset.keys() - self._homes.keys():
                        check_is_no_mesh(dataset)
                        self.attributes = getattr(dataset, "attributes", {}) | self.attributes
                        home = {name: reopening(store, request, dataset[name]) for name in dataset}
                        self._homes |= {name: home for name in dataset if name in new}
                    for name in dataset.keys() - known:
                        self._stores[name].append(store)

    def __iter__(self) -> Iterator[str]:
        return iter(self._homes)

    def __len__(self) -> int:
        return len(self._homes)

    def __getitem__(self, name: str) -> Variable:
        return self._homes[name][name]

    def first(self, *names: str) -> Variable | None:
        return next((self[name] for name in names if name in self), None)

    def beside(self, variable: Variable) -> Dataset:
        """The file that has it."""
        return self._homes[variable.name]

    def seen_from(self, variable: Variable) -> Dataset:
        """All of them, but those of its own file where names clash."""
        return {**self, **self.beside(variable)}

    def numbers(self, *names: str) -> Array | None:
        """All of a small variable, or else of the files' attribute of that name."""
        if variable := self.first(*names):
            return variable.numbers((slice(None),) * len(variable.shape)).ravel()
        stated = [
            self.attributes[name.lower()] for name in names if name.lower() in self.attributes
        ]
        return np.ravel(stated[0]).astype(float) if stated else None

    def on_cells(self, shape: Sequence[int], *names: str) -> Variable | None:
        """The first of those variables, which must have a value for each cell."""
        variable = self.first(*names)
        if variable and variable.shape[-2:] != tuple(shape):
            raise InputError(
                f"{variable.name} in {name_of(self._stores[variable.name][0])} has the shape "
                f"{variable.shape}, but the flow has {shape[0]} rows and {shape[1]} columns: "
                "the files must be of one grid, and cut alike"
            )
        return variable

    def frames(self, variable: Variable, plane: Sequence[str] = ()) -> "ModelVariable":
        """`plane` names the dimensions of its rows and columns, if they are not its last two."""
        stores = tuple(self._stores[variable.name])
        found = ModelVariable(replace(self.request, stores=stores), variable, plane)
        self.series.append(found.series)
        return found

    def stays_put(self, coordinate: Variable, beside: Variable) -> bool:
        """Whether its middle value is the same in each frame, and in each file of another."""

        def middles(store: Any) -> list[float]:
            with reading(store), opened(store, self.request) as dataset:
                if not (own := dataset.get(coordinate.name)):
                    return []
                middle = [size // 2 for size in own.shape[-2:]]
                return [*own.numbers((*[slice(None)] * len(own.shape[:-2]), *middle)).flat]

        found = shared_out(("middles", coordinate.name), self._stores[beside.name], middles)
        return bool(np.allclose(found, found[:1], rtol=1e-6, atol=1e-6, equal_nan=True))


def fixed_values(variable: Variable, patch: Patch, *, layered: bool = False) -> Array:
    """[layer, row, column] of a variable that does not change, with its layers as stored."""
    rows, columns = patch.indices(variable.shape)
    spans = [slice(each.min(), each.max() + 1) for each in (rows, columns)]
    leading: list[Any] = [0] * len(variable.shape[:-2])
    if layered and leading:
        leading[-1] = slice(None)
    values = variable.numbers((*leading, *spans))
    values = values.reshape(-1, *values.shape[-2:])
    return values[:, (rows - rows.min())[:, None], columns - columns.min()]


class ModelVariable:
    """One that has frames. `level` is the dimension of its layers, if it has one."""

    def __init__(self, request: Request, variable: Variable, plane: Sequence[str]):
        if len(variable.shape) < 2:
            raise InputError(f"{variable.name} has no rows and columns")
        self.name = variable.name
        self._plane = tuple(plane or variable.dimensions[-2:])
        self.level: Dimension | None = None
        self.series = Series(request, self._layout)
        self.shape = tuple(len(self.series.axes[axis].stored) for axis in "yx")

    def read(self, frame: int, patch: Patch, levels: Sequence[int] = (0,)) -> Array:
        """[layer, row, column] in metres and seconds, with NaN for gaps. `levels` are as stored."""
        wanted = [*[np.array(levels)] * bool(self.level), *patch.indices(self.shape)]
        stored = tuple(map(covering, wanted))
        values = self.series.read(frame, stored, keep=False)
        values = values[np.ix_(*map(np.searchsorted, stored, wanted))]
        return values if self.level else values[None]

    def check_times_match(self, other: "ModelVariable") -> None:
        own, others = self.series.time_axis, other.series.time_axis
        alike = len(self.series) == len(other.series)
        if alike and own and others:
            seconds = own.since(others.origin) if own.origin and others.origin else own.seconds
            alike = np.allclose(seconds, others.seconds, rtol=0, atol=1e-3)
        if not alike:
            raise InputError(
                f"{self.name} has {self.span()}, but {other.name} has {other.span()}: "
                "give the files of the same times for both"
            )

    def span(self) -> str:
        count, times = len(self.series), self.series.time_axis
        if count == 1:
            return f"one frame, at {times.label(0)}" if times else "one frame"
        span = f" from {times.label(0)} to {times.label(-1)}" if times else ""
        return f"{count} frames{span}"

    def _layout(self, dataset: Dataset) -> VariableLayout:
        variable = dataset[self.name]
        dimensions = dimensions_of(dataset, variable, {}, True)
        others = [each for each in dimensions if each.name not in self._plane]
        clock = next((each for each in others if each.axis == "t"), None)
        levels = [each for each in others if each is not clock and each.size > 1]
        levels = levels or [each for each in others if each.axis == "z"][:1]
        if len(levels) > 1:
            raise InputError(
                f"{self.name} varies along {' and '.join(each.name for each in levels)}, besides "
                "its rows, columns and times. Only one can be its layers: cut the file to one "
                f"place on the other, as with `ncks -d {levels[0].name},0`"
            )
        if levels and not self.level:
            coordinate = levels[0].coordinate
            self.level = levels[0]._replace(coordinate=coordinate and _in_memory(coordinate))
        named = dict(
            zip([*(each.name for each in levels), *self._plane][::-1], "xyz", strict=False)
        )
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        if not named.keys() <= sizes.keys():
            raise InputError(f"{self.name} does not lie along {' and '.join(self._plane)}")
        axes = {axis: DataAxis(name, np.arange(sizes[name])) for name, axis in named.items()}
        time = clock.coordinate if clock else single_time(dataset, variable, None)
        if clock:
            named[clock.name] = "t"
            # WRF's dates are exact, and its minutes are in single precision.
            if "Times" in dataset and not dataset["Times"].is_numeric:
                time = dataset["Times"]
        return VariableLayout(
            self.name,
            tuple(named.get(name, 0) for name in variable.dimensions),
            variable.shape,
            dict(reversed(axes.items())),
            time_axis_of(time) if time else None,
            time.name if time else "",
            variable.units,
            value_factor(variable.units, True),
        )


def _in_memory(variable: Variable) -> Variable:
    return variable._replace(read=variable.whole().__getitem__)
