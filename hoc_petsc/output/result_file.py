"""Stores a run's frames, history and maps."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError, RunWarning
from hoc_petsc.output.checkpoint import Checkpoint
from hoc_petsc.output.columns import HistoryColumn, error_columns, stated_history, stated_maps
from hoc_petsc.output.frame_file import FrameFile
from hoc_petsc.output.layout import FileLayout
from hoc_petsc.output.observer import Report
from hoc_petsc.output.stored import Stored, open_stored
from hoc_petsc.output.stored_parts import StoredParts
from hoc_petsc.problem.model import Model

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine

# A checkpoint has to wait for these, and a run that is told to stop has little time.
_MOST_UNSYNCED_BYTES = 2**24
_REMEDY = "choose another name, or replace it with --overwrite"


class _Earlier(NamedTuple):
    """A run's frames so far. `thinning` takes their nodes to the new ones, if any does."""

    path: Path
    times: Array
    thinning: list[int] | None
    # Where the coordinates begin, if the file can go on as it is.
    grid_begins: int | None


class ResultFile:
    """After a restart it keeps the frames up to the checkpoint, and writes the rest anew."""

    def __init__(
        self,
        engine: "Engine",
        model: Model,
        path: Path,
        columns: Sequence[HistoryColumn],
        fluid: Array | None,
        volumes: Callable[[int], Array],
        *,
        run_id: str,
        history_rows: int,
        has_errors: bool = False,
    ):
        """`volumes` gives those of a field's nodes at the present time, by its number."""
        self._team, self._model, self._path, self._volumes = engine.team, model, path, volumes
        attributes = {"content": "result", "run_id": run_id}
        stored = [*columns, *error_columns(columns if has_errors else ())]
        self._layout = FileLayout(model, stored, attributes, history_rows, has_errors=has_errors)
        self._file = FrameFile(engine, self._layout, path, fluid)
        blank = np.broadcast_to(np.nan, engine.piece.shape)
        self._blank_maps = [(name, blank) for name in self._layout.names.maps.values()]
        self._columns, self._last_time = columns, -np.inf
        self._unsynced = 0
        self._has_warned = False

    def _named_volumes(self, *, changing: bool) -> Iterator[tuple[str, Array]]:
        for name, field in self._layout.volumes.items():
            if self._layout.header.is_record(name) == changing:
                yield name, self._volumes(field)

    def _framed_names(self) -> list[str]:
        return [
            *self._model.field_names,
            *filter(self._layout.header.is_record, self._layout.volumes),
        ]

    def begin(self) -> None:
        self._create()
        self._file.publish()

    def _create(self) -> None:
        self._file.create([*self._named_volumes(changing=False), *self._blank_maps])

    def _write_maps(self, report: Report) -> None:
        """The header, which is written after them, says what time they cover."""
        for field, kept in report.maps.items():
            for kind, values in stated_maps(self._model, kept.finished()).items():
                if name := self._layout.names.maps.get((field, kind)):
                    self._file.write_fixed([(name, values)])
                    interval = np.sort(
                        self._model.stated_time(np.array([kept.since[kind], report.time]))
                    )
                    self._layout.header.variables[name].attributes["interval"] = interval

    def go_on(self, restart: Checkpoint, history: Array, *, overwrite: bool) -> None:
        team = self._team
        with team.together():
            found = self._earlier_frames(restart, overwrite) if team.is_root else None
        earlier: _Earlier | None = team.broadcast(found)
        history = stated_history(self._model, self._columns, history)
        if earlier and len(earlier.times):
            self._last_time = earlier.times[-1]
        if earlier and earlier.grid_begins:
            self._layout.place_grid(earlier.grid_begins)
            self._file.resume(len(earlier.times), history)
            self._file.write_fixed(self._blank_maps)
            return
        self._create()
        self._file.write_history(history, is_last=False)
        if earlier and earlier.thinning:
            self._copy(earlier.path, earlier.times, earlier.thinning)
        self._file.publish()

    def _copy(self, source: Path, times: Array, thinning: Sequence[int]) -> None:
        index = [
            slice(step * kept.start, max(step * (kept.stop - 1) + 1, 0))
            for kept, step in zip(self._file.kept, thinning, strict=True)
        ][::-1]
        # The library is very slow to skip values itself.
        thinned = tuple(slice(None, None, step) for step in reversed(thinning))
        parts = StoredParts(self._team, source, "result")
        for frame, time in enumerate(times):
            own = [(name, parts.read(name, frame, index)[thinned]) for name in self._framed_names()]
            self._file.append(self._model.stated_time(time), iter(own))

    def _earlier_frames(self, restart: Checkpoint, overwrite: bool) -> _Earlier | None:
        path = self._path
        earlier = self._frames_in(path, restart.run_id)
        if path.exists() and not overwrite:
            if earlier is None:
                raise InputError(
                    f"{path} exists, and is not the result of the run that wrote {restart.path}: "
                    + _REMEDY
                )
            if not earlier.thinning:
                raise InputError(f"{path} has frames with another output.stride: {_REMEDY}")
            later = earlier.times[earlier.times > restart.time]
            if lost := set(later) - set(self._model.output_times):
                time = self._model.stated_time(min(lost))
                raise InputError(
                    f"{path} has a frame at t = {time:g} that this run would not write "
                    f"again: {_REMEDY}"
                )
            if max(earlier.thinning) > 1:
                raise InputError(f"{path} has nodes that output.stride would drop: {_REMEDY}")
        if earlier is None and restart.result_path:
            path = restart.result_path
            earlier = self._frames_in(path, restart.run_id)
        if earlier and earlier.thinning:
            return earlier._replace(times=earlier.times[earlier.times <= restart.time])
        if earlier or restart.result_path:
            cause = "has another output.stride" if earlier else "is gone or replaced"
            message = f"{path} {cause}, so the frames before the restart are missing"
            warnings.warn(message, RunWarning, stacklevel=1)
        return None

    def _frames_in(self, path: Path, run_id: str) -> _Earlier | None:
        try:
            with open_stored(path, "result") as stored:
                is_whole = set(self._framed_names()) <= set(stored.records)
                if stored.attribute("run_id") != run_id or not is_whole:
                    return None
                if stored.is_cut:
                    message = f"{path} is cut short: only {len(stored.times)} frames are whole"
                    warnings.warn(message, RunWarning, stacklevel=1)
                thinning = self._thinning(stored)
                same_nodes = thinning and max(thinning) == 1
                in_place = path == self._path and same_nodes and self._fits(stored)
                begins = stored.beginnings[self._layout.first_coordinate] if in_place else None
                return _Earlier(path, self._model.stated_time(stored.times), thinning, begins)
        except InputError:
            return None

    def _thinning(self, stored: Stored) -> list[int] | None:
        steps = []
        for number, axis in enumerate(self._model.axes):
            count, stride = len(stored.dataset.dimensions[axis.name]), self._layout.stride[number]
            if count == 1:
                old_stride = stride
            elif stored.dataset.format_version < 3:  # Its nodes are even.
                old_stride = round(np.diff(stored.dataset[axis.name][:2])[0] / axis.spacing)
            else:
                old_stride = int(np.ravel(stored.attribute("stride"))[number])
            if stride % old_stride or count != len(range(0, axis.nodes, old_stride)):
                return None
            steps.append(stride // old_stride)
        return steps

    def _fits(self, stored: Stored) -> bool:
        """Whether the frames lie as this run would lay them, behind room for all else."""
        header, wanted = self._layout.header, self._layout.grid_variables()
        first = self._layout.first_coordinate
        if stored.beginnings.get(first, 0) < self._layout.least_room:
            return False
        shift = stored.beginnings[first] - wanted[first].begin
        return stored.records == list(filter(header.is_record, wanted)) and all(
            stored.beginnings.get(name) == variable.begin + shift
            and stored.dataset[name].dtype == variable.type
            for name, variable in wanted.items()
        )

    def notice(self, report: Report) -> None:
        if report.is_last:
            self._write_maps(report)
        if report.is_frame or report.is_checkpoint or report.is_last:
            history = stated_history(self._model, self._columns, report.history)
            self._file.write_history(history, is_last=report.is_last)
        if report.is_frame and report.time > self._last_time:
            volumes = dict(self._named_volumes(changing=True))
            self._file.append_fields(
                self._model.stated_time(report.time), {**report.fields, **volumes}
            )
            self._last_time = report.time
            self._check_precision(report)
            self._unsynced += self._layout.frame_bytes
        # A frame is on the disk before the checkpoint that counts on it.
        due = 0 if report.is_checkpoint or report.is_last else _MOST_UNSYNCED_BYTES
        if self._unsynced > due:
            self._file.sync()
            self._unsynced = 0

    def add_errors(
        self, greatest: Mapping[HistoryColumn, float], history: Mapping[HistoryColumn, Array]
    ) -> None:
        """After the last report. A field's error comes under its column of greatest values."""
        names, variables = self._layout.names.columns, self._layout.header.variables
        for column, error in greatest.items():
            name = names[column] if column.entry else column.field
            variables[name].attributes["grid_error"] = error
        self._file.replace_history(np.column_stack([history[column] for column in names]))
        self._file.sync()

    def _check_precision(self, report: Report) -> None:
        if self._layout.type != "f4" or not self._team.is_root or self._has_warned:
            return
        single = np.finfo(np.float32)
        for name, ledger in zip(report.fields, report.record["ledgers"], strict=True):
            size = max(-ledger["run_min"], ledger["run_max"])
            if size > float(single.max) or (report.is_last and 0 < size < float(single.tiny)):
                self._has_warned = True
                message = (
                    f"{name} has the size {size:.3g}, which single precision cannot hold, so its "
                    f'frames in {self._path} are wrong: use output.precision = "double"'
                )
                warnings.warn(message, RunWarning, stacklevel=1)

    def close(self) -> None:
        self._file.close()
