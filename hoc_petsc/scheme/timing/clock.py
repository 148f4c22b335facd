"""Takes steps of the right size, so that they land on given times."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunError
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.rates import rounded_up

# A step that follows changing rates stays within this band of the limit, and is reset to the
# middle figure on leaving it. Each change of step costs a new H1.
_BAND = 0.75, 0.9, 0.97
_MOST_RETRIES = 12


@dataclass
class Plan:
    """`count` equal steps, none above `wanted`, from `origin` to `target`."""

    origin: float
    target: float
    wanted: float
    count: int = 0
    taken: int = 0

    def __post_init__(self) -> None:
        steps = (self.target - self.origin) / self.wanted
        self.count = self.count or max(1, math.ceil(steps * (1 - 1e-12)))

    @property
    def step(self) -> float:
        return (self.target - self.origin) / self.count

    def time_after(self, steps: int) -> float:
        return self.target if steps == self.count else self.origin + steps * self.step


class Clock:
    """If the step is automatic and the rates change, each step is checked after it is taken.

    One that was too large for the rates that it met is taken again. That check is the only
    reduction over all ranks in a step; TVB needs it too, for the largest speed.
    """

    def __init__(self, model: Model, engine: Engine, stepper: Scheme):
        self._model = model
        self._team = engine.team
        self._stepper = stepper
        self.time = model.start
        self.steps = 0
        self.plan: Plan | None = None
        self.adaptive = model.step is None and not stepper.rates_are_constant
        self.watching = self.adaptive or (
            stepper.needs_fresh_rates and not stepper.rates_are_constant
        )
        self.rates = self.measure_rates()
        self.wanted = model.step or self._automatic(math.inf)
        self._saved = State(engine.piece, model.field_names) if self.adaptive else None
        self._applied: tuple[Plan, Array] | None = None
        # Set, on every rank, once a watched step has given values that are not finite.
        self.lost = False

    def restore(self, time: float, steps: int, plan: Plan | None, automatic: float | None) -> None:
        """Go on from a checkpoint, with the steps that the run would have taken."""
        self.time, self.steps, self.plan = time, steps, plan
        if self.watching:
            self.rates = self.measure_rates()
        if self.adaptive:
            self.wanted = automatic or self._automatic(math.inf)

    def measure_rates(self, broken: bool = False) -> Array:
        rates = self._stepper.measure_rates(self.time)
        rates = np.where(np.isnan(rates) | broken, np.inf, rates)
        return rounded_up(self._team.maximum(rates))

    def _automatic(self, current: float) -> float:
        limit = self._stepper.largest_step(self.rates)
        if not self.adaptive:
            return min(limit, self._stepper.ceiling)
        if not _BAND[0] * limit <= current <= _BAND[2] * limit:
            current = min(_BAND[1] * limit, 2 * current)
        return min(current, self._stepper.ceiling)

    def planned_steps(self, targets: list[float]) -> float:
        """How many steps will reach the targets in turn; infinite if that is not known."""
        if self.adaptive:
            return math.inf
        origins = [self.time, *targets]
        return sum(Plan(*pair, self.wanted).count for pair in zip(origins, targets, strict=False))

    def prepare(self, target: float) -> Plan:
        """Fix the next step towards a target, and build what it needs."""
        plan = self.plan
        if plan is None or (plan.target, plan.wanted) != (target, self.wanted):
            if not self.wanted > 1e-13 * max(abs(self.time), target - self._model.start):
                raise RunError(
                    f"at t = {self.time:.6g} the automatic step fell to {self.wanted:.3g}: the "
                    "solution or a speed blows up, or a flux or source is singular there"
                )
            plan = self.plan = Plan(self.time, target, self.wanted)
        if not self._applied or self._applied[0] is not plan or self._applied[1] is not self.rates:
            self._applied = plan, self.rates
            self._stepper.set_step(plan.step, self.rates)
        return plan

    def step(self, target: float) -> None:
        start, state = self.time, self._stepper.state
        if self._saved:
            self._saved.copy_from(state)
        for retries in itertools.count():
            plan = self.prepare(target)
            self.time = plan.time_after(plan.taken + 1)
            self._stepper.advance(start, self.time)
            if not self.watching:
                break
            rates = self.measure_rates(not all(np.isfinite(f.owned.sum()) for f in state.fields))
            finite = np.isfinite(rates).all()
            limit = self._stepper.largest_step(rates) if finite else 0.0
            if not self._saved or plan.step <= limit or retries >= (_MOST_RETRIES if finite else 3):
                self.lost = not finite
                if finite:
                    self.rates = rates
                    self.wanted = self._model.step or self._automatic(self.wanted)
                break
            state.copy_from(self._saved)
            self.time, self.wanted = start, max(_BAND[1] * limit, plan.step / 8)
        plan.taken += 1
        self.steps += 1
