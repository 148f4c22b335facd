"""Reads a result or a checkpoint, of any format version."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.data.cf.dates import DAY, UNSTATED, Epoch, TimeUnit, time_unit
from hoc_petsc.errors import InputError, suggest
from hoc_petsc.output.classic_header import read_beginnings
from hoc_petsc.output.columns import MEASURES, TIME, HistoryColumn
from hoc_petsc.output.layout import FORMAT_VERSION
from hoc_petsc.problem.model import MAPS

# A frame's number, or a kind of map.
Plane = int | str
TIME_MAPS = ("time_of_max", "arrival")


class Stored:
    """`times` are those of the whole frames. `columns` are the history's NetCDF variables.

    `curved` has the variables of a curved grid's coordinates, by axis.
    """

    def __init__(self, dataset: Any, path: Path, time: str):
        self.dataset = dataset
        self.axes = [name for name in AXIS_NAMES if name in dataset.dimensions]
        self.time = dataset[time]
        variables = dataset.variables
        for each in variables.values():  # Times are wanted in the unit of t.
            each.set_auto_scale(" since " not in getattr(each, "units", ""))
        grid = (time, *reversed(self.axes))
        volumes = {getattr(v, "cell_measures", "").rpartition(" ")[2] for v in variables.values()}
        self.fields = [k for k, v in variables.items() if v.dimensions == grid and k not in volumes]
        self.curved = _curved_coordinates(dataset, dataset[self.fields[0]])
        self.records = [name for name, each in variables.items() if time in each.dimensions]
        with path.open("rb") as file:
            self.beginnings = read_beginnings(file)
        times = self.time[: self._frames_within(path.stat().st_size)]
        onward = -1 if getattr(dataset, "direction", "") == "backward" else 1
        # A frame that was not yet on the disk when the machine stopped reads as zeros.
        self.times: Array = times[: 1 + np.argmin(np.append(onward * np.diff(times) > 0, False))]
        self.is_cut = len(self.times) < len(self.time)
        if dataset.format_version == 1:
            known = [
                TIME,
                *(HistoryColumn(name, kind) for name in self.fields for kind in MEASURES),
            ]
            self.columns = {each: dataset[each.usual_name] for each in known}
        else:
            self.columns = {
                HistoryColumn(*(getattr(each, key, "") for key in HistoryColumn._fields)): each
                for each in variables.values()
                if "kind" in each.ncattrs()
            }

    @property
    def frame_bytes(self) -> int:
        records = [self.dataset[name] for name in self.records]
        return sum(math.prod(each.shape[1:]) * each.dtype.itemsize for each in records)

    def _frames_within(self, size: int) -> int:
        if not self.beginnings or not len(self.time):
            return len(self.time)
        return int(max(size - self.beginnings[self.records[0]], 0) // self.frame_bytes)

    def attribute(self, name: str, absent: Any = "") -> Any:
        return self.dataset.getncattr(name) if name in self.dataset.ncattrs() else absent

    @property
    def unit(self) -> TimeUnit:
        word = getattr(self.time, "units", "").partition(" ")[0]
        if days := getattr(self.time, "scale_factor", 0):
            word = "weeks" if days * DAY == time_unit("weeks").seconds else "years"
        with suppress(InputError):
            return time_unit(word)
        return UNSTATED

    @property
    def epoch(self) -> Epoch | None:
        date = getattr(self.time, "units", "").partition(" since ")[2]
        return Epoch(date, getattr(self.time, "calendar", "standard"), self.unit) if date else None

    def chosen_fields(self, field: str | None) -> list[str]:
        if field is not None and field not in self.fields:
            raise InputError(f"--field: unknown field '{field}'; {suggest(field, self.fields)}")
        return [field] if field else self.fields

    def caption(self, field: str) -> str:
        units = getattr(self.dataset[field], "units", "")
        return f"{field} ({units})" if units else field

    def of_field(self, field: str, attribute: str = "map") -> dict[str, Any]:
        """A field's variables that have an attribute, by its value: by default, its maps."""
        own = self.dataset.get_variables_by_attributes(field=field)
        return {each.getncattr(attribute): each for each in own if attribute in each.ncattrs()}

    def maps(self, field: str) -> dict[str, Any]:
        """Those that were written, by kind. A run that is going on, or was killed, has none."""
        found = self.of_field(field)
        return {k: found[k] for k in MAPS if k in found and np.isfinite(found[k].interval).all()}

    def fields_with_map(self, fields: Sequence[str], kinds: Sequence[str]) -> list[str]:
        """Those that have any of these kinds, of which there must be one."""
        if having := [each for each in fields if self.maps(each).keys() & set(kinds)]:
            return having
        if any(self.of_field(each).keys() & set(kinds) for each in fields):
            raise InputError("its maps are not written yet: the run is going on, or was killed")
        if self.attribute("content") == "checkpoint":
            raise InputError("a checkpoint has no finished maps: use the run's result")
        wanted = " or ".join(f'"{kind}"' for kind in kinds)
        raise InputError(f"{', '.join(fields)} has no such map: put {wanted} in output.maps")

    def plane(self, field: str, which: Plane) -> tuple[Any, tuple[int, ...]]:
        """The variable that holds it, and its index there."""
        if isinstance(which, str):
            return self.maps(field)[which], ()
        return self.dataset[field], (which,)

    def threshold(self, field: str) -> float | None:
        return getattr(self.dataset[field], "threshold", None)

    def entries(self, field: str, kind: str) -> dict[str, Any]:
        """The variables of a field's probes, regions or budget, by their entries."""
        return {each.entry: v for each, v in self.columns.items() if each[:2] == (field, kind)}


def _curved_coordinates(dataset: Any, field: Any) -> dict[str, Any]:
    """They are known by their names, as a program that rewrites a file may list them otherwise."""
    listed = {name.rstrip("_"): name for name in getattr(field, "coordinates", "").split()}
    axes = {"lon": "x", "map_x": "x", "lat": "y", "map_y": "y", "height": "z"}
    return {axis: dataset[listed[usual]] for usual, axis in axes.items() if usual in listed}


@contextmanager
def open_stored(path: Path, kind: str | None) -> Iterator[Stored]:
    """`kind` is "result" or "checkpoint". None takes either."""
    import netCDF4  # It is slow to load, and a run that only writes has no need of it.

    what = f"a hoc-petsc {kind or 'result'} file"
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        dataset = netCDF4.Dataset(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: is truncated, or is not {what} ({error.strerror})") from None
    with dataset:
        dataset.set_auto_mask(False)
        found = getattr(dataset, "content", None)
        if found not in ("result", "checkpoint"):
            raise InputError(f"{path}: is truncated, or is not {what}")
        if kind not in (None, found):
            raise InputError(f"{path}: is a {found} file, not a {kind}")
        if getattr(dataset, "format_version", 0) > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {dataset.format_version}, from hoc-petsc "
                f"{dataset.package_version}; this one reads up to {FORMAT_VERSION}: upgrade it"
            )
        try:
            time = next(k for k, v in dataset.variables.items() if getattr(v, "axis", "") == "T")
            stored = Stored(dataset, path, time)
        except (StopIteration, AttributeError, IndexError, KeyError, RuntimeError):
            raise InputError(f"{path}: is truncated, or is not {what}") from None
        yield stored
