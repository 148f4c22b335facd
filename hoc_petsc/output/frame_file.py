"""Writes fields to NetCDF so that a killed run or a full disk cannot spoil what is there.

The classic format appends a frame and only then raises the count in its header; HDF5 makes no
such promise. The first rank does all the writing, and holds one other rank's piece at a time.
"""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.gathering import pieces_on_root
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.output.observer import history_names
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.tables import as_toml
from hoc_petsc.version import VERSION

FORMAT_VERSION = 1


class FrameFile:
    """It is made under a temporary name, and takes its own on publish(). Methods are collective."""

    def __init__(
        self,
        team: Team,
        piece: Piece,
        model: Model,
        path: Path,
        attributes: Mapping[str, str],
        history_rows: int,
        numbers: tuple[str, ...] = (),
    ):
        """`numbers` names further values that each frame has."""
        self._team = team
        self._piece = piece
        self._model = model
        self._path = path
        self._final = path.resolve()
        self._current = self._final.with_name(self._final.name + ".partial")
        self._field_bytes = 8 * math.prod(piece.grid_shape)
        self._frame_bytes = len(model.equations) * self._field_bytes + 8 * (1 + len(numbers))
        self._dataset: Any = None
        self.frames = 0
        with self._writing():
            if team.is_root:
                header = self._header(attributes, history_rows, numbers)
                self._header_bytes = self._current.write_bytes(header)
                self._dataset = netCDF4.Dataset(self._current, "a")
                self._dataset.set_fill_off()

    def _header(self, attributes: Mapping[str, str], rows: int, numbers: tuple[str, ...]) -> Any:
        model = self._model
        # The older form, which more readers open, holds at most 4 GB a field and frame.
        form = "NETCDF3_64BIT_OFFSET" if self._field_bytes < 2**32 - 4 else "NETCDF3_64BIT_DATA"
        dataset = netCDF4.Dataset("header", "w", format=form, memory=1)
        dataset.setncatts(
            {
                "title": model.title,
                "format_version": np.int32(FORMAT_VERSION),
                "package_version": VERSION,
                "problem": as_toml(model.tables),
                **attributes,
            }
        )
        dataset.createDimension("time", None)
        dataset.createDimension("history", rows)
        for axis in model.axes:
            dataset.createDimension(axis.name, axis.nodes)
            dataset.createVariable(axis.name, "f8", axis.name)
        for name in history_names(model):
            dataset.createVariable(name, "f8", "history", fill_value=np.nan)
        for name in model.field_names:
            dataset.createVariable(name, "f8", ("time", *reversed(model.axis_names)))
        # ParaView finds time by this attribute; on x and y it would mean degrees on a sphere.
        dataset.createVariable("time", "f8", "time").axis = "T"
        for name in numbers:
            dataset.createVariable(name, "f8", "time")
        for axis in model.axes:
            dataset[axis.name][:] = axis.position(np.arange(axis.nodes))
        return dataset.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._team.together():
                try:
                    yield
                except (OSError, RuntimeError) as error:
                    cause = getattr(error, "strerror", None) or error
                    raise RunError(f"{self._path}: cannot be written: {cause}") from None
        except RunError:
            self.close()
            raise

    def _reserve(self, frames: int) -> None:
        """Meet a full disk here, not halfway through a frame."""
        if self._dataset and hasattr(os, "posix_fallocate"):
            with self._current.open("r+b") as file:
                start = self._header_bytes + self.frames * self._frame_bytes
                os.posix_fallocate(file.fileno(), start, frames * self._frame_bytes)

    def append(self, time: float, fields: Mapping[str, Array], **numbers: float) -> None:
        with self._writing():
            self._reserve(1)
        failure = None
        for name, values in fields.items():
            for index, block in pieces_on_root(self._team, self._piece, values):
                try:
                    self._dataset[name][(self.frames, *index)] = block
                except (OSError, RuntimeError) as error:  # Go on receiving: the others are waiting.
                    failure = error
        with self._writing():
            if failure:
                raise failure
            if self._dataset:
                for name, value in {"time": time, **numbers}.items():
                    self._dataset[name][self.frames] = value
                self._dataset.sync()
        self.frames += 1

    def copy_frames(self, source: Path, count: int) -> None:
        """Begin with the first frames of another result file of the same problem."""
        with self._writing():
            if self._dataset and count:
                self._reserve(count)
                with open_dataset(source, "result") as old:
                    for frame, name in np.ndindex(count, len(self._model.equations)):
                        for rank in range(self._team.size):
                            index = self._piece.of_rank(rank).index[-len(self._model.axes) :]
                            field, place = self._model.field_names[name], (frame, *index)
                            self._dataset[field][place] = old[field][place]
                    self._dataset["time"][:count] = old["time"][:count]
                self._dataset.sync()
        self.frames = count

    def write_history(self, history: Array) -> None:
        with self._writing():
            if self._dataset:
                for name, column in zip(
                    history_names(self._model), history.T, strict=False
                ):
                    self._dataset[name][: len(column)] = column
                self._dataset.sync()

    def publish(self) -> None:
        with self._writing():
            if self._dataset:
                with self._current.open("rb") as file:
                    os.fsync(file.fileno())
                self._current = self._current.replace(self._final)

    def close(self) -> None:
        """Not collective."""
        if self._dataset:
            with suppress(OSError, RuntimeError):  # All that counts has been synced.
                self._dataset.close()
            self._dataset = None
        if self._team.is_root and self._current != self._final:
            with suppress(OSError):
                self._current.unlink()


@contextmanager
def open_dataset(path: Path, kind: str | None) -> Iterator[Any]:
    """A result or checkpoint file that we wrote, for reading. None takes either kind."""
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
        if found not in ("result", "checkpoint") or "time" not in dataset.variables:
            raise InputError(f"{path}: is truncated, or is not {what}")
        if kind not in (None, found):
            raise InputError(f"{path}: is a {found} file, not a {kind}")
        if dataset.format_version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {dataset.format_version}, from hoc-petsc "
                f"{dataset.package_version}; this one reads up to {FORMAT_VERSION}: upgrade it"
            )
        yield dataset
