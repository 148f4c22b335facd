"""Measures how fast a field moves and reacts, for the step size."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Piece
from hoc_petsc.errors import RunError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.formulas.tracing import is_polynomial
from hoc_petsc.problem.model import Bounds, Model
from hoc_petsc.scheme.state import Faults, Sampler, State

_NUDGE = 1e-6
# Of the size of a field.
_NEAR_BOUND = 0.1


class _Slope:
    """How steeply a flux or source depends on its own field.

    If it depends on nothing else and the field has two bounds, this is the steepest slope between
    them, once and for all. Otherwise it is measured at the nodes: the slope, which stability
    needs, or the secant to a bound, which keeping that bound needs.

    A source may be steep only near a bound, or jump. Sinks then keeps the bound, and the error's
    control the accuracy, so that steepness is left out.
    """

    def __init__(
        self, meter: "RateMeter", quantity: Quantity, name: str, bounds: Bounds, axis: int
    ):
        self.name = name
        self.fields = [each for each in meter.sizes if each in quantity.variables]
        # The slopes of the other fields that act on this one and that it acts on.
        self.partners: list[_Slope] = []
        self._meter = meter
        self._bounds = bounds
        self._is_source = axis < 0
        self._may_be_steep = self._is_source and not is_polynomial(quantity, frozenset([name]))
        self._sampler = Sampler(quantity, meter.piece.coordinates(), meter.faults)
        self.constant = None if name in self.fields else 0.0
        is_enclosed = quantity.variables == {name} and math.isfinite(bounds.upper - bounds.lower)
        if is_enclosed and not self._may_be_steep:
            try:
                self.constant = _steepest(quantity, name, bounds)
            except RunError as error:
                meter.faults.record(error)

    def _size(self, name: str, state: State) -> float:
        """A field that is still nothing gives a source no rate; the step that changes it will."""
        meter = self._meter
        size = max(meter.data_sizes[name], state.sizes[list(meter.sizes).index(name)])
        if size or (self._is_source and meter.is_watched):
            return size
        return meter.sizes[name]

    def _slope(self, name: str, size: float, time: float, out: Array) -> Array:
        """With respect to a field, at the probe. It leaves the values there in the scratch."""
        probe, (_, values, _, nudge) = self._meter.scratch
        np.copyto(values, self._sampler(time, probe))
        np.add(np.abs(probe.values[name], out=nudge), size, out=nudge)
        probe.values[name] += np.multiply(nudge, _NUDGE, out=nudge)
        np.subtract(self._sampler(time, probe), values, out=out)
        # fmax drops the NaN of a nudge past the end of a formula's domain.
        return np.fmax(np.divide(np.abs(out, out=out), nudge, out=out), 0, out=out)

    def slope_at(self, state: State, name: str, time: float, out: Array) -> Array:
        for each in self.fields:
            np.copyto(self._meter.scratch[0].values[each], state.values[each])
        return self._slope(name, self._size(name, state), time, out)

    def measure(self, state: State, time: float) -> float:
        if self.constant is not None:
            return self.constant
        fluid = True if self._meter.fluid is None else self._meter.fluid
        slopes, _, spare, _ = self._meter.scratch[1]
        steepest = 0.0
        slopes[...] = 0
        if self.name in self.fields:
            self.slope_at(state, self.name, time, slopes)
            steepest = self._steepest_secant(state, time)
            if self._may_be_steep:
                steepest = max(steepest, self._steepest_reversal(state, time))
                np.minimum(slopes, self._slope_further_in(state, time), out=slopes)
        for partner in self.partners:
            # The rate of a loop through two fields. Neither slope alone is free of their units.
            there = self.slope_at(state, partner.name, time, spare)
            there *= partner.slope_at(state, self.name, time, self._meter.more_scratch)
            slopes += np.sqrt(there, out=there)
        return float(slopes.max(where=fluid, initial=steepest))

    def _steepest_secant(self, state: State, time: float) -> float:
        probe, (_, values, change, distance) = self._meter.scratch
        fluid = True if self._meter.fluid is None else self._meter.fluid
        steepest, size = 0.0, self._size(self.name, state)
        for bound in filter(math.isfinite, self._bounds if size else ()):
            np.abs(np.subtract(state.values[self.name], bound, out=distance), out=distance)
            least = 2 * _NEAR_BOUND * size if self._may_be_steep else _NUDGE * (size + abs(bound))
            if self._may_be_steep:
                distance[distance < _NUDGE * size] = math.inf
            np.maximum(distance, least, out=distance)
            probe.values[self.name][...] = bound
            np.abs(np.subtract(self._sampler(time, probe), values, out=change), out=change)
            change /= distance
            steepest = np.fmax.reduce(change, axis=None, where=fluid, initial=steepest)
        return steepest

    def _steepest_reversal(self, state: State, time: float) -> float:
        """A source that turns round at a threshold holds the field there, to within a step's worth.

        Halving the step does not show that error, so it is bounded here.
        """
        probe, (_, values, turned, moved) = self._meter.scratch
        reach = self._meter.reach * self._size(self.name, state)
        own, (lower, upper) = state.values[self.name], self._bounds
        np.add(own, np.copysign(reach, values, out=moved), out=probe.values[self.name])
        np.multiply(self._sampler(time, probe), np.sign(values, out=moved), out=turned)
        counts = (turned < 0) & (own > lower + reach) & (own < upper - reach)
        counts &= True if self._meter.fluid is None else self._meter.fluid
        return np.abs(values, out=turned).max(where=counts, initial=0.0) / reach if reach else 0.0

    def _slope_further_in(self, state: State, time: float) -> Array:
        """Twice the slope away from the bounds, and beyond any jump that the first nudge met."""
        probe, (_, _, out, _) = self._meter.scratch
        size, (lower, upper) = self._size(self.name, state), self._bounds
        margin = _NEAR_BOUND * min(size, upper - lower)
        moved = np.add(state.values[self.name], 8 * _NUDGE * size, out=probe.values[self.name])
        moved.clip(lower + margin, upper - margin, out=moved)
        return np.multiply(self._slope(self.name, size, time, out), 2, out=out)


def _steepest(quantity: Quantity, name: str, bounds: Bounds) -> float | None:
    nudge = _NUDGE / 10 * (bounds.upper - bounds.lower)
    if not nudge > 1e-9 * abs(bounds.upper):  # Too narrow a range to take differences in.
        return None
    lower, upper = bounds.lower, bounds.upper - nudge
    steepest = 0.0
    for _ in range(2):
        points = np.linspace(lower, upper, 2049)
        values, nudged = (quantity.evaluate(**{name: each}) for each in (points, points + nudge))
        slopes = np.abs((nudged - values) / ((points + nudge) - points))
        secants = np.abs(np.diff(values) / np.diff(points))
        if not np.isfinite(slopes).all():
            return None
        steepest, peak = max(steepest, slopes.max(), secants.max()), slopes.argmax()
        lower, upper = points[max(peak - 1, 0)], points[min(peak + 1, 2048)]
    return float(steepest)


class RateMeter:
    """Rates are indexed [field, column]: the speed along each axis, then the reaction rate.

    Speeds are those of a flux, not of a velocity. Only the nodes where `fluid` is true count.
    """

    def __init__(
        self,
        model: Model,
        piece: Piece,
        bounds: Sequence[Bounds],
        sizes: Sequence[float],
        faults: Faults,
        fluid: Array | None = None,
    ):
        self.fluid = fluid
        self.piece = piece
        self.faults = faults
        self.data_sizes = dict(zip(model.field_names, sizes, strict=True))
        self.sizes = {name: size or max(sizes) or 1.0 for name, size in self.data_sizes.items()}
        # Of a field's size: how near a threshold a source that turns round there is noticed.
        self.reach = 10 * model.tolerance
        self.is_watched = model.step is None
        self._slopes = {
            (number, column): _Slope(self, quantity, equation.name, bounds[number], column)
            for number, equation in enumerate(model.equations)
            for column, quantity in (*enumerate(equation.flux), (-1, equation.source))
        }
        for (first, one), (second, other) in itertools.permutations(self._slopes.items(), 2):
            if first[1] == second[1] and other.name in one.fields and one.name in other.fields:
                one.partners.append(other)
                one.constant = None
        measured = any(slope.constant is None for slope in self._slopes.values())
        self.constant = not measured
        if measured:
            self.scratch = State(piece, model.field_names), np.empty((4, *piece.shape))
        if any(slope.partners for slope in self._slopes.values()):
            self.more_scratch = np.empty(piece.shape)

    def measure(self, state: State, time: float) -> Array:
        """This rank's rates now."""
        rates = np.zeros((len(self.sizes), len(self.piece.axes) + 1))
        for place, slope in self._slopes.items():
            rates[place] = slope.measure(state, time)
        return rates
