"""A problem's quantity at fixed points, through a step. It decides when it is computed again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from hoc_petsc.arrays import EVERYTHING, Array, Index
from hoc_petsc.engines.loops import Action
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import Expression, known, of, total, where
from hoc_petsc.scheme.data import Points, sample
from hoc_petsc.scheme.state import Faults, Sampler, State

# What depends on time alone is taken at these parts of a step, and is a parabola through them.
SNAPSHOTS = 0.0, 0.5, 1.0
SIMPSON = 1 / 6, 2 / 3, 1 / 6
# Of a field's size, for a slope by differences.
_NUDGE = 1e-6


def value_at(part: float | None) -> Sequence[float]:
    """The weights of the snapshots in the value at a part of the step, or with None in the mean."""
    if part is None:
        return SIMPSON
    return (1 - part) * (1 - 2 * part), 4 * part * (1 - part), part * (2 * part - 1)


def slope_at(part: float) -> Sequence[float]:
    """Their weights in the rate of change, times the step."""
    return 4 * part - 3, 4 - 8 * part, 4 * part - 1


class CurrentStep:
    """The step that is being taken. Whatever depends on time adds itself to `followers`.

    `failure` says, on every rank, why a nonlinear solve in it gave no answer.
    """

    def __init__(self, time: float, faults: Faults):
        self.start = self.end = time
        self.faults, self.failure = faults, ""
        self.length = of(np.zeros((1, 1, 1)))
        self.followers: list[Action] = []

    def time(self, part: float) -> float:
        return self.end if part == 1 else self.start + part * (self.end - self.start)

    def move_to(self, start: float, end: float) -> None:
        self.start, self.end, self.failure = start, end, ""
        for refresh in self.followers:
            refresh()


class Snapshots:
    """`write(slot, time)` fills a slot, and `copy()` fills the first from the last.

    Without `copy`, what a slot holds depends on the step too, so each step writes them all.
    """

    def __init__(self, step: CurrentStep, write: Callable[[int, float], None], copy: Action | None):
        self._step, self._write, self._copy = step, write, copy
        self.times = [math.nan] * len(SNAPSHOTS)
        step.followers.append(self._refresh)

    def _refresh(self) -> None:
        if not self._copy:
            self.times = [math.nan] * len(SNAPSHOTS)
        for slot, part in enumerate(SNAPSHOTS):
            self.take(slot, self._step.time(part))

    def take(self, slot: int, time: float) -> None:
        if time == self.times[slot]:
            return
        if slot == 0 and time == self.times[-1] and self._copy:
            self._copy()
        else:
            self._write(slot, time)
        self.times[slot] = time


class Coefficient(ABC):
    """A number, formula, callable or file. Its expressions are 0 where it is not needed."""

    follows_time = follows_fields = False

    @abstractmethod
    def at(self, plan: Plan, part: float | None, state: State) -> Expression:
        """At a part of the step, or with None its mean with the state held still.

        It is valid until the plan evaluates this coefficient again.
        """


class Given(Coefficient):
    """One that does not depend on the fields."""

    @abstractmethod
    def mixed(self, weights: Sequence[float]) -> Expression:
        """A weighted sum of its snapshots."""

    def at(self, plan: Plan, part: float | None, state: State) -> Expression:
        return self.mixed(value_at(part))


class Constant(Given):
    def __init__(self, values: Expression):
        self._values = values

    def mixed(self, weights: Sequence[float]) -> Expression:
        return self._values * round(sum(weights))  # The weights of a value sum to 1, else to 0.


class OfTime(Given):
    """It is computed twice in a step. `slots` has its snapshots."""

    follows_time = True

    def __init__(self, sampler: Sampler, first: Array, needed: Array, step: CurrentStep):
        self._mask = known(needed)
        self.slots = slots = [first.copy() for _ in SNAPSHOTS]
        Snapshots(
            step,
            lambda slot, time: np.copyto(slots[slot], sampler(time)),
            lambda: np.copyto(slots[0], slots[-1]),
        )

    def mixed(self, weights: Sequence[float]) -> Expression:
        pairs = zip(weights, self.slots, strict=True)
        return where(self._mask, total(weight * of(slot) for weight, slot in pairs), 0)


class _StateAt:
    """A state's values on some of its nodes."""

    def __init__(self, state: State, index: Index):
        self.values = {name: values[index] for name, values in state.values.items()}


class OfFields(Coefficient):
    """It is computed in each stage. `index` picks the nodes that go with its points."""

    follows_fields = True

    def __init__(
        self, sampler: Sampler, first: Array, needed: Array, step: CurrentStep, index: Index
    ):
        self.follows_time = sampler.follows_time
        self._sampler, self._mask, self._step, self._index = sampler, known(needed), step, index
        self._slots = [np.zeros(first.shape) for _ in SNAPSHOTS[: None if self.follows_time else 1]]
        self._states: dict[State, State] = {}

    def _own_nodes(self, state: State) -> State:
        if state not in self._states:
            self._states[state] = cast(State, _StateAt(state, self._index))
        return self._states[state]

    def steepness(self, time: float, state: State, sizes: Mapping[str, float]) -> Array:
        """The sum of the sizes of its slopes with respect to the fields, which have these sizes."""
        nodes, slopes = self._own_nodes(state), np.zeros(())
        before = self._sampler(time, nodes).copy()
        for name in (name for name in sizes if name in self._sampler.variables):
            own = nodes.values[name]
            kept, nudge = own.copy(), _NUDGE * (np.abs(own) + sizes[name])
            own += nudge
            slopes = slopes + np.fmax(np.abs(self._sampler(time, nodes) - before) / nudge, 0)
            own[...] = kept
        return slopes

    def _evaluated(self, plan: Plan, slot: int, part: float, state: State) -> Expression:
        out, sampler, time = self._slots[slot], self._sampler, self._step.time
        nodes = self._own_nodes(state)
        plan.call(lambda: np.copyto(out, sampler(time(part), nodes)))
        return where(self._mask, of(out), 0)

    def at(self, plan: Plan, part: float | None, state: State) -> Expression:
        if part is not None or not self.follows_time:
            return self._evaluated(plan, 0, part or 0, state)
        return total(
            weight * self._evaluated(plan, slot, SNAPSHOTS[slot], state)
            for slot, weight in enumerate(SIMPSON)
        )


def make_given(quantity: Quantity, points: Points, needed: Array, step: CurrentStep) -> Given:
    """It refuses values that are not finite at the start, so call it in a together() block."""
    first = sample(quantity, points, needed, t=step.start)
    if "t" not in quantity.variables:
        return Constant(known(needed) * known(first))
    return OfTime(Sampler(quantity, points, step.faults), first, needed, step)


def make_coefficient(
    quantity: Quantity,
    points: Points,
    needed: Array,
    step: CurrentStep,
    state: State,
    index: Index = (EVERYTHING,),
) -> Coefficient:
    """As make_given(), for a quantity that may depend on the fields at `index`."""
    if quantity.variables.isdisjoint(state.values):
        return make_given(quantity, points, needed, step)
    first = sample(quantity, points, needed, t=step.start, **_StateAt(state, index).values)
    return OfFields(Sampler(quantity, points, step.faults), first, needed, step, index)
