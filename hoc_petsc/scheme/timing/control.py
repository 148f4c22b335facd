"""Keeps the error in time near the tolerance: when to estimate it, and what step it allows.

docs/steps.md gives the reasoning. Every choice rests on maxima over all ranks, on ratios and on
counts of steps, and steps change by whole rungs of a ladder. So round-off, units and the clock's
origin do not sway it.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.schedule import Schedule
from hoc_petsc.scheme.timing.tracing import is_polynomial
from hoc_petsc.scheme.timing.trial import Survey, Trial, largest_changes

# The part of the tolerance that the errors of the steps within the horizon may add up to.
_SHARE = 0.5
# A new step aims at this part of that.
_AIM = 0.7
_MOST_GROWTH, _MOST_SHRINKING = 4.0, 1 / 64
# In steps: the longest waits for an estimate, where the error sets the step and where it does not.
_LONGEST_WAIT_WHEN_TIGHT, _LONGEST_WAIT = 48, 256
_STEPS_BETWEEN_GLANCES, _WARY_STEPS = 8, 64
# The steps that finding how long errors last may take, for each step of the run.
_CREDIT_PER_STEP = 0.4
# An error that falls more slowly than this power of the step comes from a switch inside the step.
_SLOWEST_ORDER = 1.4
_LENIENT_STEPS, _LENIENT_HORIZON = 64, 16
_BRIEF, _LEAST_HORIZON = 8, 16
# In tolerances.
_LARGE_ERROR = 10


def on_ladder(ratio: float) -> float:
    """The largest power of the root of 2 that is no larger. A hair's less counts as equal."""
    return 2 ** (math.floor(2 * math.log2(ratio) + 1e-3) / 2)


@dataclass
class _Memory:
    """All that the choices depend on. Lists have a number for each field."""

    # The longest step that the error allows, and the longest that needs no new estimate.
    allowed: float
    trusted: float = 0.0
    is_tight: bool = False
    # The numbers of the last step with an estimate, and of the next.
    last: int = 0
    due: int = 0
    wait: int = 1
    calm_jumps: int = 0
    # The last step that was too long is not tried again at once.
    refused: float = 0.0
    refused_until: int = 0
    # One step has erred by more than the tolerance, with no warning. Others may.
    wary_until: int = 0
    least: list[float] = field(default_factory=list)
    greatest: list[float] = field(default_factory=list)
    least_sizes: list[float] = field(default_factory=list)
    usual_changes: list[float] = field(default_factory=list)
    # Errors last for a time `head`, but for a part `tail` of them, which stays.
    head: float = 0.0
    tail: float = 1.0
    credit: float = 16.0
    price: float = 4.0
    lenient_until: int = 0
    # What the errors that were let by may add up to.
    unchecked: float = 0.0
    strikes: int = 0


class Control:
    """Methods are collective. A step that the user has fixed is only checked."""

    def __init__(self, model: Model, engine: Engine, scheme: Scheme, schedule: Schedule):
        self._model = model
        self._engine = engine
        self._scheme = scheme
        self._is_blind = schedule.is_blind
        self._length = model.end - model.start
        self._budget = _SHARE * model.tolerance
        fields = frozenset(model.field_names)
        drivers = [each for equation in model.equations for each in equation.drivers()]
        self._reacts = np.array([bool(each.source.variables & fields) for each in model.equations])
        self._is_fed = np.array(
            [
                not each.releases
                and any(p.value and not p.value.is_zero for *_, p in each.side_parts())
                for each in model.equations
            ]
        )
        self._only_diffuses = not self._reacts.any() and all(
            any(not nu.is_zero for nu in each.diffusivity)
            and all(part.is_zero for part in (*each.flux, *each.velocity, *each.potential))
            for each in model.equations
        )
        # Whether the fields can come to change much faster than they did.
        self._is_eventful = model.step is None and (
            self._reacts.any() or any("t" in each.variables for each in drivers)
        )
        # Whether data can jump, or a side meet its bound, at times that cannot be foreseen.
        self._has_rough_sources = not all(is_polynomial(e.source, fields) for e in model.equations)
        given = [value for each in model.equations for _, _, value in each.given_sides()]
        meets_bound = any("t" in value.variables for value in given)
        self._may_switch = any(
            [schedule.sweeps, self._is_blind, meets_bound, self._has_rough_sources]
        )
        self.memory = _Memory(self._length or 1.0, least_sizes=[0.0] * len(fields))
        self.warnings: dict[str, str] = {}
        self._refused: tuple[float, float] | None = None
        self._follows_jump = False

    def record(self) -> dict[str, Any]:
        return asdict(self.memory)

    def restore(self, record: dict[str, Any] | None, steps: int) -> None:
        if record:
            self.memory = _Memory(**record)
        else:
            self.memory.last = self.memory.due = steps

    def is_due(self, steps: int, step: float) -> bool:
        return steps >= self.memory.due or step > self.memory.trusted

    def wants_glance(self, steps: int, is_near_landing: bool) -> bool:
        """Whether to see if the step changes the fields more than those that were estimated."""
        if not self._is_eventful:
            return False
        is_wary = is_near_landing or self.memory.is_tight or self._is_blind
        return is_wary or steps % _STEPS_BETWEEN_GLANCES == 0

    def next_look(self, steps: int) -> int:
        """The number of the next step that needs a glance or an estimate, landings apart."""
        if not self._is_eventful:
            return self.memory.due
        if self.memory.is_tight or self._is_blind:
            return steps
        return min(self.memory.due, steps + -steps % _STEPS_BETWEEN_GLANCES)

    def glance(self, steps: int, before: State) -> bool:
        """Whether the step just taken is like those estimated. If not, an estimate falls due."""
        changes = largest_changes(self._engine, before, self._scheme.state)
        if (changes <= 2.1 * np.array(self.memory.usual_changes)).all():
            return True
        self.memory.due = steps
        return False

    def note_jump(self, steps: int) -> None:
        """The data have just jumped. Once a few jumps have proved harmless, most are let by."""
        memory = self.memory
        if self._model.step is None and (memory.calm_jumps < 2 or steps - memory.last > 32):
            memory.due, self._follows_jump = steps, True

    def note_output(self, steps: int) -> None:
        """This step ends on a frame or ends the run, so its own error will be seen undamped."""
        if self.memory.is_tight and self._model.step is None:
            self.memory.due = steps

    def expect_sizes(self, changes: Array) -> None:
        """The fields will change this much, so errors that are tiny beside that do not matter."""
        known = np.where(np.isfinite(changes), 1e-3 * changes, 0.0)
        self.memory.least_sizes = np.maximum(self.memory.least_sizes, known).tolist()

    def _extremes(self, survey: Survey) -> tuple[Array, Array]:
        memory = self.memory
        if not memory.least:
            return survey.least, survey.greatest
        return np.minimum(memory.least, survey.least), np.maximum(memory.greatest, survey.greatest)

    def _sizes(self, survey: Survey, steps_left: float) -> Array:
        """What errors are relative to: the magnitude now, or the whole run's range if less."""
        least, greatest = self._extremes(survey)
        peak, now = np.maximum(-least, greatest), survey.magnitude
        # The last traces of a reactant, or of what a side will refill, need not be followed.
        now = np.maximum(now, 0.1 * peak * (self._reacts | self._is_fed))
        floor = np.maximum(1e-4 * peak, self.memory.least_sizes)
        sizes = np.maximum(np.minimum(now, greatest - least), floor)
        if self._has_rough_sources:  # Nor are the first traces of a product.
            return np.clip(0.1 * steps_left * survey.growth * self._reacts, sizes, 100 * sizes)
        return sizes

    def judge(self, trial: Trial, steps: int, time: float, *, is_last_try: bool) -> bool:
        """Whether the step just taken stands. Either way, it sets what is allowed next."""
        memory, step, survey = self.memory, trial.step, trial.survey()
        if trial.is_lost:
            memory.allowed, memory.is_tight = step / 8, True
            if self._model.step:
                memory.due, memory.trusted = 2 * steps + 1, step
            return self._model.step is not None
        memory.credit = min(memory.credit + _CREDIT_PER_STEP * (steps - memory.last), 4000.0)
        waited, memory.last = steps - memory.last, steps
        sizes = self._sizes(survey, (self._model.end - time) / step)
        horizon = min(self._length / step, 4.0 * (steps + 2))
        if self._model.step:
            self._check_fixed(trial, sizes, horizon, steps, time)
        else:
            # A spell of steps far shorter than the run's mean is brief, and so are its errors.
            brevity = _BRIEF * step * steps / (time - self._model.start) if steps else 1.0
            horizon = min(horizon, max(horizon * brevity, _LEAST_HORIZON))
            if self._only_diffuses:
                # Nothing travels or cycles, so the changes add up to about the field's size.
                change = float(np.max(survey.change / sizes, where=sizes > 0, initial=1e-300))
                horizon = min(horizon, max(_SHARE / change, 1.0))
            ratio = self._ratio(trial, sizes, horizon, steps, waited)
            if ratio > 1 and not is_last_try:
                self._refuse(trial, ratio, trial.error(sizes), steps)
                self.expect_sizes(survey.change)
                return False
            self._accept(step, ratio, ratio * self._length / step / horizon, steps)
            self._warn_if_inaccurate(ratio, time)
        self._remember(survey, sizes)
        return True

    def _added_up(
        self, trial: Trial, sizes: Array, horizon: float, share: float, comfort: float
    ) -> float:
        """What the horizon's steps add up to, if each has this `share` of the budget.

        Below `comfort` it does not matter, and may be overrated.
        """
        memory = self.memory
        if share * horizon <= comfort:
            return share * horizon
        if share <= 1 and memory.credit >= memory.price:
            enough, most = comfort / share, int(memory.credit)
            head, memory.tail, cost = trial.lasting(sizes, horizon, enough, most)
            memory.head = head * trial.step
            memory.credit, memory.price = memory.credit - cost - 1, 2.0 * cost + 2
        return share * min(max(memory.head / trial.step, 1.0) + memory.tail * horizon, horizon)

    def _ratio(self, trial: Trial, sizes: Array, horizon: float, steps: int, waited: int) -> float:
        """The error over what is allowed."""
        memory, order = self.memory, self._scheme.order_in_time
        # Where the step could grow, it pays to know by how much.
        comfort = _AIM / _MOST_GROWTH**order if 2 * trial.step > memory.allowed else 0.5
        if trial.error(sizes) * horizon > comfort * self._budget:
            trial.excuse_fronts()
        share = trial.error(sizes) / self._budget
        if self._refused and self._converges_too_slowly(trial.step, trial.error(sizes)):
            memory.lenient_until = steps + _LENIENT_STEPS + steps // 8
            if 2 * self._refused[1] < self._budget:
                memory.allowed = self._refused[0]
        if steps >= memory.lenient_until:
            return self._added_up(trial, sizes, horizon, share, comfort)
        # A switch errs once, at its own node. The mean error only keeps the step from growing.
        mean = trial.mean_error(sizes)
        memory.unchecked += waited * mean * (2 * share <= 1)
        count = min(horizon, _LENIENT_HORIZON) if self._has_rough_sources else horizon
        return max(2 * share, min(mean * count / self._budget, 1.0))

    def _converges_too_slowly(self, step: float, error: float) -> bool:
        if not (self._refused and self._may_switch):
            return False
        longer, larger = self._refused
        is_slow = error > larger * (step / longer) ** _SLOWEST_ORDER
        return is_slow and error < self._budget and longer <= self._scheme.converges_below

    def _refuse(self, trial: Trial, ratio: float, error: float, steps: int) -> None:
        memory = self.memory
        factor = (_AIM / ratio) ** (1 / self._scheme.order_in_time)
        memory.allowed = trial.step * on_ladder(max(factor, _MOST_SHRINKING))
        memory.due, memory.wait, memory.calm_jumps, memory.is_tight = steps, 1, 0, True
        was_foreseen = self._follows_jump or self._refused or trial.step > memory.trusted
        if error > 2 * self._budget and steps and not was_foreseen:
            memory.wary_until = steps + _WARY_STEPS + steps // 2
        self._refused = trial.step, error
        memory.refused, memory.refused_until = trial.step, steps + min(6 + steps // 16, 64)

    def _accept(self, step: float, ratio: float, whole_run_ratio: float, steps: int) -> None:
        memory = self.memory
        room = (_AIM / max(ratio, 1e-30)) ** (1 / self._scheme.order_in_time)
        growth = 1.0 if self._refused else on_ladder(min(max(room, 1.0), _MOST_GROWTH))
        if steps < memory.refused_until:
            growth = min(growth, on_ladder(max(0.9 * memory.refused / step, 1.0)))
        memory.is_tight = 2 * step > memory.allowed
        if memory.is_tight and step * growth > 1.01 * memory.allowed:
            memory.wait = 1 if growth == _MOST_GROWTH else min(memory.wait + 1, 4)
        elif memory.is_tight:
            memory.wait = min(2 * memory.wait, _LONGEST_WAIT_WHEN_TIGHT, 2 + steps // 6)
        else:
            memory.wait = min(memory.wait * (8 if whole_run_ratio < 1 else 3), _LONGEST_WAIT)
        memory.allowed = max(memory.allowed, step * growth) if growth > 1 else memory.allowed
        # Where the error sets the step, it can leap at the next size up, as a limiter sets in.
        memory.trusted = step * (1.2 if memory.is_tight else min(max(room, 1.2), 2.1))
        memory.due = steps + (1 if steps < memory.wary_until else memory.wait)
        if self._follows_jump:
            memory.calm_jumps = memory.calm_jumps + 1 if ratio < 0.25 else 0
        self._refused, self._follows_jump = None, False

    def _remember(self, survey: Survey, sizes: Array) -> None:
        memory = self.memory
        memory.least, memory.greatest = (each.tolist() for each in self._extremes(survey))
        usual = np.maximum(survey.change, 0.01 * self._budget * sizes)
        memory.usual_changes = np.maximum(usual, 0.7 * np.array(memory.usual_changes or 0)).tolist()

    def _warn_if_inaccurate(self, ratio: float, time: float) -> None:
        if ratio > 1 or self.memory.unchecked > _LARGE_ERROR * self._model.tolerance:
            self.warnings.setdefault(
                "accuracy",
                f"near t = {time:.6g} the error in time hardly falls with the step, so it may "
                "exceed time.tolerance. The likely cause: a source that keeps switching. Smooth "
                "the switch, list its times in time.breaks, or compare with a smaller max_step",
            )

    def _check_fixed(
        self, trial: Trial, sizes: Array, horizon: float, steps: int, time: float
    ) -> None:
        memory, large = self.memory, _LARGE_ERROR * self._model.tolerance
        if trial.error(sizes) * horizon > large:
            trial.excuse_fronts()
        ratio = self._added_up(trial, sizes, horizon, trial.error(sizes) / large, 1.0)
        memory.wait = min(4 * memory.wait, 16 * _LONGEST_WAIT) if steps else 8
        memory.due, memory.trusted = steps + memory.wait, 2.1 * trial.step
        # Rough initial data give one large error, which dies away.
        memory.strikes = memory.strikes + 1 if ratio > 1 else 0
        is_last = time + (memory.wait + 0.5) * trial.step > self._model.end
        if memory.strikes > (0 if is_last else 1):
            size = f"{100 * ratio * large:.2g}% of" if ratio * large < 1 else "as large as"
            self.warnings.setdefault(
                "accuracy",
                f"with the step {trial.step:.4g}, the error in time may be {size} the solution, "
                f'as estimated at t = {time:.6g}: use a shorter step, or step = "auto"',
            )
            memory.due = 2**62
