"""What a result or a checkpoint holds, described by the CF conventions, and where each part lies.

In order: the header, the history, room for both to grow, the coordinates, and the frames.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import cf_attributes
from hoc_petsc.output.classic_header import ClassicHeader, ClassicVariable
from hoc_petsc.output.columns import TIME, HistoryColumn, Names
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.problem.tables import as_toml
from hoc_petsc.version import VERSION

FORMAT_VERSION = 2

_ON_THE_SPHERE = {
    "x": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    "y": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
}
_LONG_NAMES = {
    "time": "time",
    "min": "least {field}",
    "max": "greatest {field}",
    "mass": "mass of {field}",
    "mass_error": "mass of {field} that the budget does not explain",
    "budget": "budget of {field}: {entry}",
    "probe": "{field} at {entry}",
    "probe_time": "time",
}
_ESSENTIAL = {"format_version", "package_version", "content", "run_id"}
_ESSENTIAL |= {"_FillValue", "standard_name", "units", "calendar", "axis"}


class FileLayout:
    """A checkpoint has every node in float64, and a checksum that ends its frame."""

    def __init__(
        self,
        model: Model,
        columns: Sequence[HistoryColumn],
        attributes: Mapping[str, str],
        rows: int,
    ):
        """`rows` is the most that the history will have."""
        self._model = model
        self.is_checkpoint = exact = attributes["content"] == "checkpoint"
        self.names = names = Names(model.field_names, columns)
        self.stride = tuple(1 if exact else model.stride[n] for n in range(len(model.axes)))
        self.type = "f4" if model.single_precision and not exact else "f8"
        lengths = {
            axis.name: len(range(0, axis.nodes, stride))
            for axis, stride in zip(model.axes, self.stride, strict=True)
        }
        variables = {name: self._column(column) for column, name in names.columns.items()}
        for name in lengths:
            # ParaView takes `axis` on x and y to mean degrees on a sphere.
            described = _ON_THE_SPHERE.get(name, {}) if model.lonlat else {}
            variables[name] = ClassicVariable((name,), {"long_name": name} | described)
        variables |= {equation.name: self._field(equation) for equation in model.equations}
        variables[names.time] = ClassicVariable((names.time,), {"axis": "T"} | self._dated())
        if exact:
            variables[names.checksum] = ClassicVariable((names.time,))
        general = {
            "Conventions": "CF-1.8",
            "title": model.title,
            "source": f"hoc-petsc {VERSION}",
            "format_version": np.int32(FORMAT_VERSION),
            "package_version": VERSION,
            "problem": as_toml(model.tables),
        }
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
        history = (self.names.history,)
        return {k: v for k, v in self.header.variables.items() if v.dimensions != history}

    def frame_begins(self, frame: int, name: str | None = None) -> int:
        variable = self.header.variables[name or self._model.field_names[0]]
        return variable.begin + frame * self.frame_bytes

    def coordinates(self, axis: int, kept: range | None = None) -> Array:
        """Of all the stored nodes along an axis, or of some."""
        stride, whole = self.stride[axis], self._model.axes[axis]
        kept = range(self.header.dimensions[whole.name]) if kept is None else kept
        return whole.position(stride * np.arange(kept.start, kept.stop))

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
            return {"long_name": "time"}
        return {"standard_name": "time", **cf_attributes(epoch)}

    def _field(self, equation: Equation) -> ClassicVariable:
        model = self._model
        attributes: dict[str, Any] = {"long_name": equation.name}
        if equation.units:
            attributes["units"] = equation.units
        if model.fluid:
            attributes["_FillValue"] = np.array(np.nan, self.type)
        if equation.releases:
            attributes["releases"] = np.array([each.place for each in equation.releases], float)
        return ClassicVariable(
            (self.names.time, *reversed(model.axis_names)), attributes, self.type
        )

    def _column(self, column: HistoryColumn) -> ClassicVariable:
        model = self._model
        attributes: dict[str, Any] = {key: part for key, part in column._asdict().items() if part}
        attributes["long_name"] = _LONG_NAMES[column.kind].format(**column._asdict())
        attributes["_FillValue"] = np.nan
        if column.kind in ("time", "probe_time"):
            return ClassicVariable((self.names.history,), attributes | self._dated())
        time = column._replace(kind="probe_time") if column.kind == "probe" else TIME
        attributes["coordinates"] = self.names.columns[time]
        if column.kind == "probe":
            attributes["position"] = np.array(model.probes[column.entry], float)
        equation = model.equations[model.field_names.index(column.field)]
        if equation.units and column.kind in ("min", "max", "probe"):
            attributes["units"] = equation.units
        return ClassicVariable((self.names.history,), attributes)
