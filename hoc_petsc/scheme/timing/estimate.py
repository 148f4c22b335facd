"""Turns a step's local errors into its error ratio: the error over what the tolerance allows."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.roughness import Roughness
from hoc_petsc.scheme.scheme import LocalErrors, Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.control import ESTIMATE_ORDER

# Of the tolerance: test_a_run_is_right_to_about_the_tolerance.
_CALIBRATION = 0.4
# Of a field's peak: a size below the first is not followed, nor an error below the second.
_LEAST_SIZE, _ROUND_OFF = 1e-3, 1e-12
# Beyond this variation errors add up: test_errors_that_add_up_stay_near_the_tolerance.
_LASTING_VARIATION = 4
_TINY = 1e-290


def _flows(equation: Equation) -> bool:
    return not all(
        part.is_zero for part in (*equation.flux, *equation.velocity, *equation.potential)
    )


def _largest(values: Array, work: Array) -> float:
    largest = float(np.abs(values, out=work).max())
    return largest if largest < math.inf else math.inf  # A NaN must survive the reduction.


class Estimator:
    """Methods are collective. `memory` has a column for each field, and these rows:

    Minus the least value and the greatest value so far; the largest change in a step that was
    tried; and the variation, which is the sum of the steps' changes relative to the field's size.
    """

    def __init__(self, model: Model, engine: Engine, scheme: Scheme, negligible: float):
        """An error ratio below `negligible` may be overrated."""
        self._tolerance, self._engine, self._scheme = model.tolerance, engine, scheme
        self._negligible = negligible
        names = set(model.field_names)
        self._reacts = np.array([bool(each.source.variables & names) for each in model.equations])
        # Where a field only diffuses, its errors die away about as fast as they are made.
        self._errors_last = self._reacts | [_flows(each) for each in model.equations]
        self.memory = np.zeros((4, len(model.equations)))
        self.memory[:2] = -np.finfo(float).max / 4
        self._if_accepted = self.memory

    @functools.cached_property
    def _roughness(self) -> Roughness:
        return Roughness(self._engine, self._scheme.fluid)

    def _measure(self, before: State, *errors: Sequence[Array]) -> Array:
        """Rows: minus each field's least value, its greatest, its largest change, and errors."""
        rows, work, scheme = [], self._engine.work, self._scheme
        for number, (gauge, field) in enumerate(
            zip(scheme.gauges, scheme.state.fields, strict=True)
        ):
            low, high, _ = gauge.measure(field.data)
            change = _largest(np.subtract(field.owned, before.fields[number].owned, out=work), work)
            largest = [_largest(each[number], work) if each else 0.0 for each in errors]
            rows.append([-low, high, change, *largest])
        return self._engine.team.maximum(rows).T

    def _beyond_the_grids(self, errors: Sequence[Array], state: State, weights: Array) -> Array:
        """Each field's largest error, less what the grid makes anyway at the state's fronts."""
        largest = []
        for field, error, row in zip(state.fields, errors, weights, strict=True):
            grid_error = self._roughness.grid_error(field.owned, row)
            largest.append(np.subtract(np.abs(error, out=error), grid_error, out=error).max())
        return self._engine.team.maximum(largest).clip(0)

    def expect_change(self, before: State) -> None:
        """The fields will at some time change as much as they have since `before`."""
        change = self._measure(before)[2]
        np.maximum(self.memory[2], change, out=self.memory[2], where=change < math.inf)

    def _mass_moved(self, corrections: Sequence[Array]) -> Array:
        """By the limiter, as a part of each field's mass. No front excuses that in a reaction."""
        sums, scheme = [], self._scheme
        for gauge, field, each in zip(scheme.gauges, scheme.state.fields, corrections, strict=True):
            work = self._engine.work
            work[...] = each
            moved = gauge.measure(work)[2]
            sums.append([moved, gauge.measure(np.abs(field.owned, out=work))[2]])
        moved, masses = self._engine.team.total(sums).T
        return np.abs(moved) / (masses + _TINY) * self._reacts

    def _sizes(self, found: Array, steps_since_last: int) -> tuple[Array, Array, Array]:
        """What errors are relative to, each field's peak, and its variation."""
        extremes, change = np.maximum(self.memory[:2], found[:2]), found[2]
        np.maximum(self.memory[2], change, out=self.memory[2])
        peak = np.maximum(extremes.max(axis=0), self.memory[2]) + _TINY
        # The lesser of the magnitude and the range, so that kelvin serve as well as degrees.
        size = np.minimum(found[:2].max(axis=0), extremes.sum(axis=0))
        size = np.max([size, change, _LEAST_SIZE * peak], axis=0)
        variation = self.memory[3] + steps_since_last * change / size * self._errors_last
        self._if_accepted = np.vstack([extremes, self.memory[2], variation])
        return size, peak, variation

    def error_ratio(
        self, errors: LocalErrors, before: State, courant_numbers: Array, steps_since_last: int
    ) -> float:
        """Of the step just taken."""
        scheme, tolerance = self._scheme, self._tolerance
        *_, change, truncation, limiting = found = self._measure(before, *errors)
        if not np.isfinite(found).all():
            return math.inf
        size, peak, variation = self._sizes(found, steps_since_last)
        # With this power, the error of the whole run is in proportion to the tolerance.
        power = ESTIMATE_ORDER / scheme.order_in_time
        share = tolerance / (1 + variation / _LASTING_VARIATION)
        allowed = _CALIBRATION * size * np.array([share**power, np.full_like(size, tolerance)])
        allowed += _ROUND_OFF * peak
        # A step that keeps steady states cannot err by much more than it changes.
        most = change / (tolerance * size) if scheme.keeps_steady_states else math.inf
        matters = np.minimum([truncation, limiting] / allowed, most).max(axis=1) > self._negligible
        if matters[0] and courant_numbers.any():
            truncation = self._beyond_the_grids(errors.truncation, scheme.state, courant_numbers)
        if matters[1]:
            moved = self._mass_moved(errors.limiting) * size if any(self._reacts) else 0.0
            everywhere = np.ones_like(courant_numbers)
            limiting = np.maximum(
                self._beyond_the_grids(errors.limiting, before, everywhere), moved
            )
        return float(np.minimum([truncation, limiting] / allowed, most).max())

    def accept(self) -> None:
        """The step that was last estimated stands."""
        self.memory = self._if_accepted
