"""Takes the flow through the fastest cells implicitly, so that wells do not set the step.

A face takes just enough of it so for the explicit rest to be stable, as in Shchepetkin's vertical
advection (Ocean Modelling 91, 2015). That share is upwind, and so of first order. But the water
stays in such a cell for less than a step, which bounds the harm.
"""

import functools
from collections.abc import Callable

import numpy as np

from hoc_petsc.engines.loops import Loop, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, maximum, of, where
from hoc_petsc.scheme.flow.flow import cell_rates
from hoc_petsc.scheme.terms.term import NEWTON_LIMIT, FieldContext

# The part of the cells that may be fast. Around a well in a plane of 100 x 100, it reaches 6 cells.
_FAST_PART = 0.01
# Rates are counted in bins, whose edges no rank count changes.
_BINS_AN_OCTAVE, _OCTAVES = 4, 40
# A cell counts by how full it is, or those that fall dry would set the step. Whole numbers add up
# to the same on any rank count.
_WEIGHT_WHEN_FULL = 1000


class FastCells:
    """Its methods are collective."""

    def __init__(self, context: FieldContext):
        assert context.flow
        self._context, geometry = context, context.geometry
        self._rates = cell_rates(geometry, context.flow.at(None).faces, False)
        self._shares = geometry.new_array()
        self._measured = np.zeros((2, *geometry.piece.shape))
        pairs = zip(map(of, self._measured), (self._rates[0], geometry.filling.end), strict=True)
        self._measure = Loop(geometry.piece, list(pairs)).run
        self._free = np.flatnonzero(arrays_of(geometry.piece, [geometry.free])[0])
        self.slow_rate: Callable[[], float] = self._slow_rate
        if geometry.aquifer and not geometry.filling.changes:  # It holds until the next frame.
            self.slow_rate = kept = functools.cache(self._slow_rate)
            geometry.aquifer.follow(lambda _: kept.cache_clear())

    def add_shares(self, plan: Plan, *, is_implicit: bool) -> None:
        context = self._context
        courant_number = context.step.length * maximum(*self._rates[:2])
        allowed = NEWTON_LIMIT * context.storage.least_slope
        share = where(courant_number > allowed, 1 - allowed / courant_number, 0)
        plan.loop([(self._shares, share * is_implicit)])

    def share(self, axis: int) -> Expression:
        """Of each face's flow, on the sides too."""
        return maximum(self._shares, self._shares.shifted(axis))

    def _slow_rate(self) -> float:
        """That at which the flow crosses the fastest of the other cells, rounded up."""
        self._measure()
        team = self._context.geometry.engine.team
        measured = self._measured.reshape(2, -1).take(self._free, 1)
        (rates, fillings), (fastest, fullest) = measured, team.maximum(measured.max(1, initial=0))
        if not 0 < fastest < np.inf:
            return 0.0
        last = _BINS_AN_OCTAVE * _OCTAVES
        # Edges at which round-off would decide lie just beside the likely ratios.
        bins = _BINS_AN_OCTAVE * np.log2(fastest / np.maximum(rates, 1e-300)) - 1e-6
        weights = np.rint(_WEIGHT_WHEN_FULL * fillings / fullest)
        counts = team.total(np.bincount(bins.clip(0, last).astype(int), weights, last + 1))
        slow = int(np.searchsorted(np.cumsum(counts), _FAST_PART * counts.sum(), "right"))
        return float(fastest) * 2 ** (-slow / _BINS_AN_OCTAVE)
