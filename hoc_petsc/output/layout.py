"""What a result or a checkpoint holds, described by the CF conventions, and where each part lies.

In order: the header, the history, room for both to grow, the coordinates, any volumes
that do not change, any maps, and the frames.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import cf_attributes
from hoc_petsc.output import cells
from hoc_petsc.output.classic_header import ClassicHeader, ClassicVariable
from hoc_petsc.output.columns import MAP_MEMORY, SAMPLED, HistoryColumn, Names, wanted_maps
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.problem.tables import as_toml
from hoc_petsc.version import VERSION

FORMAT_VERSION = 3

_LONG_NAMES = {
    "time": "time",
    "min": "least {field}",
    "max": "greatest {field}",
    "mass": "mass of {field}",
    "mass_error": "mass of {field} that the budget does not explain",
    "budget": "budget of {field}: {entry}",
    "probe": "{field} at {entry}",
    "probe_time": "time",
    "probe_error": "estimated error in space of {field} at {entry}",
    "region": "mass of {field} in {entry}",
    "region_time": "time",
    "region_error": "estimated error in space of the mass of {field} in {entry}",
}
# A long name, and CF's method over time.
_MAPS = {
    "max": ("greatest {field}", "maximum"),
    "time_of_max": ("time of the greatest {field}", ""),
    "arrival": ("time at which {field} first passed {threshold:g}", ""),
    "exposure": ("integral of {field} over time", "sum"),
}
_ESSENTIAL = {"format_version", "package_version", "content", "run_id", "stride"}
_ESSENTIAL |= {"_FillValue", "standard_name", "units", "calendar", "axis", "scale_factor"}
_ESSENTIAL |= {"coordinates", "cell_measures"}


class FileLayout:
    """A checkpoint has every node in float64, no volumes, and a checksum that ends its frame.

    `lines` and `curved` name the coordinates along one axis and along several, by axis. `volumes`
    gives, by the name of each variable of volumes, the number of a field that has them.
    """

    def __init__(
        self,
        model: Model,
        columns: Sequence[HistoryColumn],
        attributes: Mapping[str, str],
        rows: int,
        *,
        has_errors: bool = False,
    ):
        """`rows` is the most that the history will have. `has_errors` leaves room for estimates."""
        self._model = model
        self.is_checkpoint = exact = attributes["content"] == "checkpoint"
        maps = wanted_maps(model)
        if exact:
            maps = [(name, part) for name in dict(maps) for part in MAP_MEMORY]
        self.names = names = Names(model.field_names, columns, maps)
        self.stride = tuple(1 if exact else model.stride[n] for n in range(len(model.axes)))
        self.type = "f4" if model.single_precision and not exact else "f8"
        lengths = {
            axis.name: len(range(0, axis.nodes, stride))
            for axis, stride in zip(model.axes, self.stride, strict=True)
        }
        variables = {name: self._column(column) for column, name in names.columns.items()}
        self._space = model.axis_names[::-1]
        self._placing: dict[str, str] = {}
        self.lines: list[str] = []
        self.curved: list[str] = []
        self.volumes: dict[str, int] = {}
        variables |= self._coordinates()
        fields = {equation.name: self._field(equation) for equation in model.equations}
        variables |= fields | ({} if exact else self._volumes(list(fields.values())))
        for (field, kind), name in names.maps.items():
            variables[name] = ClassicVariable(self._space) if exact else self._map(field, kind)
            variables[name].attributes |= {"field": field, "memory" if exact else "map": kind}
        sampled = [name for column, name in names.columns.items() if column.kind in SAMPLED]
        for name in [*fields, *sampled] if has_errors else ():
            variables[name].attributes["grid_error"] = np.nan
        variables[names.time] = ClassicVariable((names.time,), {"axis": "T"} | self._dated())
        if exact:
            variables[names.checksum] = ClassicVariable((names.time,))
        # A plain box has nothing that format 3 added, so earlier releases may open it.
        is_new = maps or model.regions or model.backward or model.steady
        version = FORMAT_VERSION if cells.shared_volumes(model) or is_new else 2
        general = {
            "Conventions": "CF-1.8",
            "title": model.title,
            "source": f"hoc-petsc {VERSION}",
            "format_version": np.int32(version),
            "package_version": VERSION,
            "problem": as_toml(model.tables),
        }
        if model.backward:
            general["direction"] = "backward"
        if version > 2:
            general["stride"] = np.array(self.stride, np.int32)
        dimensions = {names.time: 0, names.history: 1} | lengths
        self.header = header = ClassicHeader(dimensions, general | dict(attributes), variables)
        self.frame_bytes = sum(map(header.bytes_of, filter(header.is_record, variables)))
        # Where the history ends when it is full.
        self.least_room = len(header.encode())
        for name in names.columns.values():
            variables[name].begin = self.least_room
            self.least_room += 8 * rows
        # A restart that outgrows the room has to copy the frames, so large frames get more.
        spare = 0 if exact else self.least_room + min(self.frame_bytes, 16 * self.least_room)
        self.place_grid((self.least_room + spare + 7) // 8 * 8)

    def place_grid(self, begin: int) -> None:
        """Put the coordinates, and then the frames, at this offset."""
        for name, variable in self.grid_variables().items():
            variable.begin = begin
            begin += self.header.bytes_of(name)

    def grid_variables(self) -> dict[str, ClassicVariable]:
        """In the order in which they lie."""
        history, variables = (self.names.history,), self.header.variables
        names = [name for name, each in variables.items() if each.dimensions != history]
        return {name: variables[name] for name in sorted(names, key=self.header.is_record)}

    @property
    def first_coordinate(self) -> str:
        return next(iter(self.grid_variables()))

    def frame_begins(self, frame: int, name: str | None = None) -> int:
        variable = self.header.variables[name or self._model.field_names[0]]
        return variable.begin + frame * self.frame_bytes

    def coordinates(self, axis: int, kept: range | None = None) -> Array:
        """Of all the stored nodes along an axis, or of some."""
        stride, whole = self.stride[axis], self._model.axes[axis]
        kept = range(self.header.dimensions[whole.name]) if kept is None else kept
        return cells.line_values(self._model.grid, axis, stride * np.arange(kept.start, kept.stop))

    def bare_header(self) -> ClassicHeader:
        """One that describes only the frames, and so fits a page of memory."""

        def essential(attributes: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in attributes.items() if key in _ESSENTIAL}

        variables = {
            name: replace(variable, attributes=essential(variable.attributes))
            for name, variable in self.grid_variables().items()
        }
        return ClassicHeader(self.header.dimensions, essential(self.header.attributes), variables)

    def _dated(self) -> dict[str, Any]:
        if not (epoch := self._model.epoch):
            unit = self._model.unit.name
            return {"long_name": "time"} | ({"units": unit} if unit else {})
        return {"standard_name": "time", **cf_attributes(epoch)}

    def _coordinates(self) -> dict[str, ClassicVariable]:
        grid, variables = self._model.grid, {}
        for name, line in zip(self._model.axis_names, cells.line_attributes(grid), strict=False):
            self.lines.append(name)
            variables[name] = ClassicVariable((name,), line)
        for axis, (usual, attributes) in enumerate(cells.curved_coordinates(grid).items()):
            self.curved.append(name := self.names.claim(usual))
            variables[name] = ClassicVariable(self._space if axis == 2 else ("y", "x"), attributes)
            self._placing["coordinates"] = " ".join(self.curved)
        if mapping := cells.grid_mapping(grid):
            self._placing["grid_mapping"] = name = self.names.claim("crs")
            variables[name] = ClassicVariable((), mapping)
        return variables

    def _on_nodes(self, attributes: dict[str, Any], *, in_frames: bool) -> ClassicVariable:
        if self._model.fluid or self._model.grid.is_curved:
            attributes["_FillValue"] = np.array(np.nan, self.type)
        dimensions = (self.names.time,) * in_frames + self._space
        return ClassicVariable(dimensions, attributes | self._placing, self.type)

    def _volumes(self, fields: Sequence[ClassicVariable]) -> dict[str, ClassicVariable]:
        """The fields are made to point to them."""
        groups, variables = cells.shared_volumes(self._model), {}
        for numbers, changes in groups:
            first = self._model.equations[numbers[0]]
            name = self.names.claim("volume" if len(groups) == 1 else f"{first.name}_volume")
            attributes = cells.volume_attributes(self._model.grid, first)
            variables[name] = self._on_nodes(attributes, in_frames=changes)
            self.volumes[name] = numbers[0]
            measure = "area" if attributes.get("units") == "m2" else "volume"
            for number in numbers:
                fields[number].attributes["cell_measures"] = f"{measure}: {name}"
        return variables

    def _field(self, equation: Equation) -> ClassicVariable:
        attributes: dict[str, Any] = {"long_name": equation.name}
        if equation.units:
            attributes["units"] = equation.units
        if equation.name in self._model.thresholds:
            attributes["threshold"] = self._model.thresholds[equation.name]
        if equation.releases:
            attributes["releases"] = np.array([each.place for each in equation.releases], float)
        return self._on_nodes(attributes, in_frames=True)

    def _map(self, field: str, kind: str) -> ClassicVariable:
        """It is NaN, and so is the `interval` of time that it covers, until it is written."""
        model, (words, method) = self._model, _MAPS[kind]
        threshold = model.thresholds.get(field)
        attributes: dict[str, Any] = {"interval": np.full(2, np.nan)}
        variable = self._on_nodes(attributes, in_frames=False)
        units = model.equations[model.field_names.index(field)].units
        if kind == "exposure":
            is_known = units and (model.epoch or model.unit.name)
            units = f"{units} {model.unit.symbol}" if is_known else ""
        if method:
            attributes = {"cell_methods": f"time: {method}"} | ({"units": units} if units else {})
        else:  # Seconds since a date need all their digits.
            attributes, variable.type = self._dated(), "f8"
            attributes.pop("standard_name", None)
        variable.attributes |= attributes | {
            "long_name": words.format(field=field, threshold=threshold),
            "_FillValue": np.array(np.nan, variable.type),
        }
        return variable

    def _column(self, column: HistoryColumn) -> ClassicVariable:
        model = self._model
        attributes: dict[str, Any] = {key: part for key, part in column._asdict().items() if part}
        attributes["long_name"] = _LONG_NAMES[column.kind].format(**column._asdict())
        if model.steady and column.kind in ("budget", "mass_error"):
            attributes["long_name"] += ", for each unit of time"
        attributes["_FillValue"] = np.nan
        if column.kind.endswith("time"):
            return ClassicVariable((self.names.history,), attributes | self._dated())
        attributes["coordinates"] = self.names.columns[column.times]
        if column.kind == "probe":
            attributes["position"] = np.array(model.probes[column.entry], float)
        equation = model.equations[model.field_names.index(column.field)]
        if equation.units and column.kind in ("min", "max", "probe", "probe_error"):
            attributes["units"] = equation.units
        return ClassicVariable((self.names.history,), attributes)
