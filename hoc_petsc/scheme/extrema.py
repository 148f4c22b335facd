"""The extrema of a formula, not of its samples: clipping a smooth peak costs two orders."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.team import Team
from hoc_petsc.formulas.quantities import Quantity

_CANDIDATES = 32
_ZOOMS = 30

# A variable's lowest value, highest value and spacing.
Range = tuple[float, float, float]


def best_points(values: Array, points: Mapping[str, Array], sign: int) -> list[tuple[float, ...]]:
    """The samples with the largest sign * value, as rows (-sign * value, coordinates...).

    Ties go to the first in the arrays' order, which is also how the rows sort, so that the best
    of all ranks' rows do not depend on the decomposition.
    """
    shape = np.broadcast_shapes(values.shape, *(line.shape for line in points.values()))
    keys = (-sign * np.broadcast_to(values, shape)).ravel()
    count = min(_CANDIDATES, keys.size)
    worst = np.partition(keys, count - 1)[count - 1]
    chosen = np.concatenate([np.flatnonzero(keys < worst), np.flatnonzero(keys == worst)[:count]])
    index = np.unravel_index(chosen, shape)
    columns = [np.broadcast_to(points[name], shape)[index] for name in _order(points)]
    return list(zip(keys[chosen].tolist(), *(column.tolist() for column in columns), strict=True))


def _order(names: Mapping[str, object]) -> list[str]:
    return [name for name in ("t", "z", "y", "x") if name in names]


def _best_of(*lists: Sequence[tuple[float, ...]]) -> list[tuple[float, ...]]:
    return sorted(itertools.chain(*lists))[:_CANDIDATES]


def refine(
    team: Team,
    quantity: Quantity,
    rows: Sequence[tuple[float, ...]],
    ranges: Mapping[str, Range],
    sign: int,
) -> float:
    """Zoom in on the best of all ranks' best points. Every rank finds the same extremum."""
    best = np.array(team.combine(_best_of(rows), _best_of))
    names = _order(ranges)
    lowest, highest, spacing = np.array([ranges[name] for name in names]).T
    spacing *= [name in quantity.variables for name in names]
    moves = [(0, -1, 1) if step else (0,) for step in spacing]
    pattern = np.array(list(itertools.product(*moves))) * spacing
    centres, found = best[:, 1:], best[0, 0]
    with team.together():
        for zoom in range(_ZOOMS):
            # Shrinking by less than half lets a point travel past its cell, or round a seam.
            trials = (centres[:, None] + pattern * 0.5 * 0.55**zoom).clip(lowest, highest)
            values = quantity.evaluate(**{name: trials[..., n] for n, name in enumerate(names)})
            keys = np.where(np.isfinite(values), -sign * values, np.inf)
            keys = np.broadcast_to(keys, trials.shape[:2])
            centres = trials[np.arange(len(trials)), keys.argmin(axis=1)]
            found = min(found, keys.min())
    return float(-sign * found) + 0.0
