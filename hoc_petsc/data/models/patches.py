"""Rectangles of a model's cells, and the differences and means that are taken across them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array

# How many cells on each side a derivative, and a value on a face, may use.
DERIVATIVE_REACH = 4
FACE_REACH = 3
# A rule is the offset of its first point, and its weights. Each list begins with the best.
Rule = tuple[int, Sequence[float]]
_SKEWED = np.array([-3, -10, 18, -6, 1]) / 12
_ONE_SIDED = np.array([-25, 48, -36, 16, -3]) / 12
_FOURTH_ORDER_DERIVATIVES = [
    (-2, (np.array([1, -8, 0, 8, -1]) / 12).tolist()),
    (-1, _SKEWED.tolist()),
    (-3, (-_SKEWED[::-1]).tolist()),
    (0, _ONE_SIDED.tolist()),
    (-4, (-_ONE_SIDED[::-1]).tolist()),
]
_PLAIN_DERIVATIVES = [(-1, [-0.5, 0, 0.5]), (0, [-1.0, 1]), (-1, [-1.0, 1])]
# Offsets count from the cell above the face.
_FACE_VALUES = [
    (-2, [-1 / 16, 9 / 16, 9 / 16, -1 / 16]),
    (-1, [5 / 16, 15 / 16, -5 / 16, 1 / 16]),
    (-3, [1 / 16, -5 / 16, 15 / 16, 5 / 16]),
    (-1, [0.5, 0.5]),
    (0, [1.5, -0.5]),
    (-2, [-0.5, 1.5]),
    (0, [1.0]),
    (-1, [1.0]),
]
# Where the two kinds of derivative differ by more than this part of a step, the spacing jumps, and
# the long rules overshoot. Cells that grow steadily by a fifth each stay within it, at an edge too.
_ROUGH = 0.12


class Patch(NamedTuple):
    """Rows and columns as the file counts them. They may reach past its edges.

    On a grid that circles the globe, the columns repeat after `period`.
    """

    rows: range
    columns: range
    period: int = 0

    def wider(self, cells: int) -> "Patch":
        rows, columns = (range(each.start - cells, each.stop + cells) for each in self[:2])
        return Patch(rows, columns, self.period)

    def shifted(self, axis: int, start: int, stop: int) -> "Patch":
        """With its two ends moved along the columns (axis 0) or the rows."""
        own = self.rows if axis else self.columns
        moved = range(own.start + start, own.stop + stop)
        return self._replace(rows=moved) if axis else self._replace(columns=moved)

    def indices(self, shape: Sequence[int]) -> tuple[Array, Array]:
        """Past an edge, those of the edge."""
        rows, columns = self._counted()
        return rows.clip(0, shape[-2] - 1), columns.clip(0, shape[-1] - 1)

    def within(self, shape: Sequence[int]) -> Array:
        rows, columns = map(np.equal, self._counted(), self.indices(shape))
        return rows[:, None] & columns

    def _counted(self) -> tuple[Array, Array]:
        rows, columns = np.array(self.rows), np.array(self.columns)
        return rows, columns % self.period if self.period else columns


def derivative(points: Array, axis: int) -> Array:
    """Of [component, row, column] by the index, without the margin of DERIVATIVE_REACH."""
    plain, fourth = (
        _by_first_rule(points, rules, axis, DERIVATIVE_REACH, 0)
        for rules in (_PLAIN_DERIVATIVES, _FOURTH_ORDER_DERIVATIVES)
    )
    near = [_moved(points, axis, offset, DERIVATIVE_REACH, 0) for offset in range(-2, 3)]
    shortest = np.fmin.reduce(np.linalg.norm(np.diff(near, axis=0), axis=1))
    is_smooth = np.linalg.norm(fourth - plain, axis=0) <= _ROUGH * shortest
    return np.where(is_smooth, fourth, plain)


def on_faces(centres: Array, axis: int) -> Array:
    """From the centres that are not NaN, without the margin of FACE_REACH."""
    return _by_first_rule(centres, _FACE_VALUES, axis, FACE_REACH, 1)


def beside_faces(cells: Array, axis: int) -> tuple[Array, Array]:
    """The cells below and above each face, from cells with a margin of one."""
    return _moved(cells, axis, -1, 1, 1), _moved(cells, axis, 0, 1, 1)


def _by_first_rule(
    values: Array, rules: Sequence[Rule], axis: int, margin: int, more: int
) -> Array:
    """At each place, the first rule that meets no NaN."""
    result = np.full_like(_moved(values, axis, 0, margin, more), np.nan)
    for first, weights in rules:
        if not (wanting := np.isnan(result)).any():
            break
        result[wanting] = sum(
            weight * _moved(values, axis, offset, margin, more)[wanting]
            for offset, weight in enumerate(weights, first)
        )
    return result


def _moved(values: Array, axis: int, offset: int, margin: int, more: int) -> Array:
    index = [slice(margin, size - margin) for size in values.shape[-2:]]
    own = index[1 - axis]
    index[1 - axis] = slice(own.start + offset, own.stop + offset + more)
    return values[..., index[0], index[1]]
