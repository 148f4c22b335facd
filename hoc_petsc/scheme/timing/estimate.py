"""Turns a step's local errors into its error ratio: the error over what the tolerance allows.

Each rule names the test that fails without it.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.roughness import Roughness
from hoc_petsc.scheme.scheme import LocalErrors, Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.control import ESTIMATE_ORDER, NEGLIGIBLE_RATIO

# Of the tolerance: test_a_run_is_right_to_about_the_tolerance.
_CALIBRATION = 0.4
# Of a field's peak: test_the_last_traces_of_a_field_are_not_followed.
_LEAST_SIZE = 1e-3
# The variation that halves a step's share: test_errors_that_add_up_stay_near_the_tolerance.
_HALVING_VARIATION = 4
# A flow changes a resolved field by its size in no fewer cells than this:
# test_a_tighter_tolerance_gives_a_smaller_error.
_CELLS_IN_A_FRONT = 4
# The limiter may move a front by its height, which is what this Courant number excuses.
_LIMITING_WEIGHT = 3
_ROUND_OFF, _TINY = 1e-12, 1e-290


class FieldHistory(NamedTuple):
    """Of each field, as seen at the estimates so far.

    `variation` is the sum of the steps' lasting changes, each relative to the field's size.
    """

    least: Array
    greatest: Array
    largest_change: Array
    variation: Array


def _largest(values: Array, work: Array) -> float:
    largest = float(np.abs(values, out=work).max())
    return largest if largest < math.inf else math.inf  # A NaN must survive the reduction.


class Estimator:
    """Methods are collective, and arrays have a number for each field."""

    def __init__(self, model: Model, engine: Engine, scheme: Scheme):
        self._tolerance, self._engine, self._scheme = model.tolerance, engine, scheme
        names = set(model.field_names)
        self._reacts = np.array([bool(e.source.variables & names) for e in model.equations])
        self._is_coupled = [bool(e.source.variables & names - {e.name}) for e in model.equations]
        least, greatest, zeros = self._measure(scheme.state)
        self.history = self._history_if_accepted = FieldHistory(least, greatest, zeros, zeros)

    @functools.cached_property
    def _roughness(self) -> Roughness:
        return Roughness(self._engine, self._scheme.fluid)

    def _measure(self, before: State, *errors: Sequence[Array]) -> Array:
        """Rows: the least value, the greatest, the largest change, and each largest error."""
        rows, work = [], self._engine.work
        for number, field in enumerate(self._scheme.state.fields):
            low, high, _ = self._scheme.gauges[number].measure(field.data)
            change = _largest(np.subtract(field.owned, before.fields[number].owned, out=work), work)
            largest = [_largest(each[number], work) if each else 0.0 for each in errors]
            rows.append([-low, high, change, *largest])
        found = self._engine.team.maximum(rows).T
        found[0] *= -1
        return found

    def expect_change(self, before: State) -> None:
        """The fields will at some time change as much as they have since `before`."""
        change = self._measure(before)[2]
        if np.isfinite(change).all():
            largest = np.maximum(self.history.largest_change, change)
            self.history = self.history._replace(largest_change=largest)

    def _size_and_peak(self, low: Array, high: Array, change: Array) -> tuple[Array, Array]:
        """A field's size is its magnitude, or its range if less: kelvin then serve as degrees."""
        least, greatest, largest_change, variation = self.history
        least, greatest = np.minimum(least, low), np.maximum(greatest, high)
        # A step that is refused still tells how large a field that starts at zero will become.
        largest_change = np.maximum(largest_change, change)
        self.history = self.history._replace(largest_change=largest_change)
        peak = np.max([-least, greatest, largest_change], axis=0) + _TINY
        size = np.minimum(np.maximum(-low, high), greatest - least)
        size = np.max([size, change, _LEAST_SIZE * peak], axis=0)
        self._history_if_accepted = FieldHistory(least, greatest, largest_change, variation)
        return size, peak

    def _variation(self, change: Array, courant_numbers: Array, steps: int) -> Array:
        """Errors last while a flow carries them, or reactions pass them round. Others die away."""
        carried = np.minimum(change, courant_numbers.sum(axis=1) / _CELLS_IN_A_FRONT)
        lasting = np.where(self._is_coupled, change, carried)
        variation = self.history.variation + steps * lasting
        self._history_if_accepted = self._history_if_accepted._replace(variation=variation)
        return variation

    def _relative_mass(self, errors: Sequence[Array]) -> Array:
        """Over the field's. No front excuses it: test_an_unresolved_puff_decays_at_its_rate."""
        sums, work = [], self._engine.work
        for number, field in enumerate(self._scheme.state.fields):
            measure = self._scheme.gauges[number].measure
            work[...] = errors[number]
            sums.append([measure(work)[2], measure(np.abs(field.owned, out=work))[2]])
        of_errors, of_fields = self._engine.team.total(sums).T
        return np.abs(of_errors) / (of_fields + _TINY)

    def _beyond_the_grids(
        self, errors: LocalErrors, before: State, courant_numbers: Array
    ) -> Array:
        """The largest of each kind of error, less what no shorter step would remove.

        That is the grid's own error at fronts: test_a_front_does_not_shorten_the_step.
        """
        rows = []
        for number, field in enumerate(self._scheme.state.fields):
            truncation, limiting = (
                np.abs(errors.truncation[number], out=errors.truncation[number]),
                np.zeros(1),
            )
            if errors.limiting:
                limiting = np.abs(errors.limiting[number], out=errors.limiting[number])
                # The stages keep undoing what the limiter does: test_a_notched_plate_settles.
                truncation -= limiting
                weights = np.full_like(courant_numbers[number], _LIMITING_WEIGHT)
                limiting -= self._roughness.grid_error(before.fields[number].owned, weights)
            if courant_numbers[number].any():
                truncation -= self._roughness.grid_error(field.owned, courant_numbers[number])
            rows.append([truncation.max(), limiting.max()])
        return self._engine.team.maximum(rows).T

    def error_ratio(
        self, errors: LocalErrors, before: State, courant_numbers: Array, steps: int
    ) -> float:
        """Of the step just taken, which is so many `steps` after the last with an estimate."""
        scheme, tolerance = self._scheme, self._tolerance
        found = self._measure(before, *errors)
        if not np.isfinite(found).all():
            return math.inf
        (low, high, change), largest = found[:3], found[3:]
        size, peak = self._size_and_peak(low, high, change)
        variation = self._variation(change / size, courant_numbers, steps)
        share = tolerance / (1 + variation / _HALVING_VARIATION)
        # With this power, the error of a whole run is in proportion to the tolerance.
        share **= ESTIMATE_ORDER / scheme.order_in_time
        allowed = _CALIBRATION * size * [share, np.full_like(share, tolerance)] + _ROUND_OFF * peak
        # A step errs by no more than it changes: test_a_sink_that_has_run_out_does_not_stall.
        most = change / (tolerance * size) if scheme.keeps_steady_states else math.inf
        if np.minimum(largest / allowed, most).max() > NEGLIGIBLE_RATIO:
            in_mass = np.zeros_like(largest)
            in_mass[0] = self._relative_mass(errors.truncation)
            if errors.limiting and self._reacts.any():
                in_mass[1] = self._relative_mass(errors.limiting) * self._reacts
            beyond = self._beyond_the_grids(errors, before, courant_numbers)
            largest = np.minimum(np.maximum(beyond, size * in_mass), largest)
        return float(np.minimum(largest / allowed, most).max())

    def error_of_run(self, ratio: float) -> float:
        """Roughly, relative to the field's size, if steps keep to this error ratio."""
        return self._tolerance * (_CALIBRATION * ratio) ** (
            self._scheme.order_in_time / ESTIMATE_ORDER
        )

    def accept(self) -> None:
        """The step that was last estimated stands."""
        self.history = self._history_if_accepted
