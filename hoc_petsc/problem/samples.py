"""Quantities given by their values at the nodes: arrays, and .npy, NetCDF and CSV files."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array, Index
from hoc_petsc.errors import InputError, suggest
from hoc_petsc.problem.classic_netcdf import least_size
from hoc_petsc.problem.csv_files import CsvGrid
from hoc_petsc.problem.quantities import Inputs, Quantity

_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class Samples(Quantity):
    """Values on a grid of `shape`, indexed [z, y, x], read a piece at a time.

    In a NetCDF file it is `variable`; failing that `usual_name`, or the only candidate.
    """

    def __init__(
        self,
        label: str,
        source: Path | Array,
        shape: tuple[int, ...],
        variable: str | None = None,
        usual_name: str = "",
    ):
        self.label = label
        self.variables = frozenset(AXIS_NAMES[: len(shape)])
        self._source = source
        self._shape = shape
        self._variable = variable
        self._usual_name = usual_name
        self._strides = (1,) * len(shape)

    @property
    def has_data(self) -> bool:
        return True

    def thin_from(self, shape: tuple[int, ...], strides: tuple[int, ...]) -> None:
        """The data are for a finer grid, of this shape: take every so many of its nodes."""
        self._shape, self._strides = shape, strides

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        raise TypeError("samples have values only at nodes: use read()")

    def signature(self, probes: Inputs) -> str:
        if not isinstance(self._source, Path):
            return hashlib.sha256(np.ascontiguousarray(self._source, float).data).hexdigest()
        with self._source.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() + (self._variable or "")

    def read(self, index: Index) -> Array:
        """The part of the grid at a [z, y, x] index."""
        origin = f"{self._source}: " if isinstance(self._source, Path) else ""
        try:
            with self._open() as stored:
                if tuple(stored.shape) != self._shape:
                    order = ", ".join(reversed(AXIS_NAMES[: len(self._shape)]))
                    raise InputError(
                        f"the data have shape {tuple(stored.shape)}, but the grid has shape "
                        f"{self._shape}, indexed [{order}] (an axis of N cells has N nodes if "
                        "it is periodic, else N + 1)"
                    )
                if np.dtype(stored.dtype).kind not in "biuf":
                    raise InputError(f"the data must be real numbers, not {stored.dtype}")
                return np.array(self._part_of(stored, index), float, order="C", ndmin=3)
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"{self.label}: {origin}cannot be read: {cause}") from None
        except (ValueError, RuntimeError, EOFError) as error:
            raise InputError(f"{self.label}: {origin}{error}") from None

    def _part_of(self, stored: Any, index: Index) -> Array:
        parts = zip(index[-len(self._shape) :], self._shape, self._strides, strict=True)
        spans = [range(0, size, stride)[part] for part, size, stride in parts]
        block = stored[tuple(slice(span[0], span[-1] + 1) for span in spans)]
        return block[tuple(slice(None, None, stride) for stride in self._strides)]

    @contextmanager
    def _open(self) -> Iterator[Any]:
        if not isinstance(self._source, Path):
            yield self._source
            return
        with self._source.open("rb") as file:
            start = file.read(6)
        if start.startswith(_NETCDF_STARTS):
            import netCDF4

            with netCDF4.Dataset(self._source.resolve()) as dataset:
                # The library reads the missing end of a classic file as zeros.
                if start.startswith(b"CDF") and self._source.stat().st_size < least_size(dataset):
                    raise InputError("the file is truncated")
                yield _NetcdfGrid(dataset, self._find_variable(dataset), len(self._shape))
        elif self._variable:
            raise InputError("'variable' applies only to NetCDF files")
        elif start == b"\x93NUMPY":
            try:
                stored = np.load(self._source, mmap_mode="r", allow_pickle=False)
            except ValueError as error:
                raise InputError(f"it is truncated, or not an array of numbers ({error})") from None
            yield stored
        elif self._source.suffix.lower() in (".npy", ".nc") or start.startswith(b"PK"):
            raise InputError("it is not a .npy, NetCDF or CSV file")
        else:
            yield CsvGrid(self._source, self._shape)

    def _find_variable(self, dataset: Any) -> Any:
        candidates = [
            name
            for name, variable in dataset.variables.items()
            if name not in dataset.dimensions and variable.ndim >= len(self._shape)
        ]
        name = self._variable or (candidates[0] if len(candidates) == 1 else self._usual_name)
        if name in dataset.variables:
            return dataset[name]
        if self._variable:
            raise InputError(f"it has no variable '{name}'; {suggest(name, candidates)}")
        raise InputError(f'say which variable to read, with variable = "...": it has {candidates}')


class _NetcdfGrid:
    """A variable in [z, y, x] order with rising coordinates, at its last time if it has times."""

    def __init__(self, dataset: Any, variable: Any, dimensions: int):
        self._variable = variable
        self.dtype = variable.dtype
        names = list(variable.dimensions)
        has_time = len(names) == dimensions + 1 and (
            names[0].lower() in ("time", "t") or dataset.dimensions[names[0]].isunlimited()
        )
        self._frame = (variable.shape[0] - 1,) if has_time else ()
        names = names[has_time:]
        self._order = list(range(len(names)))
        if sorted(name.lower() for name in names) == list(AXIS_NAMES[:dimensions]):
            self._order.sort(key=lambda position: names[position].lower(), reverse=True)
        self.shape = tuple(variable.shape[has_time + position] for position in self._order)
        self._falling = [
            name in dataset.variables and dataset[name][0] > dataset[name][-1]
            for name in (names[position] for position in self._order)
        ]

    def __getitem__(self, index: Index) -> Array:
        stored = list(index)
        for part, position, size, falling in zip(
            index, self._order, self.shape, self._falling, strict=True
        ):
            start, stop, _ = part.indices(size)
            stored[position] = slice(size - stop, size - start) if falling else part
        values = np.ma.filled(self._variable[(*self._frame, *stored)].astype(float), np.nan)
        flipped = [position for position, falling in enumerate(self._falling) if falling]
        return np.flip(values.transpose(self._order), tuple(flipped))
