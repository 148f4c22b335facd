"""NetCDF files, classic or HDF5."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.data.cf.variables import Chunks, Variable
from hoc_petsc.errors import InputError

STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# The bytes of a count and of a file offset.
_WIDTHS = {"NETCDF3_CLASSIC": (4, 4), "NETCDF3_64BIT_OFFSET": (4, 8), "NETCDF3_64BIT_DATA": (8, 8)}
_TAG = 4
# The check reads every attribute, which takes longer than all else in a model's file.
_FOUND_WHOLE: set[tuple[int, ...]] = set()
# Values in a chunk. A smaller one is inflated in about the time that its file takes to open.
LARGE_CHUNK = 2**16


@contextmanager
def open_netcdf(path: Path) -> Iterator["_Contents"]:
    import netCDF4

    # An absolute path is never taken for a URL.
    with netCDF4.Dataset(path.resolve()) as file:
        # The library reads the missing end of a classic file as zeros.
        status = path.stat()
        version = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
        if file.data_model.startswith("NETCDF3") and version not in _FOUND_WHOLE:
            if status.st_size < _least_size(file):
                raise InputError("the file is truncated")
            _FOUND_WHOLE.add(version)
        yield _Contents(file, path, (status.st_size, status.st_mtime_ns))


def chunks_of(
    path: Path, version: tuple[int, int], variable: Variable, shape: Any
) -> Chunks | None:
    """`shape` is a chunk's, or the library's word for none."""
    if not isinstance(shape, list | tuple) or len(shape) < 2 or not variable.is_numeric:
        return None
    is_large = math.prod(shape) >= LARGE_CHUNK
    return Chunks(path, version, variable.name, variable.shape, tuple(shape)) if is_large else None


class _Contents(Mapping[str, Variable]):
    """A model's file may have hundreds of variables, so each is looked at only when asked for."""

    def __init__(self, file: Any, path: Path, version: tuple[int, int]):
        self._stored = dict(_walk(file))
        self._seen: dict[str, Variable] = {}
        self._file, self._path, self.version = file, path, version

    @property
    def attributes(self) -> dict[str, Any]:
        """The file's own."""
        return {key.lower(): self._file.getncattr(key) for key in self._file.ncattrs()}

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, name: str) -> Variable:
        if name not in self._seen:
            variable = _variable(name, stored := self._stored[name])
            chunks = chunks_of(self._path, self.version, variable, stored.chunking())
            self._seen[name] = variable._replace(chunks=chunks)
        return self._seen[name]


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, stored in group.variables.items():
        yield prefix + name, stored
    for name, inner in group.groups.items():
        yield from _walk(inner, f"{prefix}{name}/")


def _variable(name: str, stored: Any) -> Variable:
    import netCDF4

    attributes = {key.lower(): stored.getncattr(key) for key in stored.ncattrs()}
    dimensions, shape = tuple(stored.dimensions), tuple(stored.shape)
    if dimensions and stored.get_dims()[0].isunlimited():
        attributes["_unlimited"] = True
    if stored.dtype == "S1" and dimensions:
        stored.set_auto_chartostring(False)
        texts = np.asarray(netCDF4.chartostring(np.ma.filled(stored[:], b"")))
        return Variable(
            name, dimensions[:-1], shape[:-1], texts.dtype, attributes, texts.__getitem__
        )

    stored.set_auto_maskandscale(False)
    variable = Variable(name, dimensions, shape, stored.dtype, attributes, stored.__getitem__)
    return variable.unpacked() if isinstance(stored.datatype, np.dtype) else variable


def _least_size(dataset: Any) -> int:
    """Of a classic file, by the format's grammar, less the padding on which writers differ."""
    count, offset = _WIDTHS[dataset.data_model]

    def counted(content: Any) -> int:
        size = len(content) if isinstance(content, str | bytes) else np.asarray(content).nbytes
        return count + size + -size % 4

    def attributes(owner: Any) -> int:
        pairs = [(name, owner.getncattr(name)) for name in owner.ncattrs()]
        return _TAG + count + sum(counted(name) + _TAG + counted(value) for name, value in pairs)

    size = 3 * (_TAG + count) + attributes(dataset)
    size += sum(counted(name) + count for name in dataset.dimensions)
    for name, variable in dataset.variables.items():
        size += counted(name) + (2 + variable.ndim) * count + attributes(variable) + _TAG + offset
        size += variable.size * variable.dtype.itemsize
    return int(size)
