"""Lets every rank write its own block of an array into one file, and read it back."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.team import Team

# Open MPI builds other names from a file's, in buffers of 256 bytes.
_LONGEST_PATH = 160


def write_at(descriptor: int, offset: int, content: bytes | Array) -> None:
    """All of it: one call may write less."""
    rest = memoryview(content) if isinstance(content, bytes) else content.ravel().view("u1").data
    while len(rest):
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def _read_at(descriptor: int, offset: int, out: Array) -> None:
    rest = out.reshape(-1).view("u1").data
    while len(rest):
        if not (count := os.preadv(descriptor, [rest], offset)):
            raise OSError(0, "it ends too soon")
        rest, offset = rest[count:], offset + count


def create(team: Team, path: Path) -> None:
    """An empty file, on this rank alone. Only MPI's making of it heeds the hints on striping."""
    path.unlink(missing_ok=True)
    if team.size > 1:
        from mpi4py import MPI

        # If it fails, the plain attempt says why.
        with suppress(MPI.Exception), _plain_name(path) as name:
            MPI.File.Open(MPI.COMM_SELF, name, MPI.MODE_CREATE | MPI.MODE_WRONLY).Close()
    if not path.exists():
        path.touch()


def is_seen_by_all(team: Team, path: Path, start: bytes, mode: str) -> bool:
    """Whether each rank can open the file that begins with these bytes on the first."""
    try:
        with path.open(mode, buffering=0) as file:
            missing = file.read(len(start)) != start
    except OSError:
        missing = True
    return not team.maximum(missing)


class SharedFile:
    """Arrays of the shape `whole`, of which this rank has the block that starts at `corner`.

    Methods are collective. They raise OSError only at the end, and only on the ranks that met it.
    Unless the file `is_shared`, all goes through the first rank.
    """

    def __init__(self, team: Team, whole: Sequence[int], corner: Sequence[int]):
        self._team, self._whole, self._corner = team, list(whole), list(corner)
        self.is_shared = True

    def write(self, path: Path, blocks: Iterable[tuple[int, Array]]) -> None:
        """Each block is contiguous, and comes with the offset of its whole array.

        One with fewer dimensions belongs to an array that has only the last of them.
        """
        if self._team.size > 1 and self.is_shared:
            with _plain_name(path) as name:
                self._move_collectively(name, blocks, is_reading=False)
            return
        failure = None
        for offset, own in blocks:
            for corner, block in self._blocks_on_root(own):
                try:
                    with path.open("r+b") as file:
                        for begin, run in self._runs(offset, corner, block):
                            write_at(file.fileno(), begin, run)
                except OSError as error:  # Go on receiving: the others are waiting.
                    failure = error
        if failure:
            raise failure

    def read(self, path: Path, offset: int, own: Array) -> None:
        """Fill a contiguous block, from the array at that offset."""
        team, failure = self._team, None
        if team.size > 1 and self.is_shared:
            with _plain_name(path.resolve()) as name:
                self._move_collectively(name, [(offset, own)], is_reading=True)
            return
        place = np.array([self._corner, own.shape])
        if not team.is_root:
            team.exchange([(place, 0, 0)], [(own.reshape(-1).view("u1"), 0, 1)])
            return
        for rank in range(team.size):
            team.exchange([], [(place, rank, 0)] * bool(rank))
            block = np.empty(place[1], own.dtype) if rank else own
            try:
                with path.open("rb") as file:
                    for begin, run in self._runs(offset, place[0].tolist(), block):
                        _read_at(file.fileno(), begin, run)
            except OSError as error:  # Go on sending: the others are waiting.
                failure = error
            team.exchange([(block.reshape(-1).view("u1"), rank, 1)] * bool(rank), [])
        if failure:
            raise failure

    def sync(self, path: Path) -> None:
        """Each machine has its own cache. MPI_File_sync may skip what an earlier open wrote."""
        if self.is_shared or self._team.is_root:
            with path.open("r+b") as file:
                os.fsync(file.fileno())

    def _move_collectively(
        self, name: str, blocks: Iterable[tuple[int, Array]], *, is_reading: bool
    ) -> None:
        from mpi4py import MPI

        failure, status = "", MPI.Status()
        mode = MPI.MODE_RDONLY if is_reading else MPI.MODE_RDWR
        try:
            file = MPI.File.Open(self._team.communicator, name, mode)
        except MPI.Exception as error:
            raise OSError(0, MPI.Get_error_string(error.Get_error_class())) from None
        # One call for each array. With less, the gaps would be read and written back.
        for offset, block in blocks:
            value = MPI.UINT64_T if block.itemsize == 8 else MPI.UINT32_T
            place = value.Dup()
            if block.size:
                place.Free()
                last = slice(-block.ndim, None)
                place = value.Create_subarray(self._whole[last], block.shape, self._corner[last])
            try:
                file.Set_view(offset, value, place.Commit())
                move = file.Read_all if is_reading else file.Write_all
                move([block.reshape(-1).view("u1"), block.size, value], status)
                if block.size and status.Get_count(value) != block.size:
                    failure = f"only a part was {'read' if is_reading else 'written'}"
            except MPI.Exception as error:
                failure = MPI.Get_error_string(error.Get_error_class())
            place.Free()
        try:
            file.Close()
        except MPI.Exception as error:
            failure = MPI.Get_error_string(error.Get_error_class())
        if failure:
            raise OSError(0, failure)

    def _blocks_on_root(self, own: Array) -> Iterator[tuple[Sequence[int], Array]]:
        """For a disk that only the first rank has: each rank's block in turn, and its corner."""
        team, corner = self._team, self._corner[-own.ndim :]
        place = np.array([corner, own.shape])
        if not team.is_root:
            # Wait to be asked, or MPI may buffer everyone's block on the first rank.
            team.exchange([], [(np.empty(1), 0, 0)])
            team.exchange([(place, 0, 0), (own.reshape(-1).view("u1"), 0, 1)], [])
            return
        yield corner, own
        for rank in range(1, team.size):
            team.exchange([(np.zeros(1), rank, 0)], [(place, rank, 0)])
            block = np.empty(place[1], own.dtype)
            team.exchange([], [(block.reshape(-1).view("u1"), rank, 1)])
            yield place[0].tolist(), block

    def _runs(
        self, offset: int, corner: Sequence[int], block: Array
    ) -> Iterator[tuple[int, Array]]:
        """The parts of a block that lie unbroken in the file, and where each begins."""
        whole = self._whole[-block.ndim :]
        steps = [block.itemsize * math.prod(whole[n + 1 :]) for n in range(block.ndim)]
        offset += sum(map(math.prod, zip(corner, steps, strict=True)))
        # The dimensions after the last one that is cut lie in one run of the file.
        outer = max((n for n in range(block.ndim) if block.shape[n] < whole[n]), default=0)
        for index in np.ndindex(block.shape[:outer]):
            yield offset + sum(map(math.prod, zip(index, steps, strict=False))), block[index]


@contextmanager
def _plain_name(path: Path) -> Iterator[str]:
    """MPI-IO reads what comes before a colon as a kind of file system. A link avoids that."""
    if ":" not in str(path) and len(os.fsencode(path)) <= _LONGEST_PATH and str(path).isascii():
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "frames").symlink_to(path)
        yield str(Path(folder, "frames"))
