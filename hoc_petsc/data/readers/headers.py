"""While a problem is read, each NetCDF file's header is read once, by one rank, and kept."""

import functools
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from hoc_petsc.data.cf.variables import Variable
from hoc_petsc.data.readers import netcdf
from hoc_petsc.data.readers.sharing import once, ranks_in_step, shared_out

# The values of lines up to this long come with a header: coordinates, times and constants.
_LONGEST_LINE = 2**16

# A variable's name, and all else of it as _entry() pickles it.
_KeptVariable = tuple[str, bytes]
# Reads from a file, by a variable's name and an index.
Reader = Callable[[Path, str, tuple[Any, ...]], Any]


class _KeptHeader(NamedTuple):
    version: tuple[int, int]
    attributes: bytes
    entries: tuple[_KeptVariable, ...]


class _Shelf:
    """Most of a header is the same in each file of a series, and is kept and sent only once."""

    def __init__(self) -> None:
        self.headers: dict[Path, _KeptHeader | None] = {}
        self._entries: dict[_KeptVariable, _KeptVariable] = {}

    def joined(self, first: list[Any], second: list[Any]) -> list[Any]:
        def shared(header: _KeptHeader) -> _KeptHeader:
            entries = tuple(self._entries.setdefault(each, each) for each in header.entries)
            return header._replace(entries=entries)

        return first + [each and shared(each) for each in second]


_SHELF: ContextVar[_Shelf | None] = ContextVar("shelf", default=None)


@contextmanager
def keeping_headers() -> Iterator[None]:
    token = _SHELF.set(_Shelf())
    try:
        yield
    finally:
        _SHELF.reset(token)


def _entry(variable: Variable) -> _KeptVariable:
    is_short = len(variable.shape) < 2 and max(variable.shape, default=0) <= _LONGEST_LINE
    values = None
    if is_short and variable.dtype != object:
        whole = variable.whole()
        values = whole if hasattr(whole, "shape") else None
    chunks = variable.chunks and variable.chunks.shape
    bare = variable._replace(read=id, chunks=None)
    return variable.name, pickle.dumps((bare, chunks, values))


def _read_header(path: Path) -> list[_KeptHeader | None]:
    """None for another format, or a file with a fault: that shows when it is opened as usual."""
    with suppress(Exception):
        with path.open("rb", buffering=0) as file:
            if not file.read(6).startswith(netcdf.STARTS):
                return [None]
        with netcdf.open_netcdf(path) as dataset:
            entries = tuple(map(_entry, dataset.values()))
            return [_KeptHeader(dataset.version, pickle.dumps(dataset.attributes), entries)]
    return [None]


def learn_headers(stores: Sequence[Any]) -> None:
    """Before going through files, so that the ranks read their headers at the same time."""
    if not (shelf := _SHELF.get()) or len(stores) == ranks_in_step() == 1:
        return
    paths = [each for each in stores if isinstance(each, Path) and each not in shelf.headers]
    if paths:
        headers = shared_out(("headers", paths), paths, _read_header, shelf.joined)
        shelf.headers |= zip(paths, headers, strict=True)


def is_kept(path: Path) -> bool:
    shelf = _SHELF.get()
    return bool(shelf and shelf.headers.get(path))


class KeptContents(Mapping[str, Variable]):
    """Of a file that is_kept(). It is opened only for values that its header does not have."""

    def __init__(self, path: Path, read: Reader):
        shelf = _SHELF.get()
        assert shelf and (header := shelf.headers[path])
        self._path, self._read, self._header = path, read, header
        self._entries = dict(header.entries)
        self._seen: dict[str, Variable] = {}

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(pickle.loads(self._header.attributes))

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, name: str) -> Variable:
        if name not in self._seen:
            variable, chunks, values = pickle.loads(self._entries[name])
            self._seen[name] = variable._replace(
                read=functools.partial(self._values, name, values),
                chunks=netcdf.chunks_of(self._path, self._header.version, variable, chunks),
            )
        return self._seen[name]

    def _values(self, name: str, kept: Any, index: tuple[Any, ...]) -> Any:
        if kept is not None:
            return kept[index or ...]
        return once((self._path, name, index), lambda: self._read(self._path, name, index))
