"""A storage that the problem states."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import Expression, known, of, where
from hoc_petsc.problem.model import Bounds, Model
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.storage.isotherm import Isotherm
from hoc_petsc.scheme.storage.storage import Storage
from hoc_petsc.scheme.timing.foresight import Foresight


class StatedStorage(Storage):
    """A formula or a callable. One that is linear and steady is compiled into the loops."""

    is_plain = False

    def __init__(
        self,
        model: Model,
        name: str,
        quantity: Quantity,
        geometry: Geometry,
        step: CurrentStep,
        ranges: tuple[Bounds, Bounds],
    ):
        """`ranges` are the field's bounds, and the range of its data."""
        self._geometry, self._step, (self._bounds, self._data) = geometry, step, ranges
        if self._bounds.lower == self._bounds.upper:  # A slope needs some room.
            self._bounds = Bounds(self._bounds.lower)
        size = max(-self._data.lower, self._data.upper) or 1.0
        self._isotherm = isotherm = Isotherm(quantity, name, geometry, self._bounds, size, step)
        self._is_steady, self.is_linear = "t" not in quantity.variables, isotherm.is_linear
        self._is_enclosed = math.isfinite(self._bounds.upper - self._bounds.lower)
        self.is_constant = self._is_steady and (self.is_linear or self._is_enclosed)
        self.least_slope = of(np.ones((1, 1, 1)))
        self.mean_slope = of(np.ones(geometry.piece.shape))
        self._given, self._held = np.zeros(geometry.piece.shape), Field(geometry.piece)
        self._inverse_slope = geometry.new_array()
        self._followed: tuple[float, Bounds] | None = None
        self._time = model.start
        step.followers.append(lambda: setattr(self, "_time", step.end))
        within = np.full(geometry.piece.shape, self._data.lower)
        first = self._range(within)
        with geometry.engine.team.together():
            if not self._is_steady and any(e.size for e in Foresight(model, [quantity]).jumps):
                raise InputError(f"{quantity.label}: must not jump in time: give it a ramp")
            isotherm.slopes_over(first, model.start)
        self.follow(model.start, within)
        self._line: list[Expression] = []
        if self.is_linear and self._is_steady:
            offset, slope = (known(geometry.with_ghosts(each)) for each in isotherm.line())
            self._line = [geometry.free * offset, where(geometry.free, slope, 1)]

    def _range(self, values: Array) -> Bounds:
        """The bounds, or else the range of the data and the values, in leaps that double."""
        if self._is_enclosed:
            return self._bounds
        wet, (lower, upper) = self._geometry.wet, self._data
        excess = [np.max(each, where=wet, initial=0) for each in (lower - values, values - upper)]
        below, above = (
            2.0 ** math.ceil(math.log2(max(each, (upper - lower) / 16)))
            if 0 < each < math.inf
            else 0
            for each in self._geometry.engine.team.maximum(excess)
        )
        return Bounds(
            max(lower - below, self._bounds.lower), min(upper + above, self._bounds.upper)
        )

    def follow(self, time: float, values: Array) -> float:
        self._time = time
        wanted = 0.0 if self._is_steady else time, self._range(values)
        if wanted != self._followed:
            self._followed = wanted
            least, self.mean_slope.array[...] = self._isotherm.checked_slopes(wanted[1], time)
            self.least_slope.array[...] = -self._geometry.engine.team.maximum(-least)
        return float(self.least_slope.array.item())

    def _take(self, plan: Plan, values: Expression) -> None:
        plan.loop([(of(self._given), values)])

    def amounts(self, plan: Plan, values: Expression, part: float) -> Expression:
        if self._line:
            return self._line[0] + self._line[1] * values
        out, time = np.zeros(self._given.shape), self._step.time
        self._take(plan, values)
        plan.call(lambda: np.copyto(out, self._isotherm.amounts(self._given, time(part))))
        return where(self._geometry.free, of(out), values)

    def add_values(self, plan: Plan, out: Expression, amounts: Expression, part: float) -> None:
        if self._line:
            plan.loop([(out, (amounts - self._line[0]) / self._line[1])])
            return
        own, time = out.array[self._geometry.piece.owned], self._step.time
        self._take(plan, amounts)
        plan.call(lambda: self._isotherm.invert(self._given, own, time(part)), [out])
        plan.loop([(out, where(self._geometry.free, out, of(self._given)))])

    def inverse_slope(self, plan: Plan, values: Expression, part: float) -> Expression:
        if self._line:
            plan.loop([(self._inverse_slope, 1 / self._line[1])])
            return self._inverse_slope
        own, time = self._inverse_slope.array[self._geometry.piece.owned], self._step.time
        self._take(plan, values)
        plan.call(
            lambda: np.divide(1, self._isotherm.slopes(self._given, time(part)), out=own),
            [self._inverse_slope],
        )
        return self._inverse_slope

    def held(self, values: Array) -> Array:
        own = values[self._geometry.piece.owned]
        amounts = self._isotherm.amounts(own, self._time)
        np.copyto(self._held.owned, amounts, where=self._geometry.wet)
        return self._held.data
