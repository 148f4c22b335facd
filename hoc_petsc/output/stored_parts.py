"""Reads each rank's part of a result or a checkpoint, and no more of the file than that."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.shared_file import SharedFile, is_seen_by_all
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError
from hoc_petsc.output.stored import Stored, open_stored

# Enough of a header to tell one run's file from another's.
_START_BYTES = 2**12


class _Place(NamedTuple):
    """Of a variable in a classic file. `shape` leaves out the frames."""

    begin: int
    frame_bytes: int
    type: str
    shape: tuple[int, ...]


def _places(stored: Stored) -> dict[str, _Place]:
    """Without those that another program has packed, or moved to HDF5."""
    places = {}
    for name, begin in stored.beginnings.items():
        variable, has_frames = stored.dataset[name], name in stored.records
        if variable.dtype.kind == "f" and not {"scale_factor", "add_offset"} & {
            *variable.ncattrs()
        }:
            kind, shape = f">f{variable.dtype.itemsize}", variable.shape[has_frames:]
            places[name] = _Place(begin, stored.frame_bytes * has_frames, kind, shape)
    return places


class StoredParts:
    """Only the first rank reads the header. Methods are collective.

    The NetCDF library would read whole blocks of the disk for each short row of a part.
    """

    def __init__(self, team: Team, path: Path, kind: str):
        self._team, self._path, self._kind = team, path, kind
        header = None
        with team.together():
            if team.is_root:
                with open_stored(path, kind) as stored, path.open("rb") as file:
                    header = file.read(_START_BYTES), _places(stored)
        start, self._places = team.broadcast(header)
        self._is_shared = is_seen_by_all(team, path, start, "rb")

    def read(self, name: str, frame: int | None, index: Sequence[slice]) -> Array:
        """`frame` is None for a variable that has none."""
        damaged = InputError(f"{self._path}: the {self._kind} is truncated or damaged")
        if not (place := self._places.get(name)):
            with self._team.together(), open_stored(self._path, self._kind) as stored:
                try:
                    return stored.dataset[name][(*[frame] * (frame is not None), *index)]
                except (LookupError, RuntimeError):
                    raise damaged from None
        if len(place.shape) != len(index):
            raise damaged
        spans = [range(size)[part] for size, part in zip(place.shape, index, strict=True)]
        block = np.empty([len(each) for each in spans], place.type)
        shared = SharedFile(self._team, place.shape, [each.start for each in spans])
        shared.is_shared = self._is_shared
        with self._team.together():
            try:
                shared.read(self._path, place.begin + place.frame_bytes * (frame or 0), block)
            except OSError as error:
                raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        return block
