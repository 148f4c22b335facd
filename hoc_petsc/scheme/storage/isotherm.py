"""A stated m(u) at a rank's nodes: its values, its slopes and its inverse."""

import itertools
import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.formulas.derivatives import derivative
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tracing import is_polynomial
from hoc_petsc.kernels.inversion import FLOOR, FOUND, LOWER, ROWS, SLOPE, UPPER, WANTED, take_turn
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.data import refuse_where
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.slopes import SlopeSampler
from hoc_petsc.scheme.state import Sampler, State

# The values over a range at which m is checked, for all nodes at once or for each.
_LEVELS, _LEVELS_FOR_EACH_NODE = 257, 33
# Of the field's size: the chord at a bound, which m follows beyond it, and the least value.
_CHORD, _NARROW = 1e-6, 1e-60
# Newton's method gets so many turns. After that every other turn halves the bracket.
_FREE_TURNS, _MOST_TURNS = 8, 200


class Isotherm:
    """It is evaluated only within the bounds, so a root or a logarithm is safe.

    A stage overshoots them a little, and there it goes on along a straight line.
    """

    def __init__(
        self,
        quantity: Quantity,
        name: str,
        geometry: Geometry,
        bounds: Bounds,
        size: float,
        step: CurrentStep,
    ):
        self._quantity, self._name, self._geometry = quantity, name, geometry
        self._bounds, self._size, self._faults = bounds, size, step.faults
        self._trial = State(geometry.piece, [name])
        self._at = self._trial.values[name] = np.zeros(geometry.piece.shape)
        self._table = np.zeros((len(ROWS), *geometry.piece.shape))
        self._sampler = Sampler(quantity, geometry.points, step.faults)
        # Where m(0) = 0, differences lose no digits near 0, and a root needs them to be narrow.
        is_rooted = bounds.lower == 0 and not self._within(0.0, step.start).any()
        scale = size * (_NARROW if is_rooted else 1)
        self._slopes = SlopeSampler(quantity, name, geometry.points, step.faults, scale)
        self._is_free = arrays_of(geometry.piece, [geometry.free])[0] > 0
        self._ends: tuple[float, list[tuple[int, float, Array, Array]]] | None = None
        self.is_linear = (
            isinstance(quantity, Formula)
            and is_polynomial(quantity, frozenset([name]))
            and name not in derivative(quantity, name).variables
        )

    def _within(self, values: Array | float, time: float) -> Array:
        np.clip(values, *self._bounds, out=self._at)
        return self._sampler(time, self._trial)

    def _lines(self, time: float) -> list[tuple[int, float, Array, Array]]:
        """For each finite bound: which way is beyond it, the bound, m there, and m's slope."""
        key = time if self._sampler.follows_time else 0.0
        if not self._ends or self._ends[0] != key:
            lines = []
            for outward, bound in zip((-1, 1), self._bounds, strict=True):
                if math.isfinite(bound):
                    self._at[...] = inside = bound - outward * _CHORD * self._size
                    near = self._sampler(time, self._trial).copy()
                    end = self._within(bound, time).copy()
                    lines.append((outward, bound, end, (end - near) / (bound - inside)))
            self._ends = key, lines
        return self._ends[1]

    def amounts(self, values: Array, time: float) -> Array:
        lines = self._lines(time)
        amounts = self._within(values, time)
        for outward, bound, _, slope in lines:
            amounts = amounts + slope * outward * np.maximum(outward * (values - bound), 0)
        return amounts

    def slopes(self, values: Array, time: float) -> Array:
        """They are 1 at the nodes that are not free."""
        lines = self._lines(time)
        np.clip(values, *self._bounds, out=self._at)
        slopes = self._slopes(time, self._trial)
        for outward, bound, _, slope in lines:
            slopes = np.where(outward * (values - bound) > 0, slope, slopes)
        return np.where(self._is_free & (slopes > 0), slopes, 1.0)

    def line(self) -> tuple[Array, Array]:
        """Its value at 0 and its slope, if it is linear and steady."""
        assert isinstance(self._quantity, Formula)
        points, wet = self._geometry.points | {self._name: np.zeros(())}, self._geometry.wet
        offset, slope = (
            np.array(each.evaluate(**points), ndmin=3)
            for each in (self._quantity, derivative(self._quantity, self._name))
        )
        return np.where(wet, offset, 0.0), np.where(wet, slope, 1.0)

    def slopes_over(self, span: Bounds, time: float) -> tuple[float, Array]:
        """Its least slope on this rank, and each node's mean one. It refuses one that falls."""
        quantity, points, wet = self._quantity, self._geometry.points, self._geometry.wet
        lower, upper = span.lower, max(span.upper, span.lower + _CHORD * self._size)
        count = _LEVELS if quantity.variables.isdisjoint(points) else _LEVELS_FOR_EACH_NODE
        levels = np.linspace(lower, upper, 2 if self.is_linear else count)
        # The least slope is often at an end of the range.
        margin = 1e-3 * (levels[1] - levels[0])
        levels = np.sort([*levels, lower + margin, upper - margin])
        inputs = {self._name: np.zeros((1, 1, 1)), "t": np.array(time)}
        evaluate = quantity.bind(points if count < _LEVELS or quantity.has_data else {}, inputs)

        def at(level: float) -> Array:
            inputs[self._name][...] = level
            with np.errstate(all="ignore"):
                return np.array(evaluate(), ndmin=3)

        least, first = math.inf, at(lower)
        last = first
        for before, level in itertools.pairwise(levels):
            previous, last = last, at(level)
            slopes = (last - previous) / (level - before)
            complaint = (
                f"must rise with {self._name}, but near {level:.6g} its slope is not above 0"
            )
            wrong = ~((slopes > 0) & np.isfinite(slopes)) & wet
            refuse_where(wrong, slopes, points, quantity.label, complaint)
            least = min(least, float(np.where(wet, slopes, math.inf).min()))
        return least, np.where(wet, (last - first) / (upper - lower), 1.0)

    def checked_slopes(self, span: Bounds, time: float) -> tuple[float, Array]:
        """The same during a run, when an error must wait for the other ranks."""
        try:
            return self.slopes_over(span, time)
        except (InputError, RunError) as error:
            self._faults.record(type(error)(f"{error}, t = {time:g}"))
            return 1.0, np.ones((1, 1, 1))

    def invert(self, amounts: Array, values: Array, time: float) -> None:
        """Replace a guess by the values that have these amounts, at the free nodes."""
        lines, wanted = self._lines(time), self._is_free & np.isfinite(amounts)
        table, at, (lower, upper) = self._table, self._at, self._bounds
        np.fmin(np.fmax(values, lower), upper, out=at)
        np.copyto(values, amounts)
        for outward, bound, end, slope in lines:
            beyond = wanted & (amounts >= end if outward > 0 else amounts <= end)
            np.copyto(values, bound + (amounts - end) / slope, where=beyond)
            wanted &= ~beyond
        table[WANTED], table[FLOOR] = amounts, lines[0][2] if lower > -math.inf else lower
        table[LOWER], table[UPPER] = np.where(wanted, lower, np.nan), upper
        flat = at.reshape(-1), table.reshape(len(table), -1)
        for turn in range(_MOST_TURNS):
            table[FOUND] = self._sampler(time, self._trial)
            table[SLOPE] = self._slopes(time, self._trial)
            left, jump = take_turn(*flat, lower, self._size, turn >= _FREE_TURNS and turn % 2 == 1)
            if not math.isnan(jump):
                self._refuse_jump(jump)
            if not left:
                break
        np.copyto(values, at, where=wanted)

    def _refuse_jump(self, value: float) -> None:
        self._faults.record(
            InputError(
                f"{self._quantity.label}: jumps at {self._name} = {value:.6g}, so no value has the "
                f"amounts between. Give it a ramp, as in min(max({self._name}/0.01, 0), 1)"
            )
        )
