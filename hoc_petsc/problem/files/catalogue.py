"""All the data of one problem: it opens each once, and decides how each is to be taken."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.dimensions import chosen_variable
from hoc_petsc.data.cf.times import REAL_CALENDARS
from hoc_petsc.data.cf.variables import Dataset
from hoc_petsc.data.layouts import Layout, layout_of
from hoc_petsc.data.request import Request, is_labelled
from hoc_petsc.data.sampling.gridded import Gridded, Setting
from hoc_petsc.data.sampling.timelines import Timeline
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.data.formats import format_of, opened, reading
from hoc_petsc.problem.files import reports
from hoc_petsc.problem.files.node_for_node import Samples, node_order
from hoc_petsc.problem.files.requests import read_request
from hoc_petsc.problem.files.uses import Need, Survey, check_coverage, needs_of, survey
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.tables import Table

# Where a file was read node for node, at its last frame, before anything was interpolated.
_BY_NODE = ("initial", "velocity", "stream_function")
_ROLES = {"stream_function": "potential", "vector_potential": "potential", "fluid": "fluid"}


def role_of(kind: str) -> str:
    return _ROLES.get(kind, "")


def stated_data(tables: Table) -> Iterator[tuple[str, Any]]:
    """Each file or labelled array in a problem, with the key of the table that it is under."""

    def walk(value: Any) -> Iterator[Any]:
        names_file = isinstance(value, Mapping) and any(
            str(key).strip().lower() == "file" and key not in tables.get("fields", {})
            for key in value
        )
        if is_labelled(value) or isinstance(value, Path) or names_file:
            yield value
        elif isinstance(value, Mapping | list | tuple):
            for item in value.values() if isinstance(value, Mapping) else value:
                yield from walk(item)

    places: list[tuple[str, Any]] = [("parameters", [*tables.get("parameters", {}).values()])]
    places += [(key, tables.get(key)) for key in ("boundary", "releases")]
    places.append(("fluid", tables.get("domain", {}).get("fluid")))
    for table in tables.get("equation", {}), *tables.get("fields", {}).values():
        places += table.items()
    for kind, value in places:
        yield from ((kind, each) for each in walk(value))


class Catalogue:
    """`home` is the grid that arrays without coordinates were given for, if not the run's."""

    def __init__(
        self,
        tables: Table,
        folder: Path,
        number: Callable[[Any], float],
        setting: Setting,
        home: Sequence[Axis] = (),
    ):
        self.setting = setting
        self._folder, self._number = folder, number
        self._home = home or setting.axes
        self._nodes = tuple(axis.nodes for axis in reversed(self._home))
        self._stated = list(stated_data(tables))
        self._series: dict[tuple[int, str], tuple[Any, Series]] = {}
        self._needs: list[Need] = []
        self._by_node = "like" not in tables.get("domain", {}) and not setting.lonlat
        for kind, value in self._stated:
            with suppress(InputError, OSError):  # Reported under its key, when that is read.
                request = self._request(value)
                self._by_node &= request.plain
                self._by_node &= kind in _BY_NODE or format_of(request.stores[0]) == "array"
        # The sums over each frame by which a checkpoint knows its data: see scheme/survey.py.
        self.fingerprints: dict[str, Array] = {}

    def _request(self, value: Any) -> Request:
        return read_request(value, self._folder, self._number)

    def _open(self, value: Any, usual_name: str = "") -> Series:
        request = self._request(value)
        space = [axis.name for axis in self._home]

        def lay_out(dataset: Dataset) -> Layout:
            variable = chosen_variable(dataset, request.variable, usual_name, len(space))
            return layout_of(dataset, variable, request, space, self.setting.lonlat, self._nodes)

        key = id(value), "" if request.variable else usual_name
        if key not in self._series:
            self._series[key] = value, Series(request, lay_out, self._nodes)
        return self._series[key][1]

    def calendar(self) -> str:
        """The model calendar that the data keep, if any do."""
        for _, value in self._stated:
            with suppress(InputError):
                series = self._open(value)
                origin = series.clock and series.clock.origin
                if origin and origin.calendar not in REAL_CALENDARS:
                    return origin.calendar
        return "standard"

    def parameter(self, key: str, value: Any) -> Gridded:
        return self._gridded(key, self._open(value), "parameter")

    def quantity(self, key: str, label: str, value: Any, kind: str, usual_name: str) -> Quantity:
        """Of data that are given directly. `kind` is the key that they are given for."""
        request = self._request(value)
        if self._is_by_node(request, kind, usual_name):
            return Samples(
                label, request, self.setting, self._home, usual_name=usual_name, role=role_of(kind)
            )
        return Formula(label, self._gridded(key, self._open(value, usual_name), kind).as_node())

    def _is_by_node(self, request: Request, kind: str, usual_name: str) -> bool:
        store = request.stores[0]
        if not request.plain or kind not in (*_BY_NODE, "diffusivity", "capacity", "fluid"):
            return False
        as_released = self._by_node and kind in _BY_NODE and self.setting.epoch is None
        try:
            form = format_of(store)
        except (OSError, InputError):
            return as_released  # It may be written before the run.
        if form == "array":
            return True
        with reading(store), opened(store, request, self._nodes) as dataset:
            variable = chosen_variable(dataset, request.variable, usual_name, len(self._home))
            if form == "text" or not as_released:
                return "_bare" in variable.attributes
            try:
                node_order(dataset, variable, self._home)
            except InputError:
                return False
        return True

    def _gridded(self, key: str, series: Series, kind: str) -> Gridded:
        setting, rule = self.setting, series.request.time
        timeline = held = None
        takes_last = rule == "last" or (rule is None and kind in _BY_NODE and setting.epoch is None)
        if not takes_last and (len(series) > 1 or (rule == "interpolate" and series.clock)):
            with at(series.request.name):
                timeline = Timeline(series, setting.epoch, setting.start, setting.end)
            held = timeline.at(setting.start) if kind == "initial" else None
        method = "nearest" if kind == "fluid" else "linear"
        return Gridded(
            key, series, setting, timeline, held, role=role_of(kind), method=method, axes=self._home
        )

    def check(self, model: Model) -> None:
        """Refuse what the files' headers already show to be wrong."""
        self._model, self._needs = model, needs_of(model)
        firsts = {}
        for need in self._needs:
            with at(need.quantity.label.removeprefix(f"{model.origin}: ")):
                if isinstance(need.quantity, Samples):
                    continue
                check_coverage(need)
                reports.check_units(need)
            for data in need.data:
                clock = data.series.clock
                if data.timeline and clock and clock.origin and not model.epoch:
                    firsts[dates.time_label(clock.origin, clock.seconds[0])] = data.series.name
        if len(firsts) > 1:
            listing = ", and ".join(f"{name} at {date}" for date, name in firsts.items())
            raise InputError(f"time.start: must be a date, as the data begin apart: {listing}")

    @property
    def is_used(self) -> bool:
        return bool(self._needs)

    def notes(self) -> list[str]:
        return reports.notes(self._needs)

    def warnings(self) -> list[str]:
        degrees = reports.degrees_warnings(self._needs, self._model, self.setting)
        return [*degrees, *reports.warnings(self._needs)]

    def survey(self, nodes: Mapping[str, Array]) -> Survey:
        return survey(self._needs, nodes, self.setting)
