"""The slope of a quantity with respect to a field, at each node."""

from collections.abc import Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.continuity import Ranges, is_continuous, with_ramps
from hoc_petsc.formulas.derivatives import derivative
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.kernels.expressions import ZERO, Expression, of, where
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.state import Faults, Sampler, State

# Of a field's value, and of its size: the nudge of a difference. It is near the root of round-off.
_NUDGE, _LEAST_NUDGE = 1e-8, 1e-12
# Likewise, the move off a point at which a formula's slope is infinite, as a root's is at 0.
_MOVE, _LEAST_MOVE = 1e-15, 1e-30


class SlopeSampler:
    """A formula is differentiated, and a callable is differenced. `size` is the field's."""

    def __init__(
        self,
        quantity: Quantity,
        name: str,
        points: Mapping[str, Array],
        faults: Faults,
        size: float,
    ):
        self._name, self._size = name, size
        self._is_exact = isinstance(quantity, Formula)
        sampled = derivative(quantity, name) if isinstance(quantity, Formula) else quantity
        self._sampler = Sampler(sampled, points, faults)

    def __call__(self, time: float, state: State) -> Array:
        """It is finite, broadcasts against the points, and is valid until the next call."""
        values = self._sampler(time, state)
        if self._is_exact and np.isfinite(values).all():
            return values
        own, values = state.values[self._name], values.copy()
        kept, slopes = own.copy(), values if self._is_exact else np.full(values.shape, np.nan)
        part, least = (_MOVE, _LEAST_MOVE) if self._is_exact else (_NUDGE, _LEAST_NUDGE)
        for sign in 1, -1:  # Upwards may be beyond the end of its domain.
            own[...] = kept + sign * (part * np.abs(kept) + least * self._size)
            moved = self._sampler(time, state)
            found = moved if self._is_exact else (moved - values) / (own - kept)
            slopes = np.where(np.isfinite(slopes), slopes, found)
            if is_finite := np.isfinite(slopes).all():
                break
        own[...] = kept
        return slopes if is_finite else np.where(np.isfinite(slopes), slopes, 0.0)


class Slopes:
    """Those of a quantity with respect to each of the fields, which have these `sizes`."""

    def __init__(
        self, quantity: Quantity, geometry: Geometry, step: CurrentStep, sizes: Mapping[str, float]
    ):
        self._geometry, self._step = geometry, step
        self._samplers = {
            name: SlopeSampler(quantity, name, geometry.points, step.faults, size)
            for name, size in sizes.items()
            if name in quantity.variables
        }
        self._out = np.zeros(geometry.piece.shape)

    def at(self, plan: Plan, part: float | None, state: State, name: str) -> Expression:
        """It is valid until the plan asks for another."""
        if name not in self._samplers:
            return ZERO
        sampler, time = self._samplers[name], self._step.time
        plan.call(lambda: np.copyto(self._out, sampler(time(part or 0), state)))
        return where(self._geometry.free, of(self._out), 0)


def ranges_of(model: Model) -> Ranges:
    ranges = {axis.name: (axis.lower, axis.upper) for axis in model.axes}
    return ranges | {"t": (model.start, model.end)}


def reactions_are_continuous(model: Model, sizes: Mapping[str, float]) -> bool:
    """In the fields, as Newton's method needs. One that jumps, but at 0, keeps them all explicit.

    Else a reaction's two sides would be taken at different states, and lose their total.
    """
    surfaces = [part.value for e in model.equations if e.solid for part in e.solid.each_part]
    stated = [*(with_ramps(e.source, sizes) for e in model.equations), *filter(None, surfaces)]
    return all(is_continuous(each, sizes, ranges_of(model)) for each in stated)
