"""All the data of one problem: it opens each once, and decides how each is to be taken."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.dimensions import chosen_variable
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Dataset
from hoc_petsc.data.layouts import VariableLayout, layout_of
from hoc_petsc.data.sampling.gridded import GriddedData, Target
from hoc_petsc.data.sampling.timelines import Timeline
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.files.node_for_node import (
    LAST_FRAME_KEYS,
    NodeForNode,
    asks_nothing_more,
    is_node_for_node,
)
from hoc_petsc.problem.files.requests import read_request, stated_data
from hoc_petsc.problem.tables import Table

ROLES = {"stream_function": "potential", "vector_potential": "potential", "fluid": "fluid"}


def _knows_unit(tables: Table) -> bool:
    """Without `unit`, a date or a duration, the unit of time is the user's own."""
    times = [*tables.get("time", {}).values(), tables.get("output", {}).get("every")]
    for value in *times, *tables.get("parameters", {}).values():
        with suppress(InputError):  # Reported under its key.
            if dates.date_of(value) or dates.duration_of(value):
                return True
    return "unit" in tables.get("time", {})


def _check_has_places(layout: VariableLayout) -> None:
    for axis, own in layout.axes.items():
        is_height = measure_of(own.units).kind == "length" or own.downward
        if own.positions is None or (axis == "z" and not is_height):
            remedy = f": take one layer, as with index = {{ {own.name} = 0 }}" * (axis == "z")
            raise InputError(
                f"on a flow model's cells, data are placed by their coordinates, and it has none "
                f"for {axis} along {own.name}{remedy}"
            )


class Catalogue:
    def __init__(self, tables: Table, folder: Path, number: Callable[[Any], float], target: Target):
        self._target, self._folder, self._number = target, folder, number
        self._knows_unit = _knows_unit(tables)
        self._stated = stated_data(tables, folder, number)
        self._is_simple = "like" not in tables.get("domain", {}) and asks_nothing_more(self._stated)
        # Each value is kept, so that no other gets its id.
        self._series: dict[tuple[int, str], tuple[Any, Series]] = {}

    def calendar(self) -> str:
        """The model calendar that the data keep, if any do."""
        for each in self._stated:
            with suppress(InputError):
                time_axis = self._open(each.value).time_axis
                if time_axis and time_axis.model_calendar:
                    return time_axis.model_calendar
        return "standard"

    def parameter(self, key: str, value: Any) -> GriddedData:
        return self._gridded(key, self._open(value), "parameter")

    def quantity(self, key: str, label: str, value: Any, kind: str, usual_name: str) -> Quantity:
        """Of data that are given directly. `kind` is the key that they are given for."""
        request = read_request(value, self._folder, self._number)
        if is_node_for_node(request, kind, usual_name, self._target, self._is_simple):
            return NodeForNode(label, request, self._target, usual_name, ROLES.get(kind, ""))
        return Formula(label, self._gridded(key, self._open(value, usual_name), kind).as_tree())

    def _open(self, value: Any, usual_name: str = "") -> Series:
        request, target = read_request(value, self._folder, self._number), self._target
        space = [axis.name for axis in target.axes]

        def lay_out(dataset: Dataset) -> VariableLayout:
            variable = chosen_variable(dataset, request.variable, usual_name, len(space))
            layout = layout_of(
                *(dataset, variable, request, space, target.lonlat, target.shape, self._knows_unit),
                may_curve=target.lonlat or target.is_model_grid,
                unit=target.unit,
            )
            if target.is_model_grid:
                _check_has_places(layout)
            return layout

        key = id(value), "" if request.variable else usual_name
        if key not in self._series:
            self._series[key] = value, Series(request, lay_out, target.shape)
        return self._series[key][1]

    def _gridded(self, key: str, series: Series, kind: str) -> GriddedData:
        target, rule = self._target, series.request.time
        timeline = held = None
        takes_last = rule == "last" or (not rule and kind in LAST_FRAME_KEYS and not target.epoch)
        if not takes_last and (len(series) > 1 or (rule == "interpolate" and series.time_axis)):
            with at(series.request.name):
                timeline = Timeline(series, target.epoch, target.start, target.end, target.unit)
            held = timeline.at(target.first) if kind == "initial" else None
        method = series.request.interpolation or ("nearest" if kind == "fluid" else "linear")
        return GriddedData(key, series, target, ROLES.get(kind, ""), timeline, held, method)
