"""Values that are no data: those beyond a valid range, infinities, and sentinels such as -9999."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.variables import Variable

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_OTHERS = (-99, -99.9, -99.99, -6999, -7999, -32767, -32768, 32767)
# Among them are the fill values of NetCDF and Surfer, and the largest in single precision.
_HUGE = (1e20, 1e30, 1e32, 1e34, 1e35, 1e36, 9.96921e36, 9.969e36, 9.97e36, 1e37, 1.70141e38,
         3.4e38, 3.402823e38)  # fmt: skip
_USUAL = np.sort([*_OTHERS, *(sign * each for each in _NINES + _HUGE for sign in (1, -1))])
# They are often stored in single precision, or printed to six digits.
_TOLERANCE = 1e-6
# How many times beyond all other values one must lie. A real count of atoms may well be 1e20.
_FAR, _FAR_IF_HUGE = 3, 1e6
_VALUES_AT_ONCE = 2**20


class Gaps:
    """Makes NaN of them, and remembers why, for one variable in some files.

    `marks` are the sentinels and infinities that it has met. `limits` has each attribute whose
    limit was passed, and whether by values that look like good data.
    """

    def __init__(self) -> None:
        self.marks: set[float] = set()
        self.limits: dict[str, bool] = defaultdict(bool)
        self._ranges: dict[int, tuple[float, float]] = {}

    def blank(self, values: Array, variable: Variable) -> None:
        for limit in variable.limits:
            if (outside := limit.excludes(values)).any():
                near = (limit.near[0] < values[outside]) & (values[outside] < limit.near[1])
                self.limits[limit.attribute] |= bool(near.any())
                values[outside] = np.nan
        infinite = np.isinf(values)
        self.marks |= set(values[infinite].tolist())
        values[infinite] = np.nan

    def blank_sentinels(
        self, values: Array, variable: Variable, file: int, places: Sequence[int | str]
    ) -> None:
        """One must lie far from the rest of the variable in that file, so that all ranks agree.

        The rest is read only if the values hold a usual sentinel. `places` are the layout's.
        """
        usual = _as_usual(values)
        for each in np.unique(usual[usual != 0]).tolist():
            if file not in self._ranges:
                self._ranges[file] = _range_of_the_rest(variable, places)
            if _is_far(each, *self._ranges[file]):
                self.marks.add(each)
                values[usual == each] = np.nan


def _range_of_the_rest(variable: Variable, places: Sequence[int | str]) -> tuple[float, float]:
    lowest, highest = math.inf, -math.inf
    index = [slice(None) if isinstance(each, str) else each for each in places]
    free = [at for at, each in enumerate(places) if isinstance(each, str)]
    step = max(_VALUES_AT_ONCE // math.prod(variable.shape[at] for at in free[1:]), 1)
    for start in range(0, variable.shape[free[0]], step) if free else ():
        index[free[0]] = slice(start, start + step)
        values = variable.numbers(tuple(index))
        rest = values[np.isfinite(values) & (_as_usual(values) == 0)]
        lowest, highest = rest.min(initial=lowest), rest.max(initial=highest)
    return lowest, highest


def _as_usual(values: Array) -> Array:
    """The usual sentinel that each value is, or else 0."""
    usual = np.zeros(values.shape)
    large = np.abs(values) > np.abs(_USUAL).min() - 1
    nearest = _USUAL[np.searchsorted((_USUAL[1:] + _USUAL[:-1]) / 2, values[large])]
    usual[large] = nearest * (np.abs(values[large] / nearest - 1) <= _TOLERANCE)
    return usual


def _is_far(sentinel: float, lowest: float, highest: float) -> bool:
    is_huge = abs(sentinel) >= min(_HUGE)
    if lowest > highest:  # There are no other values, and water's density may be 999 throughout.
        return sentinel < 0 or is_huge
    reach = -lowest if sentinel < 0 else max(-lowest, highest)
    return abs(sentinel) > (_FAR_IF_HUGE if is_huge else _FAR) * reach
