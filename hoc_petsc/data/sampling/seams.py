"""A potential need not be periodic when its velocity is: it may rise by one number each period."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.sampling.points import Interpolator
from hoc_petsc.data.sampling.weights import PlacedAxis
from hoc_petsc.data.series import Indices

_REACH = 8
_ROUND_OFF = 1e-14


def rise_along(
    name: str, axes: Mapping[str, PlacedAxis], read: Callable[[Indices], Array]
) -> float:
    """Every rank reads the same strips beside the seam, and so finds the same number."""
    placed, dimension = axes[name], list(axes).index(name)
    axis = placed.axis
    lines = {n: each.axis.position(np.arange(each.axis.nodes)) for n, each in axes.items()}

    def values_at(positions: Array) -> Array:
        mesh = dict(zip(axes, np.ix_(*(lines | {name: positions}).values()), strict=True))
        points = Interpolator(axes, mesh, "linear", wrap=False)
        values = np.moveaxis(points.linear(read(points.indices)), dimension, -1)
        return values.reshape(-1, len(positions))

    if abs(placed.cycle - (axis.upper - axis.lower)) > placed.slack:
        rises = np.diff(values_at(np.array([axis.lower, axis.upper])))
        return float(rises[np.isfinite(rises)].mean()) if np.isfinite(rises).any() else 0.0
    own = np.linspace(placed.first, placed.last, len(placed.data_axis.stored))
    reach = max(min(_REACH, len(own) // 2 - 1), 1)
    start, end = values_at(own[: reach + 1]), values_at(own[-reach - 1 :])
    whole = np.isfinite(start + end).all(axis=1)
    return _estimate(start[whole], end[whole], reach) if whole.any() else 0.0


def _estimate(start: Array, end: Array, reach: int) -> float:
    """The data stop short of the seam, so the step across it is interpolated from those beside it.

    A rise within the error of that is no rise: the potential is periodic.
    """
    steps = np.diff(start) + np.diff(end)[..., ::-1]
    rough, fine = (
        end[..., -1] - start[..., 0] + steps[..., :count] @ _seam_weights(count)
        for count in (reach - 1, reach)
    )
    error = np.abs(fine - rough).max() + _ROUND_OFF * np.abs(start).max()
    return 0.0 if abs(fine.mean()) <= error else float(fine.mean())


def _seam_weights(count: int) -> Array:
    """Of the polynomial through `count` values on each side of a missing one, nearest first."""
    weights = [-((-1) ** j) * math.comb(2 * count, count + j) for j in range(1, count + 1)]
    return np.array(weights) / math.comb(2 * count, count)
