"""Numbers such as -9999, which loggers and models write for a gap without saying so."""

import math
from collections.abc import Iterator, Sequence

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


class Sentinels:
    """Those of one variable in one file. `places` are its layout's.

    Whether one is far from the rest is judged on the whole variable, so that all ranks agree.
    That is read only if a block holds one of the usual numbers.
    """

    def __init__(self, places: Sequence[int | str]):
        self._places = places
        self._range: tuple[float, float] | None = None

    def blank(self, values: Array, variable: Variable) -> set[float]:
        """Turn those among the values into NaN, and return which they were."""
        usual = _as_usual(values)
        found = set(np.unique(usual[usual != 0]).tolist())
        if found and self._range is None:
            self._range = self._range_of_the_rest(variable)
        far = {each for each in found if self._range and _is_far(each, *self._range)}
        values[np.isin(usual, list(far))] = np.nan
        return far

    def _range_of_the_rest(self, variable: Variable) -> tuple[float, float]:
        lowest, highest = math.inf, -math.inf
        for values in self._slabs(variable):
            rest = values[np.isfinite(values) & (_as_usual(values) == 0)]
            lowest, highest = rest.min(initial=lowest), rest.max(initial=highest)
        return lowest, highest

    def _slabs(self, variable: Variable) -> Iterator[Array]:
        index = [slice(None) if isinstance(each, str) else each for each in self._places]
        free = [at for at, each in enumerate(self._places) if isinstance(each, str)]
        if not free:
            return
        first, *others = free
        step = max(_VALUES_AT_ONCE // math.prod(variable.shape[at] for at in others), 1)
        for start in range(0, variable.shape[first], step):
            index[first] = slice(start, start + step)
            yield variable.numbers(tuple(index))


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
