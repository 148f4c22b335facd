"""A piece's rows of a matrix, in CSR form: starts, columns and entries."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array, array_order
from hoc_petsc.engines.linear import MatrixWeights
from hoc_petsc.engines.operators import Stencil
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Piece
from hoc_petsc.kernels.rows import pack_rows

Rows = tuple[Array, Array, Array]
# Rows are made so many at a time, which stay in the cache until they are packed.
_ROWS_AT_ONCE = 16384


def weighted_rows(piece: Piece, weights: MatrixWeights, numbering: Array) -> Rows:
    """`numbering` is the column of each node and ghost."""
    arrays = [np.broadcast_to(each, piece.shape) for each in weights.values()]

    def write(slot: int, part: Sequence[slice], out: Array) -> None:
        out[...] = arrays[slot][array_order(part, slice(None))]

    return _packed(piece, list(weights), write, numbering)


def matrix_rows(piece: Piece, stencil: Stencil, numbering: Array) -> Rows:
    tables, dimensions = stencil.local_tables(piece), len(piece.axes)
    terms_at: dict[tuple[int, ...], list[int]] = {}
    for places in np.ndindex(*[3] * dimensions):
        for number, term in enumerate(stencil.terms):
            pairs = enumerate(places[::-1])
            if all(term[axis][:, at].any() if axis in term else at == 1 for axis, at in pairs):
                terms_at.setdefault(tuple(at - 1 for at in places[::-1]), []).append(number)
    offsets = list(terms_at)

    def write(slot: int, part: Sequence[slice], out: Array) -> None:
        out[...] = 0
        for number in terms_at[offsets[slot]]:
            weights = np.ones((1, 1, 1))
            for axis in stencil.terms[number]:
                line = tables[axis][number, part[axis], offsets[slot][axis] + 1]
                weights = weights * line.reshape(-1, *[1] * axis)
            if stencil.factors is not None:
                weights = weights * _beside(stencil.factors[number], part, offsets[slot])
            out += weights

    return _packed(piece, offsets, write, numbering)


def _beside(padded: Array, part: Sequence[slice], offset: Sequence[int]) -> Array:
    pairs = zip(part, offset, strict=False)
    shifted = [slice(GHOSTS + at + nodes.start, GHOSTS + at + nodes.stop) for nodes, at in pairs]
    return padded[array_order(shifted, slice(None))]


def _packed(
    piece: Piece,
    offsets: Sequence[Sequence[int]],
    write: Callable[[int, Sequence[slice], Array], None],
    numbering: Array,
) -> Rows:
    """`write` gives the weights at one of the offsets, for a part of the piece."""
    *others, last = piece.sizes
    layer, slots = math.prod(others), len(offsets)
    layers = min(max(_ROWS_AT_ONCE // layer, 1), last)
    starts = np.zeros(layer * last + 1, numbering.dtype)
    columns, entries = (np.empty(layer * last * slots, kind) for kind in (numbering.dtype, float))
    scratch = np.empty((2, slots * layers * layer))
    ends, found = np.empty(layers * layer, np.intp), np.empty(scratch.shape[1], np.intp)
    filled = 0
    for first in range(0, last, layers):
        stop = min(first + layers, last)
        part = [*(slice(0, size) for size in others), slice(first, stop)]
        rows, shape = (stop - first) * layer, array_order([*others, stop - first], 1)
        numbers, weights = (each[: slots * rows].reshape(slots, rows) for each in scratch)
        for slot, offset in enumerate(offsets):
            numbers[slot].reshape(shape)[...] = _beside(numbering, part, offset)
            write(slot, part, weights[slot].reshape(shape))
        count = pack_rows(numbers, weights, ends[:rows], found, entries[filled:])
        columns[filled : filled + count] = found[:count]
        starts[first * layer + 1 : stop * layer + 1] = filled + ends[:rows]
        filled += count
    for array in columns, entries:
        array.resize(filled, refcheck=False)
    return starts, columns, entries
