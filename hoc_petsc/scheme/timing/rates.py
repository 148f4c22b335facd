"""Measures how fast a field moves and reacts, for the step size."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Piece
from hoc_petsc.errors import RunError
from hoc_petsc.problem.model import Bounds, Model
from hoc_petsc.problem.quantities import Quantity
from hoc_petsc.scheme.state import Faults, Sampler, State

_NUDGE = 1e-6


class Flow(Protocol):
    """A velocity. `peaks` has its largest speed on each axis since they were last reset."""

    steady: bool
    peaks: Array

    def update(self, time: float) -> None: ...

    def reset_peaks(self) -> None: ...


class _Slope:
    """How steeply a flux or source depends on the fields.

    If it depends on its own field alone and that has two bounds, this is the steepest slope
    between them, once and for all. Otherwise it is measured at the nodes: the row sum of the
    Jacobian, which stability needs, or the secant to a bound, which keeping that bound needs.
    """

    def __init__(self, meter: "RateMeter", quantity: Quantity, name: str, bounds: Bounds):
        self._meter = meter
        self._name = name
        self._bounds = bounds
        self._fields = [each for each in meter.sizes if each in quantity.variables]
        self._sampler = Sampler(quantity, meter.piece.coordinates(), meter.faults)
        self.constant = None if self._fields else 0.0
        if quantity.variables == {name} and math.isfinite(bounds.upper - bounds.lower):
            try:
                self.constant = _steepest(quantity, name, bounds)
            except RunError as error:
                meter.faults.record(error)

    def measure(self, state: State, time: float) -> float:
        if self.constant is not None:
            return self.constant
        probe, (jacobian, values, change, nudge) = self._meter.scratch
        for name in self._fields:
            np.copyto(probe.values[name], state.values[name])
        np.copyto(values, self._sampler(time, probe))

        def change_with(name: str) -> Array:
            np.subtract(self._sampler(time, probe), values, out=change)
            np.copyto(probe.values[name], state.values[name])
            return np.abs(change, out=change)

        def nudge_of(name: str) -> Array:
            np.add(np.abs(state.values[name], out=nudge), self._meter.sizes[name], out=nudge)
            return np.multiply(nudge, _NUDGE, out=nudge)

        jacobian[...] = 0
        for name in self._fields:
            probe.values[name] += nudge_of(name)
            # fmax drops the NaN of a nudge past the end of a formula's domain.
            jacobian += np.fmax(np.divide(change_with(name), nudge, out=change), 0, out=change)
        fluid = True if self._meter.fluid is None else self._meter.fluid
        steepest = jacobian.max(where=fluid, initial=0.0)
        for bound in filter(math.isfinite, self._bounds if self._name in self._fields else ()):
            distance = np.abs(np.subtract(state.values[self._name], bound, out=jacobian), jacobian)
            np.maximum(distance, nudge_of(self._name), out=distance)
            probe.values[self._name][...] = bound
            np.divide(change_with(self._name), distance, out=change)
            steepest = np.fmax.reduce(change, axis=None, where=fluid, initial=steepest)
        return float(steepest)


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

    A field with neither a flux nor an entry in `velocities` has no speeds. Only the nodes where
    the boolean array `fluid` is true count.
    """

    def __init__(
        self,
        model: Model,
        piece: Piece,
        velocities: Sequence[Flow | None],
        bounds: Sequence[Bounds],
        sizes: Sequence[float],
        faults: Faults,
        fluid: Array | None = None,
    ):
        self.fluid = fluid
        self.piece = piece
        self.faults = faults
        self.sizes = {
            name: size or max(sizes) or 1.0
            for name, size in zip(model.field_names, sizes, strict=True)
        }
        self._velocities = velocities
        self._slopes = {
            (number, column): _Slope(self, quantity, equation.name, bounds[number])
            for number, equation in enumerate(model.equations)
            for column, quantity in (*enumerate(equation.flux), (-1, equation.source))
        }
        measured = any(slope.constant is None for slope in self._slopes.values())
        self.constant = not measured and all(each.steady for each in self._velocities if each)
        if measured:
            self.scratch = State(piece, model.field_names), np.empty((4, *piece.shape))

    def measure(self, state: State, time: float) -> Array:
        """This rank's rates now, or for a velocity the largest since the last measurement."""
        rates = np.zeros((len(self._velocities), len(self.piece.axes) + 1))
        for number, velocity in enumerate(self._velocities):
            if velocity:
                velocity.update(time)
                rates[number, :-1] = velocity.peaks
                velocity.reset_peaks()
        for place, slope in self._slopes.items():
            rates[place] = slope.measure(state, time)
        return rates


def rounded_up(rates: Array) -> Array:
    """To five digits, so that the step does not see round-off, which depends on the rank count."""
    usable = np.where(np.isfinite(rates) & (rates > 1e-290), rates, 1.0)
    unit = 10.0 ** (np.floor(np.log10(usable)) - 4)
    return np.where(usable == rates, np.ceil(usable / unit * (1 - 1e-8)) * unit, rates)
