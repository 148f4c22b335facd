"""A problem's quantities within a step."""

import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from hoc_petsc.arrays import EVERYTHING, Array, Index
from hoc_petsc.engines.loops import Plan
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import Expression, known, of, total, where
from hoc_petsc.scheme.geometry.geometry import Points, sample
from hoc_petsc.scheme.state import Faults, Sampler, State

# What depends on time alone is taken at these parts of a step, and is a parabola through them.
SNAPSHOTS = 0.0, 0.5, 1.0
SIMPSON = 1 / 6, 2 / 3, 1 / 6

Mixture = Sequence[float]


def value_at(part: float) -> Mixture:
    """The weights of the snapshots in the value at a part of the step."""
    return (1 - part) * (1 - 2 * part), 4 * part * (1 - part), part * (2 * part - 1)


def slope_at(part: float) -> Mixture:
    """Their weights in the rate of change, times the step."""
    return 4 * part - 3, 4 - 8 * part, 4 * part - 1


class Moment:
    """The step that is being taken. `refreshing` brings the snapshots up to it."""

    def __init__(self, time: float, faults: Faults):
        self.start = self.end = time
        self.faults = faults
        self.length = np.zeros((1, 1, 1))
        self.step = of(self.length)
        self.refreshing: Plan = []

    def time(self, part: float) -> float:
        return self.end if part == 1 else self.start + part * (self.end - self.start)


class Snapshots:
    """`write(slot, time)` fills a slot, and `copy()` fills the first from the last."""

    def __init__(
        self, moment: Moment, write: Callable[[int, float], None], copy: Callable[[], None]
    ):
        self._moment, self._write, self._copy = moment, write, copy
        self.times = [math.nan] * len(SNAPSHOTS)
        moment.refreshing.append(self.refresh)

    def refresh(self) -> None:
        for slot, part in enumerate(SNAPSHOTS):
            self.take(slot, self._moment.time(part))

    def take(self, slot: int, time: float) -> None:
        if time == self.times[slot]:
            return
        if slot == 0 and time == self.times[-1]:
            self._copy()
        else:
            self._write(slot, time)
        self.times[slot] = time


class _Layer:
    """A state's values on some of its nodes."""

    def __init__(self, state: State, index: Index):
        self.values = {name: values[index] for name, values in state.values.items()}


class Sampled:
    """A quantity at fixed points, as expressions that are 0 where it is not `needed`.

    Making one refuses values that are not finite at the start, so do it in a together() block.
    `index` picks the nodes of a state that go with the points.
    """

    def __init__(
        self,
        quantity: Quantity,
        points: Points,
        needed: Array,
        moment: Moment,
        state: State,
        index: Index = (EVERYTHING,),
    ):
        self.follows_state = not quantity.variables.isdisjoint(state.values)
        self.steady = "t" not in quantity.variables
        self._moment, self._index = moment, index
        self._mask = known(needed)
        self._layers: dict[State, State] = {}
        fields = self._layer(state).values if self.follows_state else {}
        first = sample(quantity, points, needed, t=moment.start, **fields)
        if self.steady and not self.follows_state:
            self._constant = self._mask * known(first)
            return
        self._sampler = Sampler(quantity, points, moment.faults)
        self.slots = [np.zeros(first.shape) for _ in SNAPSHOTS[: 1 if self.steady else None]]
        if not self.follows_state:
            Snapshots(moment, self._write, lambda: np.copyto(self.slots[0], self.slots[-1]))

    def _layer(self, state: State) -> State:
        if state not in self._layers:
            self._layers[state] = cast(State, _Layer(state, self._index))
        return self._layers[state]

    def _write(self, slot: int, time: float) -> None:
        np.copyto(self.slots[slot], self._sampler(time))

    def values(self, time: float, state: State) -> Array:
        """Of one that follows the state. The array is valid until the next evaluation."""
        return self._sampler(time, self._layer(state))

    def _evaluated(self, plan: Plan, slot: int, part: float, state: State) -> Expression:
        out, sampler, layer, time = (
            self.slots[slot],
            self._sampler,
            self._layer(state),
            self._moment.time,
        )
        plan.append(lambda: np.copyto(out, sampler(time(part), layer)))
        return where(self._mask, of(out), 0)

    def mixed(self, weights: Mixture) -> Expression:
        """Of one that does not follow the state."""
        if self.steady:
            return self._constant * round(sum(weights))
        pairs = zip(weights, self.slots, strict=True)
        return where(self._mask, total(weight * of(slot) for weight, slot in pairs), 0)

    def at(self, plan: Plan, part: float, state: State) -> Expression:
        """It is valid until the plan evaluates the quantity again."""
        if self.follows_state:
            return self._evaluated(plan, 0, part, state)
        return self.mixed(value_at(part))

    def mean(self, plan: Plan, state: State) -> Expression:
        """Over the step, with the state held still."""
        if not self.follows_state:
            return self.mixed(SIMPSON)
        if self.steady:
            return self._evaluated(plan, 0, 0, state)
        return total(
            weight * self._evaluated(plan, slot, part, state)
            for slot, (weight, part) in enumerate(zip(SIMPSON, SNAPSHOTS, strict=True))
        )

    def during(self, plan: Plan, part: float | None, state: State) -> Expression:
        """At a part of the step, or with None its mean."""
        return self.mean(plan, state) if part is None else self.at(plan, part, state)
