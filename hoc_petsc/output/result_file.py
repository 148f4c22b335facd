"""Stores a run's frames and history."""

import warnings
from pathlib import Path

import numpy as np

from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError, RunWarning
from hoc_petsc.output.checkpoint import Checkpoint
from hoc_petsc.output.frame_file import FrameFile, open_dataset
from hoc_petsc.output.observer import Report
from hoc_petsc.problem.model import Model


class ResultFile:
    """After a restart it begins with the frames up to the checkpoint, and writes the rest anew."""

    def __init__(
        self,
        engine: Engine,
        model: Model,
        path: Path,
        *,
        run_id: str,
        history_rows: int,
        restart: Checkpoint | None,
        overwrite: bool,
    ):
        team, earlier = engine.team, (path, np.empty(0))
        with team.together():
            if restart and team.is_root:
                earlier = _earlier_frames(model, path, restart, overwrite)
        source, times = team.broadcast(earlier)
        self._last_time = times[-1] if len(times) else -np.inf
        attributes = {"content": "result", "run_id": run_id}
        self._file = FrameFile(team, engine.piece, model, path, attributes, history_rows)
        self._file.copy_frames(source, len(times))
        self._file.publish()

    def notice(self, report: Report) -> None:
        if report.is_frame or report.is_checkpoint or report.is_last:
            self._file.write_history(report.history)
        if report.is_frame and report.time > self._last_time:
            self._file.append(report.time, report.fields)

    def close(self) -> None:
        self._file.close()


def _times_of_run(path: Path, run_id: str) -> np.ndarray | None:
    try:
        with open_dataset(path, "result") as dataset:
            return dataset["time"][:] if dataset.run_id == run_id else None
    except InputError:
        return None


def _earlier_frames(
    model: Model, path: Path, restart: Checkpoint, overwrite: bool
) -> tuple[Path, np.ndarray]:
    """The file that has the run's frames up to the checkpoint, and their times."""
    times = _times_of_run(path, restart.run_id)
    if path.exists() and not overwrite:
        if times is None:
            raise InputError(
                f"{path} exists, and is not the result of the run that wrote {restart.path}: "
                "choose another name, or replace it with --overwrite"
            )
        if lost := [t for t in times if t > restart.time and t not in model.output_times]:
            raise InputError(
                f"{path} has a frame at t = {lost[0]:g} that this run would not write again: "
                "choose another name, or replace it with --overwrite"
            )
    if times is None and restart.result_path:
        path, times = restart.result_path, _times_of_run(restart.result_path, restart.run_id)
        if times is None:
            message = f"{path} is gone or replaced, so the frames before the restart are missing"
            warnings.warn(message, RunWarning, stacklevel=1)
    return path, np.empty(0) if times is None else times[times <= restart.time]
