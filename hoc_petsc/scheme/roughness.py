"""Measures where a field varies faster than the grid resolves."""

from collections.abc import Iterator

import numpy as np

from hoc_petsc.arrays import Array, along, layers
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.strips import Strip, cut, layers_holding

_NODES_AT_ONCE = 2**15
# The fourth difference of a resolved field is below this part of the first differences that make
# it, which a wave of eight cells reaches. Ripples on a slope show against the second differences.
_SMOOTH, _UNRIPPLED = 0.1, 0.4
_REACH, _FALL_PER_NODE = 12, 0.8


def _neighbourhoods(engine: Engine, field: Field, axis: int) -> Iterator[tuple[Strip, list[Array]]]:
    """Strip by strip, the values from two nodes before each node to two after it."""
    piece = engine.piece
    engine.halo.fill(field.data, (axis,))
    for strip in cut(piece, layers_holding(piece, _NODES_AT_ONCE)):
        data = strip.of(field.data)
        size = data.shape[2 - axis] - 2 * GHOSTS
        parts = (slice(GHOSTS + offset, GHOSTS + offset + size) for offset in range(-2, 3))
        yield strip, [data[along(axis, part, piece.owned)] for part in parts]


def kink_and_wiggle(engine: Engine, field: Field) -> tuple[float, float]:
    """This rank's largest second difference, and its largest turn and return in five nodes."""
    kink = wiggle = 0.0
    for axis in range(len(engine.piece.axes)):
        for _, values in _neighbourhoods(engine, field, axis):
            steps = np.diff(values, axis=0)
            turns = (steps[:-1] * np.sign(steps[1:]) < 0).sum(0)
            return_trip = (np.abs(steps).sum(0) - np.abs(steps.sum(0))) / 2
            kink = max(kink, np.abs(steps[2] - steps[1]).max())
            wiggle = max(wiggle, return_trip.max(where=turns > 1, initial=0.0))
    return float(kink), float(wiggle)


def front_heights(engine: Engine, field: Field, weights: Array) -> Field:
    """About the height of an unresolved front at and near it, weighted by axis; else zero."""
    piece, heights = engine.piece, Field(engine.piece)
    for axis, weight in enumerate(weights):
        if not weight:
            continue
        for strip, values in _neighbourhoods(engine, field, axis):
            a, b, c, d = np.diff(values, axis=0)
            slopes = np.abs(a) + 3 * (np.abs(b) + np.abs(c)) + np.abs(d)
            bends = np.abs(b - a) + 2 * np.abs(c - b) + np.abs(d - c)
            smooth = np.minimum(_SMOOTH * slopes, _UNRIPPLED * bends)
            strip.of(engine.work)[...] = np.abs(d - a + 3 * (b - c)) - smooth
        for side in 0, 1:
            if piece.neighbour(axis, side) is None:  # A slope's mirror image is no front.
                engine.work[layers(axis, side, GHOSTS)] = 0
        engine.work *= weight
        np.maximum(heights.owned, engine.work, out=heights.owned)
    for axis in range(len(weights)):
        for _ in range(_REACH // GHOSTS):
            for strip, (a, b, c, d, e) in _neighbourhoods(engine, heights, axis):
                near = np.maximum(np.maximum(b, d), _FALL_PER_NODE * np.maximum(a, e))
                strip.of(engine.work)[...] = np.maximum(c, _FALL_PER_NODE * near)
            heights.owned[...] = engine.work
    return heights
