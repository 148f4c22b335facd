"""Writes fields to NetCDF so that a killed run or a full disk cannot spoil what is there.

In the classic format a frame is appended, and only then is the count in the header raised; HDF5
makes no such promise. Every rank writes its own part of a frame, and the first rank all else.
"""

import itertools
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.engines.shared_file import SharedFile, create, is_seen_by_all, write_at
from hoc_petsc.errors import RunError, RunWarning
from hoc_petsc.output.disk import reserve, sync_folder
from hoc_petsc.output.layout import FileLayout

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine

_SLAB_BYTES = 2**19


class FrameFile:
    """Begin with create() or resume(). Methods are collective."""

    def __init__(self, engine: "Engine", layout: FileLayout, path: Path, fluid: Array | None):
        self._team, self._scratch = engine.team, engine.work.reshape(-1).view("u1")
        self._layout, self._lengths = layout, layout.header.dimensions
        self._path = path
        self._final = self._current = path.resolve()
        self._rows = 0
        self._piece = piece = engine.piece
        # This rank's stored nodes, numbered as in the file, and where they are in its piece.
        self.kept = [
            range(-(-part.start // stride), -(-part.stop // stride))
            for part, stride in zip(piece.ranges, layout.stride, strict=True)
        ]
        parts = [
            slice(-part.start % stride, None, stride)
            for part, stride in zip(piece.ranges, layout.stride, strict=True)
        ]
        self._index = (*[0] * (3 - len(parts)), *reversed(parts))
        self._solid = None
        if fluid is not None:
            self._solid = np.logical_not(np.broadcast_to(fluid, piece.shape)[self._index])
        whole = [self._lengths[axis.name] for axis in reversed(piece.axes)]
        self._shared = SharedFile(self._team, whole, [each.start for each in reversed(self.kept)])

    @property
    def frames(self) -> int:
        return self._lengths[self._layout.names.time]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._team.together():
                try:
                    yield
                except OSError as error:
                    raise RunError(f"{self._path}: cannot be written: {error.strerror}") from None
        except RunError:
            self._abandon()
            raise

    def _abandon(self) -> None:
        """Give back the space of whatever was not finished."""
        if self._team.is_root:
            with suppress(OSError):
                if self._current != self._final:
                    self._current.unlink()
                else:
                    os.truncate(self._current, self._layout.frame_begins(self.frames))

    def _put(self, *parts: tuple[int, bytes | Array], sync: bool = False) -> None:
        """The first rank writes these, in order."""
        if self._team.is_root:
            with self._current.open("r+b") as file:
                for offset, content in parts:
                    write_at(file.fileno(), offset, content)
                if sync:
                    os.fsync(file.fileno())

    def create(self, fixed: Iterable[tuple[str, Array]] = ()) -> None:
        """Under a temporary name, until publish(). `fixed` names values that have no frames."""
        layout, variables = self._layout, self._layout.header.variables
        self._current = self._final.with_name(self._final.name + ".partial")
        header = layout.header.encode()
        with self._writing():
            if self._team.is_root:
                create(self._team, self._current)
                self._put((0, header))
                self._put(*self._history_parts(np.full((1, len(layout.names.columns)), np.nan)))
                begin = variables[layout.first_coordinate].begin
                reserve(self._current, begin, layout.frame_begins(0) - begin)
        self._find(header)
        with self._writing():
            if len(self.kept) == 1:  # They are as large as a frame.
                own = layout.coordinates(0, self.kept[0]).astype(">f8")
                self._shared.write(self._current, [(variables["x"].begin, own)])
            elif self._team.is_root:
                for axis, name in enumerate(layout.lines):
                    self._put((variables[name].begin, layout.coordinates(axis).astype(">f8")))
        for name, along in zip(layout.curved, AXIS_NAMES, strict=False):
            self._write_coordinate(name, self._piece.coordinates()[along])
        self.write_fixed(fixed)

    def _find(self, header: bytes) -> None:
        self._shared.is_shared = is_seen_by_all(self._team, self._current, header, "r+b")
        if not self._shared.is_shared and self._team.is_root:
            message = (
                f"{self._path}: some ranks cannot write to it, so the first writes every part, one "
                "after another. That is slow on many ranks: use a folder that all machines share"
            )
            warnings.warn(message, RunWarning, stacklevel=1)

    def write_fixed(self, fixed: Iterable[tuple[str, Array]]) -> None:
        """Values on this rank's piece that have no frames, each with its name."""
        for name, values in fixed:
            variable = self._layout.header.variables[name]
            with self._writing():
                blocks = self._blocks(variable.begin, self.stored_part(values), variable.type)
                self._shared.write(self._current, blocks)

    def _write_coordinate(self, name: str, values: Array) -> None:
        """A curved grid's layers are never divided, so no two ranks share a place in the plane."""
        variable = self._layout.header.variables[name]
        own = self.stored_part(np.broadcast_to(values, self._piece.shape))
        own = own if own.ndim == len(variable.dimensions) else own[0]
        with self._writing():
            self._shared.write(self._current, [(variable.begin, np.ascontiguousarray(own, ">f8"))])

    def resume(self, frames: int, history: Array) -> None:
        """Keep the first frames of a file that has the layout's grid, and replace all else.

        A write of one page is whole or absent after a kill. So a bare header goes in first, and
        describes the frames while the rest changes behind it.
        """
        layout = self._layout
        self._lengths |= {layout.names.time: frames, layout.names.history: len(history)}
        bare, header = layout.bare_header().encode(), layout.header.encode()
        with self._writing():
            self._put((0, bare), sync=True)
            if self._team.is_root:
                os.truncate(self._current, layout.frame_begins(frames))
            self._put((len(bare), header[len(bare) :]), *self._history_parts(history), sync=True)
            self._put((0, header[: len(bare)]))
        self._rows = len(history)
        self._find(header)

    def stored_part(self, values: Array) -> Array:
        """The nodes of this rank's piece that the file keeps."""
        return values[self._index]

    def _blocks(self, offset: int, values: Array, type: str = "") -> Iterator[tuple[int, Array]]:
        """A field's part as the file has it. A lone rank takes slabs, which stay in the cache."""
        kind = np.dtype(f">{type or self._layout.type}")
        layer_bytes = kind.itemsize * math.prod(values.shape[1:])
        slabs = [slice(0, None)]
        if self._team.size == 1:
            layers = max(_SLAB_BYTES // layer_bytes, 1)
            slabs = [slice(first, first + layers) for first in range(0, len(values), layers)]
        for slab in slabs:
            part = values[slab]
            block = self._scratch[: part.size * kind.itemsize].view(kind).reshape(part.shape)
            block[...] = part
            if self._solid is not None:
                np.copyto(block, np.nan, where=self._solid[slab])
            yield offset + slab.start * layer_bytes, block

    def append(self, time: float, parts: Iterator[tuple[str, Array]], checksum: float = 0) -> None:
        """`parts` gives each field's name and its stored part."""
        layout, frame = self._layout, self.frames
        with self._writing():
            if self._team.is_root:
                reserve(self._current, layout.frame_begins(frame), layout.frame_bytes)
        with self._writing():
            blocks = (self._blocks(layout.frame_begins(frame, name), v) for name, v in parts)
            self._shared.write(self._current, itertools.chain.from_iterable(blocks))
        numbers = np.array([time, checksum][: 1 + layout.is_checkpoint], ">f8")
        with self._writing():
            self._put((layout.frame_begins(frame, layout.names.time), numbers))
            self._lengths[layout.names.time] += 1
            self._put((0, layout.header.encode_lengths()))

    def append_fields(self, time: float, fields: Mapping[str, Array], checksum: float = 0) -> None:
        self.append(time, ((name, self.stored_part(v)) for name, v in fields.items()), checksum)

    def _history_parts(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """Rows that follow those in the file."""
        names, variables = self._layout.names.columns.values(), self._layout.header.variables
        # The errors come last, and are known only once the run has ended.
        rows = np.pad(rows, [(0, 0), (0, len(names) - rows.shape[1])], constant_values=np.nan)
        for name, column in zip(names, rows.T, strict=True):
            yield variables[name].begin + 8 * self._rows, column.astype(">f8")

    def write_history(self, history: Array, *, is_last: bool) -> None:
        """Rows too are written before they are counted."""
        header = self._layout.header
        self._lengths[self._layout.names.history] = len(history)
        with self._writing():
            if self._team.is_root:
                # The rest of the header differs only in sizes that readers work out for themselves.
                start = header.encode() if is_last else header.encode_lengths()
                self._put(*self._history_parts(history[self._rows :]), (0, start))
        self._rows = len(history)

    def replace_history(self, history: Array) -> None:
        """With as many rows as it has. The header is written again too."""
        self._rows = 0
        self.write_history(history, is_last=True)

    def sync(self) -> None:
        with self._writing():
            self._shared.sync(self._current)

    def publish(self, *, hurried: bool = False) -> None:
        """Take the file's own name, in one step, once it is on the disk.

        A hurried run may be killed before that. It renames first, since what it has written
        outlives it, and keeps the file that it replaces until then in case the machine stops.
        """
        previous = None
        if not hurried:
            self.sync()
        with self._writing():
            if self._team.is_root:
                if hurried:
                    with suppress(OSError):
                        os.link(self._final, name := f"{self._final}.previous")
                        previous = name
                self._current.replace(self._final)
        self._current = self._final
        if hurried:
            self.sync()
        if self._team.is_root:
            sync_folder(self._final.parent)
        if previous:
            with suppress(OSError):
                os.unlink(previous)

    def close(self) -> None:
        """Not collective."""
        if self._current != self._final:
            self._abandon()
