"""The header of a classic NetCDF file, by the grammar in the format's specification.

The NetCDF library neither tells where a variable lies nor leaves room where it is asked to. Both
are needed for many ranks to write one file, and for a restart to go on in place.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO, TypeVar

import numpy as np

Entry = TypeVar("Entry")

_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TEXT, _TYPES = 2, {"i4": 4, "f4": 5, "f8": 6}
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
# The 64-bit offset form, which more readers open, holds at most this in a variable or a record's.
_MOST_BYTES = 2**32 - 4


@dataclass
class ClassicVariable:
    dimensions: tuple[str, ...]
    attributes: dict[str, Any] = field(default_factory=dict)
    type: str = "f8"
    begin: int = 0


@dataclass
class ClassicHeader:
    """The first dimension is the unlimited one, and its length is the number of records."""

    dimensions: dict[str, int]
    attributes: dict[str, Any]
    variables: dict[str, ClassicVariable]

    def is_record(self, name: str) -> bool:
        return self.variables[name].dimensions[:1] == (next(iter(self.dimensions)),)

    def bytes_of(self, name: str) -> int:
        """Of a variable, or of one record of it."""
        variable = self.variables[name]
        lengths = [self.dimensions[each] for each in variable.dimensions[self.is_record(name) :]]
        return math.prod(lengths) * np.dtype(variable.type).itemsize

    @property
    def version(self) -> int:
        return 2 if max(map(self.bytes_of, self.variables)) <= _MOST_BYTES else 5

    def encode(self) -> bytes:
        return _Encoder(self).whole()

    def encode_lengths(self) -> bytes:
        """The first bytes, as far as the last dimension's length."""
        return _Encoder(self).lengths()


class _Encoder:
    def __init__(self, header: ClassicHeader):
        self._header, self._version = header, header.version

    def _count(self, number: int) -> bytes:
        return number.to_bytes(8 if self._version == 5 else 4)

    def _values(self, count: int, content: bytes) -> bytes:
        return self._count(count) + content + bytes(-len(content) % 4)

    def _text(self, text: str) -> bytes:
        content = text.encode(errors="backslashreplace")
        return self._values(len(content), content)

    def _list(self, tag: int, items: Mapping[str, bytes]) -> bytes:
        named = (self._text(name) + item for name, item in items.items())
        return (tag if items else 0).to_bytes(4) + self._count(len(items)) + b"".join(named)

    def _attribute(self, value: Any) -> bytes:
        if isinstance(value, str):
            return _TEXT.to_bytes(4) + self._text(value)
        values = np.asarray(value)
        kind = values.dtype.str[1:]
        content = values.astype(f">{kind}").tobytes()
        return _TYPES[kind].to_bytes(4) + self._values(values.size, content)

    def _attributes(self, attributes: Mapping[str, Any]) -> bytes:
        return self._list(_ATTRIBUTES, {k: self._attribute(v) for k, v in attributes.items()})

    def _variable(self, name: str) -> bytes:
        variable, order = self._header.variables[name], list(self._header.dimensions)
        places = b"".join(self._count(order.index(each)) for each in variable.dimensions)
        return (
            self._values(len(variable.dimensions), places)
            + self._attributes(variable.attributes)
            + _TYPES[variable.type].to_bytes(4)
            + self._count(self._header.bytes_of(name))
            + variable.begin.to_bytes(8)
        )

    def lengths(self) -> bytes:
        lengths = {name: self._count(length) for name, length in self._header.dimensions.items()}
        unlimited = next(iter(lengths))
        start = b"CDF" + bytes([self._version]) + lengths[unlimited]
        return start + self._list(_DIMENSIONS, lengths | {unlimited: self._count(0)})

    def whole(self) -> bytes:
        variables = {name: self._variable(name) for name in self._header.variables}
        attributes = self._attributes(self._header.attributes)
        return self.lengths() + attributes + self._list(_VARIABLES, variables)


def read_beginnings(file: BinaryIO) -> dict[str, int]:
    """Where each variable begins, in a file that the NetCDF library opens. Empty for HDF5."""
    magic = file.read(4)
    if magic[:3] != b"CDF":
        return {}

    def number(width: int = 8 if magic[3] == 5 else 4) -> int:
        return int.from_bytes(file.read(width))

    def values(size: int) -> bytes:
        size *= number()
        return file.read(size + -size % 4)[:size]

    def listed(item: Callable[[], Entry]) -> dict[str, Entry]:
        number(4)
        return {values(1).decode(errors="replace"): item() for _ in range(number())}

    def attribute() -> bytes:
        return values(_TYPE_BYTES[number(4)])

    def variable() -> int:
        for _ in range(number()):
            number()
        listed(attribute), number(4), number()
        return number(4 if magic[3] == 1 else 8)

    number(), listed(number), listed(attribute)
    return listed(variable)
