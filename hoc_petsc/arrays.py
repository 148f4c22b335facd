"""How arrays are laid out everywhere in the package.

Axes are numbered x = 0, y = 1, z = 2. Grid arrays always have three dimensions, indexed [z, y, x],
with length 1 along the axes that a problem lacks.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Index = tuple[slice, ...]
Item = TypeVar("Item")

AXIS_NAMES = ("x", "y", "z")
EVERYTHING = slice(None)
# The lines along x that the line solver sweeps at once.
LANES = 8
# In numbers.
_LINE, _PAGE, _STAGGER = 8, 512, 72
_arrays_made = itertools.count()


def array_order(per_axis: Sequence[Item], absent: Item) -> tuple[Item, Item, Item]:
    """Turn one item per axis into (z, y, x)."""
    x, y, z = (*per_axis, absent, absent)[:3]
    return z, y, x


def aligned_zeros(shape: Sequence[int], first: int = 0) -> Array:
    """Its element number `first` starts a cache line, so that fewer vector loads span two.

    Large arrays start at different places in a page, or a loop's would share a few cache sets.
    """
    size = math.prod(shape)
    period = _PAGE if size > _PAGE else _LINE
    memory = np.zeros(size + period)
    skipped = (_STAGGER * next(_arrays_made) - memory.ctypes.data // 8 - first) % period
    return memory[skipped : skipped + size].reshape(shape)


def along(axis: int, part: slice, rest: Index = (EVERYTHING,) * 3) -> Index:
    """The index `rest`, with `part` on one axis."""
    return (*rest[: 2 - axis], part, *rest[3 - axis :])


def layers(axis: int, side: int, count: int = 1) -> Index:
    """The outermost layers on the lower (0) or upper (1) side of an axis, from the outside in."""
    return along(axis, slice(-1, -count - 1, -1) if side else slice(0, count))


def oriented(values: Array, axis: int) -> Array:
    """A line of values, shaped to broadcast along an axis."""
    return values.reshape([-1 if dimension == 2 - axis else 1 for dimension in range(3)])


def outer_product(lines: Sequence[Array]) -> Array:
    """The grid array that is the product of one line of values per axis."""
    product = np.ones((1, 1, 1))
    for axis, line in enumerate(lines):
        product = product * oriented(line, axis)
    return product
