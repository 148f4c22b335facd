"""The one form in which every format offers its contents."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.packing import Limit, Packing
from hoc_petsc.errors import InputError


class Chunks(NamedTuple):
    """Of a variable of the shape `whole` that is stored in large chunks, in a file as it was."""

    path: Path
    version: tuple[int, int]
    name: str
    whole: tuple[int, ...]
    shape: tuple[int, ...]


class Variable(NamedTuple):
    """`read` takes a whole number or a slice for each dimension. Attribute names are lower case.

    It does not apply the `limits` of a valid range, as those of coordinates are often stale.
    """

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    attributes: Mapping[str, Any]
    read: Callable[[tuple[Any, ...]], Any]
    limits: tuple[Limit, ...] = ()
    chunks: Chunks | None = None

    @classmethod
    def of(cls, name: str, dimensions: Iterable[str], values: Any, **attributes: Any) -> "Variable":
        shape = tuple(values.shape)
        return cls(name, tuple(dimensions), shape, values.dtype, attributes, values.__getitem__)

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    @property
    def units(self) -> str:
        return self.text("units") or self.text("unit")

    @property
    def is_numeric(self) -> bool:
        return getattr(self.dtype, "kind", "O") in "biuf"

    def unpacked(self) -> "Variable":
        """For one that reads its numbers as they are stored."""
        if not self.is_numeric:
            return self
        packing = Packing(self.dtype, self.attributes)
        return self._replace(read=lambda at: packing.unpack(self.read(at)), limits=packing.limits())

    def whole(self) -> Any:
        return self.read((slice(None),) * len(self.shape))

    def numbers(self, index: tuple[Any, ...]) -> Array:
        """A copy in double precision, with NaN for each gap."""
        if not self.is_numeric:
            raise InputError(f"the data must be real numbers, not {self.dtype}")
        return np.array(np.ma.filled(np.ma.asarray(self.read(index), float), np.nan), order="C")


Dataset = Mapping[str, Variable]


def find(name: str, names: Iterable[str]) -> str | None:
    """The name as it is spelt among the others: letter case matters only where it must."""
    names = list(names)
    if name in names:
        return name
    alike = [each for each in names if each.casefold() == name.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def as_decimals(values: Any) -> Array:
    """Coordinates in double precision. The single-precision 0.1 becomes the 0.1 that was meant."""
    values = np.ma.asarray(values)
    if values.dtype == np.float32:
        return np.asarray(values.filled(np.nan).astype(str), float)
    return np.asarray(values.astype(float).filled(np.nan))
