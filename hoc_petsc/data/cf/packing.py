"""What stored numbers stand for, by CF's sections 2.2, 2.5.1 and 8.1 and the NetCDF guide.

Neither netCDF4 nor xarray follows them for every mixture of signs, fill values and limits.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array

# Files that are nearly CF's name their fill values otherwise.
_FILLS = ("_fillvalue", "missing_value", "fillvalue", "fill_value", "missing", "missingvalue")
# Flags are codes at the ends of an integer type, such as 251 to 255, or else far-off numbers.
_LAST_CODES = 16
_FAR = 10


class Limit(NamedTuple):
    """One end of a valid range, unpacked. Past it and within `near` lie data, rather than flags."""

    attribute: str
    value: float
    is_upper: bool
    near: tuple[float, float]

    def excludes(self, values: Array) -> Array:
        return values > self.value if self.is_upper else values < self.value


class Packing:
    """Of a variable of numbers. The names of its attributes are in lower case."""

    def __init__(self, dtype: Any, attributes: Mapping[str, Any]):
        self._attributes = attributes
        self._stored = self._meant = np.dtype(dtype).newbyteorder("=")
        self._is_integer = self._stored.kind in "iu"
        self._scale, self._offset = (
            [*self._numbers(key), default][0]
            for key, default in (("scale_factor", 1), ("add_offset", 0))
        )
        self._is_packed = self._scale != 1 or self._offset != 0
        if self._is_integer:
            self._meant = np.dtype(f"{'u' if self._is_unsigned() else 'i'}{self._stored.itemsize}")
        extremes = np.iinfo(self._meant) if self._is_integer else None
        self._extremes = (extremes.min, extremes.max) if extremes else (-math.inf, math.inf)
        self._fills = [self._fill(each) for key in _FILLS for each in self._numbers(key)]
        if "_fillvalue" not in attributes and self._stored.itemsize > 1:  # Bytes have no default.
            from netCDF4 import default_fillvals

            self._fills += filter(None, [default_fillvals.get(self._meant.str[1:])])

    def unpack(self, stored: Any) -> Any:
        """Masked at fill values."""
        values = np.asarray(stored).astype(self._meant, copy=False)
        gaps = np.zeros(values.shape, bool)
        with np.errstate(all="ignore"):
            for fill in self._fills:
                # A fill value may have been given in another precision than the data's.
                gaps |= values == fill if self._is_integer else np.isclose(values, fill, 1e-7, 0)
            if self._is_packed:
                in_floats = np.result_type(self._scale, self._offset).kind == "f"
                values = (values if in_floats else values.astype(float)) * self._scale
                values = values + self._offset
        return np.ma.masked_array(values, gaps)

    def limits(self) -> tuple[Limit, ...]:
        stated = self._stated_limits()
        lowest, highest = sorted(map(self._unpacked, self._extremes))
        # Limits are packed. Many files break that rule, and show it by the limits' type.
        unpacked = self._is_packed and self._is_integer
        for _, number, is_upper in stated:
            admits_any = number >= lowest if is_upper else number <= highest
            unpacked &= isinstance(number, np.floating) and bool(admits_any)
        ends = [
            (key, float(number), is_upper)
            if unpacked
            else (key, self._unpacked(self._as_meant(number)), is_upper == (self._scale > 0))
            for key, number, is_upper in stated
        ]
        reach = _FAR * max((abs(value) for _, value, _ in ends), default=0) or math.inf
        step = abs(float(self._scale)) * self._is_integer
        near = max(-reach, lowest + _LAST_CODES * step), min(reach, highest - _LAST_CODES * step)
        limits = []
        for key, value, is_upper in ends:
            round_off = step / 2 or 2e-7 * abs(value)
            limits.append(
                Limit(key, value + (round_off if is_upper else -round_off), is_upper, near)
            )
        return tuple(limits)

    def _numbers(self, key: str) -> list[Any]:
        found = []
        for item in np.ravel(self._attributes.get(key, [])):
            with suppress(ValueError, TypeError):  # Such as "none".
                found.append(item if isinstance(item, np.number) else np.float64(item))
        return found

    def _stated_limits(self) -> list[tuple[str, Any, bool]]:
        if len(pair := self._numbers("valid_range")) == 2:
            return [("valid_range", pair[0], False), ("valid_range", pair[1], True)]
        keys = "valid_min", "valid_max"
        return [(key, each, key == keys[1]) for key in keys for each in self._numbers(key)[:1]]

    def _is_unsigned(self) -> bool:
        """By its attribute, its type, or a valid range that only an unsigned type can hold."""
        if (said := str(self._attributes.get("_unsigned", "")).strip().lower()) in (
            "true",
            "false",
        ):
            return said == "true"
        ends = [int(n) for _, n, _ in self._stated_limits() if isinstance(n, np.integer)]
        if self._stored.kind == "u" or len(ends) < 2 or ends[0] < 0:
            return self._stored.kind == "u"
        codes = 256**self._stored.itemsize
        return ends[1] < 0 or codes // 2 <= ends[1] < codes

    def _as_meant(self, number: Any) -> Any:
        """Attributes are stored as the data are, so in unsigned bytes -1 is 255."""
        if self._is_integer and float(number).is_integer():
            stored = np.iinfo(self._stored)
            if stored.min <= int(number) <= stored.max:
                return np.array(int(number), self._stored).astype(self._meant).item()
        return number.item()

    def _unpacked(self, number: float) -> float:
        return number * float(self._scale) + float(self._offset)

    def _fill(self, number: Any) -> Any:
        """One that no stored integer can equal was meant for the unpacked values."""
        fill = self._as_meant(number)
        can_be_stored = float(fill).is_integer() and self._extremes[0] <= fill <= self._extremes[1]
        if self._is_integer and self._is_packed and not can_be_stored:
            return np.round((fill - float(self._offset)) / float(self._scale))
        return fill
