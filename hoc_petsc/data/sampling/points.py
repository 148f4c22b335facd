"""Interpolates blocks of data to some points: lines that broadcast, or scattered ones."""

import functools
from collections.abc import Mapping
from itertools import product

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.sampling.weights import Neighbours, PlacedAxis
from hoc_petsc.data.series import covering


class Interpolator:
    """Each point's value depends on its own neighbours alone, so it is the same on any rank.

    `axes` are in the order of a block's axes. `indices` say which block covers the points.
    """

    def __init__(
        self,
        axes: Mapping[str, PlacedAxis],
        coordinates: Mapping[str, Array],
        method: str,
        *,
        wrap: bool = True,
    ):
        self._axes = axes
        self.shape = np.broadcast_shapes(*(coordinates[name].shape for name in axes))
        self.coordinates = {
            name: coordinates[name].reshape(
                (1,) * (len(self.shape) - coordinates[name].ndim) + coordinates[name].shape
            )
            for name in axes
        }
        found = {
            each: [axes[n].weights(line, each, wrap=wrap) for n, line in self.coordinates.items()]
            for each in {method, "linear"}
        }
        self.indices = tuple(
            covering(np.concatenate([each[axis].stored.ravel() for each in found.values()]))
            for axis in range(len(axes))
        )
        self._chosen, self._linear = (
            [
                weights._replace(stored=np.searchsorted(indices, weights.stored))
                for weights, indices in zip(found[each], self.indices, strict=True)
            ]
            for each in (method, "linear")
        )
        self.turns = {name: each.turns for name, each in zip(axes, self._chosen, strict=True)}
        spans = [np.flatnonzero(np.array(line.shape) > 1) for line in self.coordinates.values()]
        dimensions = [int(span[0]) if len(span) else -1 - n for n, span in enumerate(spans)]
        on_lines = max(map(len, spans)) <= 1 and len(set(dimensions)) == len(dimensions)
        self._order = np.argsort(dimensions) if on_lines else None

    def interpolate(self, block: Array) -> Array:
        """NaN wherever a neighbour with any weight is."""
        return self._apply(block, self._chosen)

    def linear(self, block: Array) -> Array:
        return self._apply(block, self._linear)

    def from_usable(self, block: Array, usable: Array) -> Array:
        """Beside data that may not be used it is linear in the others, or NaN without any."""
        if usable.all():
            return self.interpolate(block)
        whole = self.interpolate(np.where(usable, block, np.nan))
        with np.errstate(invalid="ignore"):
            partial = self.linear(np.where(usable, block, 0)) / self.linear(usable.astype(float))
        return np.where(np.isnan(whole), partial, whole)

    @functools.cached_property
    def data_places(self) -> dict[str, Array]:
        """Where the block's data lie in the box, as lines that broadcast against it."""
        lines = [r.in_box(i) for r, i in zip(self._axes.values(), self.indices, strict=True)]
        return dict(zip(self._axes, np.ix_(*lines), strict=True))

    def _apply(self, block: Array, axes: list[Neighbours]) -> Array:
        if self._order is None:
            total = np.zeros(self.shape)
            for corner in product(*(range(len(each.weights)) for each in axes)):
                pairs = list(zip(axes, corner, strict=True))
                weight = functools.reduce(np.multiply, (each.weights[n] for each, n in pairs))
                total += weight * block[tuple(each.stored[n] for each, n in pairs)]
            return total
        for dimension, (stored, weights, _) in reversed(list(enumerate(axes))):
            shape = [-1 if each == dimension else 1 for each in range(block.ndim)]
            total = block.take(stored[0].ravel(), dimension)
            if len(stored) > 1:
                # As differences from the first, a constant stays one to the last bit.
                first, total = total, total.copy()
                for index, weight in zip(stored[1:], weights[1:], strict=True):
                    change = block.take(index.ravel(), dimension)
                    change -= first
                    change *= weight.reshape(shape)
                    total += change
            block = total
        return block.transpose(self._order).reshape(self.shape)
