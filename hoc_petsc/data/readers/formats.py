"""Opens a file of any format that we read, or an array."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.readers import netcdf
from hoc_petsc.data.readers.ascii_rasters import ascii_raster
from hoc_petsc.data.readers.extras import opener_of
from hoc_petsc.data.readers.headers import KeptContents, is_kept, learn_headers
from hoc_petsc.data.readers.labelled_arrays import labelled_contents
from hoc_petsc.data.readers.large_chunks import Fetched, Part, can_fetch
from hoc_petsc.data.readers.tables.column_tables import column_table
from hoc_petsc.data.readers.tables.grid_tables import grid_table
from hoc_petsc.data.request import Request, is_labelled, name_of
from hoc_petsc.errors import InputError

_OTHER_FORMATS = {
    b"\x1f\x8b": "it is compressed: unpack it",
    b"\xd0\xcf\x11\xe0": "it is a workbook: save the sheet as CSV",
    b"PK\x03\x04": "it is not a .npy, NetCDF or CSV file: unpack it, or save the sheet as CSV",
}
_HELD: ContextVar[tuple[ExitStack, dict[Path, Dataset]] | None] = ContextVar("held", default=None)
_MOST_HELD = 8


@contextmanager
def reading(store: Any) -> Iterator[None]:
    """Whatever goes wrong with a store becomes an InputError that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{name_of(store)}: cannot be read: {error.strerror or error}") from None
    except (ValueError, RuntimeError, EOFError, IndexError, KeyError) as error:
        cause = error if isinstance(error, InputError) else f"cannot be read: {error}"
        raise InputError(f"{name_of(store)}: {cause}") from None


def format_of(store: Any) -> str:
    """ "netcdf" for all that has named dimensions, or else "array" or "text"."""
    if not isinstance(store, Path):
        return "netcdf" if is_labelled(store) else "array"
    if is_kept(store) or opener_of(store):
        return "netcdf"
    with store.open("rb") as file:
        start = file.read(6)
    if start.startswith(netcdf.STARTS):
        return "netcdf"
    if start == b"\x93NUMPY":
        return "array"
    for mark, reason in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(reason)
    if store.suffix.lower() in (".npy", ".nc", ".nc4"):
        raise InputError("it is not a .npy, NetCDF or CSV file")
    return "text"


@contextmanager
def opened(store: Any, request: Request, nodes: tuple[int, ...] = ()) -> Iterator[Dataset]:
    """`nodes` is the run's shape, which a bare grid of numbers in a text needs."""
    learn_headers([store])
    form = format_of(store)
    if isinstance(store, Path) and is_kept(store):
        yield KeptContents(store, _read_now)
    elif form == "netcdf" and isinstance(store, Path):
        with _named_contents(store) as dataset:
            yield dataset
    elif form == "netcdf":
        yield labelled_contents(store)
    elif form == "text" and (raster := ascii_raster(store)):
        yield raster
    elif form == "text" and (table := column_table(store, request, nodes)) is not None:
        yield table
    elif request.variable and form == "text":
        raise InputError("it has no header with rows of values under it, which 'variable' needs")
    elif request.variable:
        raise InputError("'variable' applies only to NetCDF files and tables")
    else:
        values = grid_table(store, nodes) if form == "text" else _array(store)
        if 0 in values.shape and not nodes:
            raise InputError("it has no values")
        dimensions = [f"dimension_{number}" for number in range(len(values.shape))]
        yield {"values": Variable.of("values", dimensions, values, _bare=True)}


@contextmanager
def holding_open() -> Iterator[None]:
    """Within it, the first few files that are opened stay open: opening costs more than reading."""
    if _HELD.get():
        yield
        return
    with ExitStack() as stack:
        stack.callback(_HELD.reset, _HELD.set((stack, {})))
        yield


def reopening(store: Any, request: Request, variable: Variable) -> Variable:
    """One that outlives opened(). It keeps the last parts that other ranks have read for it."""
    fetched = Fetched()

    def read(index: tuple[Any, ...]) -> Any:
        if variable.chunks:
            if can_fetch() and fetched.lacks(part := Part.at(variable.chunks, index)):
                fetched.keep_only(latest := fetched.labels[-1:])
                fetched.fetch([(sum(latest) + 1, part)])
            if (values := fetched.find(variable.chunks, index)) is not None:
                return values
        with reading(store), opened(store, request) as dataset:
            return dataset[variable.name].read(index)

    variable = variable._replace(read=read)  # Nothing keeps hold of the open file.
    return variable


def _read_now(path: Path, name: str, index: tuple[Any, ...]) -> Any:
    with _named_contents(path) as dataset:
        return dataset[name].read(index)


def _named_contents(path: Path) -> AbstractContextManager[Dataset]:
    stack, held = _HELD.get() or (None, {})
    if path not in held:
        contents = (opener_of(path) or netcdf.open_netcdf)(path)
        if stack is None or len(held) == _MOST_HELD:
            return contents
        held[path] = stack.enter_context(contents)
    return nullcontext(held[path])


def _array(store: Any) -> Any:
    if not isinstance(store, Path):
        return store
    try:
        return np.load(store, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise InputError(f"it is truncated, or not an array of numbers ({error})") from None
