"""Checkpoints: one frame, and all else that a run needs to go on from it."""

import json
import math
import operator
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError
from hoc_petsc.output.columns import MAP_MEMORY, TIME, HistoryColumn, history_columns
from hoc_petsc.output.frame_file import FrameFile
from hoc_petsc.output.layout import FileLayout
from hoc_petsc.output.observer import Report
from hoc_petsc.output.signature import Signature, differences, signature
from hoc_petsc.output.stored import open_stored
from hoc_petsc.output.stored_parts import StoredParts
from hoc_petsc.problem.model import Model

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine
    from hoc_petsc.output.maps import FieldMaps


def _checksum(team: Team, fields: Mapping[str, Array], fluid: Array | None) -> float:
    """The sum of the values' bits, which no decomposition changes. Its last byte is never zero."""
    where: Any = True if fluid is None else fluid.astype(bool, copy=False)
    own = sum(int(values.view(np.uint64).sum(where=where)) for values in fields.values())
    total = team.combine(own, operator.add)
    return float(2**52 + total % 2**64 % (2**51 - 1) * 2 + 1)


def _map_memory(maps: Mapping[str, "FieldMaps"]) -> dict[str, dict[str, Array]]:
    return {name: dict(zip(MAP_MEMORY, each.memory(), strict=True)) for name, each in maps.items()}


class CheckpointWriter:
    """Each checkpoint replaces the last in one step, so there is always a whole one."""

    def __init__(
        self,
        engine: "Engine",
        model: Model,
        path: Path | None,
        columns: Sequence[HistoryColumn],
        fluid: Array | None,
        *,
        run_id: str,
        result_path: Path | None,
    ):
        """Checkpoints that fall due go to `path`."""
        self._engine = engine
        self._model = model
        self._path = path
        self._columns = columns
        self._fluid = fluid
        self._result_path = result_path
        self._attributes = {
            "content": "checkpoint",
            "run_id": run_id,
            "signature": json.dumps(signature(engine.team, model)),
        }

    def notice(self, report: Report) -> None:
        if self._path and (report.is_checkpoint or report.is_last):
            self.write(self._path, report)

    def write(self, path: Path, report: Report) -> None:
        team, attributes = self._engine.team, dict(self._attributes)
        memory = _map_memory(report.maps)
        maps = {
            name: kept.record() | {"checksum": _checksum(team, memory[name], self._fluid)}
            for name, kept in report.maps.items()
        }
        attributes["record"] = json.dumps(report.record | ({"maps": maps} if maps else {}))
        if self._result_path:
            relative = os.path.relpath(self._result_path.resolve(), path.resolve().parent)
            attributes["result"] = team.broadcast(relative)
        layout = FileLayout(self._model, self._columns, attributes, len(report.history))
        file = FrameFile(self._engine, layout, path, self._fluid)
        file.create(
            (name, memory[field][part]) for (field, part), name in layout.names.maps.items()
        )
        file.write_history(report.history, is_last=True)
        time = self._model.stated_time(report.time)
        file.append_fields(time, report.fields, _checksum(team, report.fields, self._fluid))
        file.publish(hurried=report.is_last and report.time < self._model.end)

    def close(self) -> None:
        """No file stays open."""


class _Saved(NamedTuple):
    """`memory` names the variables of each field's maps."""

    signature: Signature
    record: dict[str, Any]
    time: float
    run_id: str
    result: str
    history: Array
    checksum: float
    memory: dict[str, dict[str, str]]


def _read_header(model: Model, path: Path) -> _Saved:
    damaged = InputError(f"{path}: the checkpoint is truncated or damaged")
    with open_stored(path, "checkpoint") as stored:
        if len(stored.times) != 1:
            raise damaged
        try:
            dataset, absent = stored.dataset, np.full(len(stored.columns[TIME]), np.nan)
            record = json.loads(dataset.record)
            columns = [stored.columns.get(each, absent)[:] for each in history_columns(model)]
            return _Saved(
                json.loads(dataset.signature),
                record,
                record["time"],
                dataset.run_id,
                stored.attribute("result"),
                np.column_stack(columns),
                float(dataset[stored.records[-1]][0]),
                {
                    field: {k: v.name for k, v in stored.of_field(field, "memory").items()}
                    for field in stored.fields
                },
            )
        except (AttributeError, LookupError, RuntimeError, json.JSONDecodeError):
            raise damaged from None


class Checkpoint:
    """Its record is read at once, since that says which scheme to build. Methods are collective."""

    def __init__(self, team: Team, model: Model, path: Path):
        self.path = path
        self._team = team
        with team.together():
            found = _read_header(model, path) if team.is_root else None
        self._header = header = _Saved(*team.broadcast(found))
        self.record, self.time, self.run_id = header.record, header.time, header.run_id
        self.history = header.history
        self.result_path = path.resolve().parent / header.result if header.result else None
        self._parts = StoredParts(team, path, "checkpoint")

    def check(self, model: Model) -> None:
        """Once the scheme is built, since that surveys the problem's data."""
        # Data are known from their first frame on, so a backward run needs them all as they were.
        until = math.inf if model.backward else self.time
        stored = self._header.signature
        if reasons := differences(stored, signature(self._team, model, stored), until):
            raise InputError(f"{self.path}: is a checkpoint of another problem: {reasons}")
        if self.time > model.end and not model.steady:
            time, end = model.stated_time(self.time), model.stated_time(model.end)
            beyond = "before the start" if model.backward else "after the end"
            raise InputError(f"{self.path}: is at t = {time:g}, {beyond}, {end:g}")

    def is_a_start(self, model: Model) -> bool:
        """Whether only its fields count: a steady run has no past, and needs only a guess."""
        return model.steady or bool(self.record.get("steady"))

    @property
    def scheme(self) -> str:
        return str(self.record.get("scheme", "split"))

    def coast_for(self, model: Model) -> str:
        """Its own, since the cells differ. Releases up to 0.2 had only stepped coasts."""
        coast = str(self.record.get("scheme_record", {}).get("coast", "stepped"))
        if coast != model.coast and "coast" in model.tables.get("domain", {}):
            raise InputError(
                f'{self.path}: its coast is "{coast}", but domain.coast asks for another'
            )
        return coast

    def _own_part(self, engine: "Engine", name: str, frame: int | None) -> Array:
        return self._parts.read(name, frame, engine.piece.index[-len(engine.piece.axes) :])

    def read_fields(
        self, engine: "Engine", fields: Mapping[str, Array], fluid: Array | None
    ) -> None:
        """Each rank reads its own piece."""
        for name, values in fields.items():
            values[...] = self._own_part(engine, name, 0)
            if fluid is not None:
                np.copyto(values, 0.0, where=np.logical_not(fluid))
        self._check_sum(self._header.checksum, fields, fluid)

    def read_maps(
        self, engine: "Engine", maps: Mapping[str, "FieldMaps"], fluid: Array | None
    ) -> None:
        """Those that it lacks begin at its time."""
        for name, memory in _map_memory(maps).items():
            if not (record := self.record.get("maps", {}).get(name)):
                maps[name].enter(self.time)
                continue
            for part, variable in self._header.memory.get(name, {}).items():
                values = self._own_part(engine, variable, None)
                np.copyto(memory[part], values, where=True if fluid is None else fluid)
            self._check_sum(record["checksum"], memory, fluid)
            maps[name].restore(record)

    def _check_sum(self, checksum: float, arrays: Mapping[str, Array], fluid: Array | None) -> None:
        if checksum != _checksum(self._team, arrays, fluid):
            raise InputError(
                f"{self.path}: the checkpoint is truncated or damaged: its checksum is off"
            )
