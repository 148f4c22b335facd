"""Checkpoints: one frame, and all else that a run needs to go on from it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError
from hoc_petsc.output.frame_file import FrameFile, open_dataset
from hoc_petsc.output.observer import Report, history_names
from hoc_petsc.output.signature import differences, signature
from hoc_petsc.problem.model import Model


def _checksum(engine: Engine, fields: Mapping[str, Array]) -> float:
    """The sum of the values' bits, which no decomposition changes. Its last byte is never zero."""
    own = sum(int(values.view(np.uint64).sum(dtype=np.uint64)) for values in fields.values())
    return float(2**52 + sum(engine.team.collect(own)) % 2**64 % (2**51 - 1) * 2 + 1)


class CheckpointWriter:
    """Each checkpoint replaces the last in one step, so there is always a whole one."""

    def __init__(
        self, engine: Engine, model: Model, path: Path, *, run_id: str, result_path: Path | None
    ):
        self._engine = engine
        self._model = model
        self._path = path
        self._attributes = {
            "content": "checkpoint",
            "run_id": run_id,
            "signature": json.dumps(signature(engine.team, model)),
        }
        if result_path:
            folder = path.resolve().parent
            self._attributes["result"] = os.path.relpath(result_path.resolve(), folder)

    def notice(self, report: Report) -> None:
        if not (report.is_checkpoint or report.is_last):
            return
        engine = self._engine
        attributes = self._attributes | {"record": json.dumps(report.record)}
        file = FrameFile(
            engine.team, engine.piece, self._model, self._path,
            attributes, len(report.history), ("checksum",),
        )  # fmt: skip
        file.write_history(report.history)
        file.append(report.time, report.fields, checksum=_checksum(engine, report.fields))
        file.publish()
        file.close()

    def close(self) -> None:
        """No file stays open."""


class Checkpoint:
    """A checkpoint that has been read into `fields`, each rank its own piece."""

    def __init__(self, engine: Engine, model: Model, path: Path, fields: Mapping[str, Array]):
        self.path = path
        expected = signature(engine.team, model)
        with engine.team.together(), open_dataset(path, "checkpoint") as dataset:
            try:
                stored = json.loads(dataset.signature)
                self.record: dict[str, Any] = json.loads(dataset.record)
                self.run_id: str = dataset.run_id
                if reasons := differences(stored, expected):
                    raise InputError(f"{path}: is a checkpoint of another problem: {reasons}")
                index = (0, *engine.piece.index[-len(model.axes) :])
                for name, values in fields.items():
                    values[...] = dataset[name][index]
                absent = np.full(len(dataset["history_time"]), np.nan)
                self.history = np.column_stack(
                    [dataset.variables.get(name, absent)[:] for name in history_names(model)]
                )
                checksum = float(dataset["checksum"][0])
            except (AttributeError, IndexError, RuntimeError, json.JSONDecodeError):
                raise InputError(f"{path}: the checkpoint is truncated or damaged") from None
            result = getattr(dataset, "result", None)
            self.result_path = path.resolve().parent / result if result else None
        if checksum != _checksum(engine, fields):
            raise InputError(f"{path}: the checkpoint is truncated or damaged: its checksum is off")
        self.time: float = self.record["time"]
        if self.time > model.end:
            raise InputError(f"{path}: is at t = {self.time:g}, after the end, {model.end:g}")
