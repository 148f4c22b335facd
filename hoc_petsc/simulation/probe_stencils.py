"""Chooses the nodes that a probe reads, and their weights."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array

# The nodes that a probe may use on an axis, counted from the one at or below it.
WINDOW = np.arange(-2, 4)
_BELOW = 2
# The runs of them that it may use, as (first, count): the better come first.
_RUNS = ((1, 4), (0, 4), (2, 4), (1, 3), (2, 3), (2, 2))


def _lagrange(first: int, count: int, fraction: float) -> Array:
    weights, nodes = np.zeros(len(WINDOW)), WINDOW[first : first + count]
    for node in nodes:
        weights[node + _BELOW] = math.prod((fraction - n) / (node - n) for n in nodes if n != node)
    return weights


def probe_weights(fractions: Sequence[float], fluid: Array) -> Array | None:
    """Weights over the window, indexed [x, y, z] as `fluid` is, or None for a probe on land.

    `fractions` place the probe in its cell. It takes the widest block around that cell that is all
    fluid, for a cubic on each axis if it can, and so never reads across a solid.
    """
    # A probe halfway between a fluid node and a solid one is on the shore, and counts as fluid.
    nearest = [[_BELOW + n for n in (0, 1) if abs(each - n) <= 0.5] for each in fractions]
    home = next((node for node in itertools.product(*nearest) if fluid[node]), None)
    if home is None:
        return None
    choices = [_RUNS if fraction else ((_BELOW, 1),) for fraction in fractions]

    def quality(block: Sequence[tuple[int, int]]) -> list[int]:
        return sorted(count for _, count in block)

    for block in sorted(itertools.product(*choices), key=quality, reverse=True):
        lines = [_lagrange(*run, each) for run, each in zip(block, fractions, strict=True)]
        weights = np.asarray(math.prod(np.ix_(*lines)))
        if fluid[weights != 0].all():
            return weights
    # The cell has a solid corner. Use those that the flow can reach from the nearest.
    from scipy import ndimage

    groups = ndimage.label(fluid & (weights != 0))[0]
    weights = weights * (groups == groups[home])
    return weights / weights.sum()
