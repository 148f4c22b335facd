"""Finds the position on a dimension that `select` or `index` asks for."""

from typing import Any

import numpy as np

from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.times import time_axis_of
from hoc_petsc.data.cf.variables import Variable, as_decimals, find
from hoc_petsc.errors import InputError


def listed(values: Any) -> str:
    words = [f"{each:.10g}" if isinstance(each, float) else str(each) for each in values]
    return ", ".join(words if len(words) <= 12 else [*words[:8], "...", *words[-2:]])


def indexed(dimension: str, size: int, position: int) -> int:
    if not -size <= position < size:
        raise InputError(f"index: {dimension} has positions 0 to {size - 1}, not {position}")
    return int(position) % size


def selected(dimension: str, coordinate: Variable | None, value: Any) -> tuple[int, str]:
    """The position, and the value there."""
    if coordinate is None:
        raise InputError(
            f"select: {dimension} has no coordinate: use index = {{ {dimension} = 0 }}"
        )
    stored = np.ma.ravel(coordinate.whole())
    if date := dates.date_of(value):
        time_axis = time_axis_of(coordinate)
        if time_axis.origin is None:
            raise InputError(f"select: {dimension} has no dates")
        names = [time_axis.label(frame) for frame in range(len(stored))]
        matches = np.abs(time_axis.seconds - dates.seconds_since(time_axis.origin, date)) < 0.5
    elif coordinate.is_numeric:
        numbers = as_decimals(stored)
        names, matches = [f"{each:.10g}" for each in numbers], _near(numbers, value)
    else:
        names = [str(each).strip() for each in stored.tolist()]
        matches = np.array(names) == find(str(value), names)
    if matches.sum() != 1:
        units = "" if date else f" {coordinate.units}".rstrip()
        raise InputError(f"select: {dimension} has no value {value}; it has {listed(names)}{units}")
    return int(matches.argmax()), names[matches.argmax()]


def _near(numbers: Any, value: Any) -> Any:
    """Which are the value, or else round to it: an ocean product's top level is at 0.494 m."""
    try:
        wanted = float(value)
    except (TypeError, ValueError):
        return np.zeros(len(numbers), bool)
    if (equal := np.abs(numbers - wanted) <= 1e-7 * abs(wanted)).any():
        return equal
    decimals = len(np.format_float_positional(wanted, trim="-").partition(".")[2])
    return np.abs(numbers - wanted) < 0.5 * 10.0**-decimals
