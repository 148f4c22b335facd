"""Takes steps of the right size, so that they land on given times."""

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunError
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.control import Control, on_ladder
from hoc_petsc.scheme.timing.rates import rounded_up
from hoc_petsc.scheme.timing.schedule import Schedule
from hoc_petsc.scheme.timing.trial import Trial, largest_changes

# A step that follows changing rates stays within this band of the limit, and is reset to the
# middle figure on leaving it. Each change of step costs new factors.
_BAND = 0.75, 0.9, 0.97
_MOST_RETRIES, _MOST_RETRIES_AFTER_NAN = 16, 3
_MOST_SCOUTS = 4


@dataclass
class Plan:
    """`count` equal steps, none above `wanted`, from `origin` to `target`."""

    origin: float
    target: float
    wanted: float
    count: int = 0
    taken: int = 0

    def __post_init__(self) -> None:
        length = self.target - self.origin
        # Far from the clock's origin, the times themselves are rounded.
        slack = max(1e-12 * length, 2 * math.ulp(max(abs(self.origin), abs(self.target))))
        self.count = self.count or max(1, math.ceil((length - slack) / self.wanted))

    @property
    def step(self) -> float:
        return (self.target - self.origin) / self.count

    def time_after(self, steps: int) -> float:
        return self.target if steps == self.count else self.origin + steps * self.step


class Clock:
    """The automatic step is the least of what the rates, the error and the schedule allow.

    A step that proves too long for the rates that it met, or for its error, is taken again.
    Watching the rates costs a reduction over all ranks in each step, and is done if they change.
    """

    def __init__(self, model: Model, engine: Engine, scheme: Scheme):
        self._model = model
        self._engine = engine
        self._scheme = scheme
        self.schedule = Schedule(model)
        self.control = Control(model, engine, scheme, self.schedule)
        self.time = model.start
        self.steps = 0
        self.plan: Plan | None = None
        self.is_automatic = model.step is None
        changing = not scheme.rates_are_constant
        self.watching = changing and (self.is_automatic or scheme.needs_fresh_rates)
        self.rates = self.measure_rates()
        # Set, on every rank, once a watched step has given values that are not finite.
        self.lost = False
        self._stable = self._foreseen = math.inf
        self._follow_rates()
        self._before: State | None = None
        self._applied: tuple[Plan, Array] | None = None
        # Until this step's number, a step towards this target needs no thought.
        self._plain_until, self._plain_target = 0, math.nan

    def begin(self) -> None:
        """Let what is released at the start arrive. A restart has it already."""
        if self.time in self.schedule.arrivals:
            self._scheme.arrive(self.time)
            self.rates = self.measure_rates()
            self._follow_rates()

    def record(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "steps": self.steps,
            "plan": self.plan and asdict(self.plan),
            "automatic_step": self._stable if self._stable < math.inf else None,
            "foreseen_step": self._foreseen if self._foreseen < math.inf else None,
            "rates": self.rates.tolist(),
            "sizes": self._scheme.state.sizes.tolist(),
            "control": self.control.record(),
            "settings": self._settings(),
        }

    def _settings(self) -> list[Any]:
        """Those that the recorded choices rest on, and that a restart may change."""
        return [self._model.step, self._model.tolerance]

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from a checkpoint, with the steps that the run would have taken."""
        self.time, self.steps = record["time"], record["steps"]
        self.plan = record["plan"] and Plan(**record["plan"])
        is_same = record.get("settings") == self._settings()
        self.control.restore(record["control"] if is_same else None, self.steps)
        self._scheme.state.sizes[:] = record.get("sizes", self._scheme.state.sizes)
        # The first measurement has seen the speeds at the start too.
        self.measure_rates()
        if self.watching:
            self.rates = np.array(record["rates"]) if is_same else self.measure_rates()
            self._stable = record["automatic_step"] or math.inf
        if not (self.watching and record["automatic_step"]):
            self._stable = math.inf
            self._follow_rates()
        self._foreseen = record.get("foreseen_step") or math.inf

    def measure_rates(self, time: float | None = None) -> Array:
        """Over all ranks. They are infinite if the fields are not finite."""
        scheme, sizes = self._scheme, self._scheme.state.sizes
        pairs = zip(scheme.gauges, scheme.state.fields, strict=True)
        measures = [gauge.measure(field.data) for gauge, field in pairs]
        own = [max(-low, high) + 0.0 * mass for low, high, mass in measures]
        while True:
            rates = scheme.measure_rates(self.time if time is None else time)
            found = np.concatenate([own, rates.ravel()])
            found[np.isnan(found)] = math.inf
            found = rounded_up(self._engine.team.maximum(found))
            now = found[: len(own)]
            if now.max() == math.inf:
                return np.full(rates.shape, math.inf)
            # Slopes are measured on the scale of the fields, which may just have changed.
            if (self.plan and not self.watching) or (now <= 2 * sizes).all():
                return found[len(own) :].reshape(rates.shape)
            np.maximum(sizes, now, out=sizes)

    def _follow_rates(self) -> None:
        if not self.is_automatic:
            return
        limit = self._scheme.largest_step(self.rates)
        if not self.watching:
            self._stable = limit
        elif not _BAND[0] * limit <= self._stable <= _BAND[2] * limit:
            self._stable = min(_BAND[1] * limit, 2 * self._stable)

    def limits(self) -> dict[str, float]:
        """The longest step that each cause allows."""
        if self._model.step:
            return {"step": self._model.step, "max_step": self._model.max_step}
        return {
            "scheme": min(self._stable, self._scheme.ceiling),
            "max_step": self.schedule.ceiling,
            "formulas": self._foreseen,
            "error": self.control.memory.allowed,
        }

    def _look_ahead(self) -> None:
        longest, length = self.schedule.longest_step(self.time), self._model.end - self._model.start
        if not self._foreseen / 1.01 <= longest <= 8 * self._foreseen:
            self._foreseen = length * on_ladder(longest / length)

    def prepare(self, target: float) -> Plan:
        """Fix the next step towards a target, and build what it needs."""
        if self.schedule.has_scales and self.is_automatic:
            self._look_ahead()
        plan, wanted = self.plan, min(self.limits().values())
        target = min(target, self.schedule.next_landing(self.time))
        if plan is None or plan.target != target or plan.wanted != wanted:
            self._check_progress(wanted)
            plan = self.plan = Plan(self.time, target, wanted)
        if not self._applied or self._applied[0] is not plan or self._applied[1] is not self.rates:
            self._applied = plan, self.rates
            self._scheme.set_step(plan.step, self.rates)
        return plan

    def _check_progress(self, step: float) -> None:
        least = 1e-13 * (self.time - self._model.start)
        if step > max(least, 2 * math.ulp(self.time), 1e-30 * (self._model.end - self.time)):
            return
        self._engine.team.raise_first(self._scheme.faults.first)
        if least < step <= 2 * math.ulp(self.time):
            raise RunError(
                f"at t = {self.time:.6g} a step of {step:.3g} is lost in the round-off of t: "
                "count time from nearer the start, unless the solution blows up there"
            )
        raise RunError(
            f"at t = {self.time:.6g} the automatic step fell to {step:.3g}: the "
            "solution or a speed blows up, or a flux or source is singular there"
        )

    def step(self, target: float) -> None:
        plan = self.plan
        if plan and self.steps < self._plain_until and target == self._plain_target:
            end = plan.origin + (plan.taken + 1) * plan.step  # It is never the plan's last.
            self._scheme.advance(self.time, end)
        else:
            plan, end = self._take_with_care(target)
        self.time = end
        plan.taken += 1
        self.steps += 1

    def _take_with_care(self, target: float) -> tuple[Plan, float]:
        scheme, schedule, control, steps = self._scheme, self.schedule, self.control, self.steps
        plan = self.prepare(target)
        if not steps and self.is_automatic:
            self._scout(plan.step)
        if plan.target == target and plan.taken == plan.count - 1:
            control.note_output(steps)
        is_near_landing = not 0 < plan.taken < plan.count - 1 and bool(schedule.landings)
        glances = control.wants_glance(steps, is_near_landing)
        may_retake = glances or (self.watching and self.is_automatic)
        if may_retake or control.is_due(steps, plan.step):
            self._keep_state()
        for retries in itertools.count():
            end = plan.time_after(plan.taken + 1)
            times = schedule.inside(self.time, end) if schedule.jumps else (self.time, end)
            if self._try(plan.step, times, retries, glances):
                break
            assert self._before
            scheme.state.copy_from(self._before)
            scheme.state.sizes[:] = self._before.sizes
            plan = self.prepare(target)
        if not may_retake:
            self._before = None
        if (end == plan.target and end in schedule.arrivals) or times[1] != end:
            self._pass_jump(end)
        is_steady = not (self.watching or (schedule.has_scales and self.is_automatic))
        self._plain_until, self._plain_target = 0, target
        if is_steady and plan.wanted == min(self.limits().values()):
            to_jump = (schedule.next_jump(self.time) - end) / plan.step
            free = min(plan.count - plan.taken - 1, to_jump - 1)
            self._plain_until = int(min(control.next_look(steps + 1), steps + free))
        return plan, end

    def _keep_state(self) -> State:
        self._before = self._before or State(self._engine.piece, self._model.field_names)
        self._before.copy_from(self._scheme.state)
        self._before.sizes[:] = self._scheme.state.sizes
        return self._before

    def _try(self, step: float, times: tuple[float, float], retries: int, glances: bool) -> bool:
        """Take a step. Returns whether it stands."""
        scheme, control, before = self._scheme, self.control, self._before
        trial = None
        if before and control.is_due(self.steps, step):
            trial = Trial(self._engine, scheme, before, times, step, self.rates)
        scheme.advance(*times)
        rates = self.measure_rates(times[1]) if self.watching else self.rates
        if self.watching and not self._suits(step, rates, retries):
            return False
        if self.lost:
            return True
        if trial:
            is_last_try = retries >= _MOST_RETRIES
            if not control.judge(trial, self.steps, self.time, is_last_try=is_last_try):
                return trial.is_lost and retries >= _MOST_RETRIES_AFTER_NAN
        elif before and glances and not control.glance(self.steps, before):
            return False
        if self.watching:
            self.rates = rates
            self._follow_rates()
        return True

    def _suits(self, step: float, rates: Array, retries: int) -> bool:
        """Whether a step was short enough for the rates that it met. If not, it sets a shorter."""
        finite = rates.max() < math.inf
        if self.is_automatic and retries < (_MOST_RETRIES if finite else _MOST_RETRIES_AFTER_NAN):
            limit = self._scheme.largest_step(rates) if finite else 0.0
            if step > limit:
                self._stable = max(_BAND[1] * limit, step / 8)
                return False
        self.lost = not finite
        return True

    def _pass_jump(self, time: float) -> None:
        if time in self.schedule.arrivals:
            self._scheme.arrive(time)
        self.control.note_jump(self.steps + 1)
        if self.watching and not self.lost and time < self._model.end:
            rates = self.measure_rates(self.schedule.inside(time, self._model.end)[0])
            if rates.max() < math.inf:
                self.rates = rates
                self._follow_rates()

    def _scout(self, first_step: float) -> None:
        """Try a step where each formula peaks, to learn the sizes of fields that start at zero.

        Else the far tail of a pulse would be followed to the tolerance.
        """
        scheme, schedule = self._scheme, self.schedule
        if schedule.has_frames or not schedule.has_scales or scheme.state.sizes.all():
            return
        before = self._keep_state()
        for time in sorted(set(schedule.peaks), key=schedule.longest_step)[:_MOST_SCOUTS]:
            step = min(schedule.longest_step(time), self._stable, scheme.ceiling)
            if time - step > self._model.start:
                scheme.set_step(step, self.rates)
                scheme.advance(time - step, time)
                self.control.expect_sizes(largest_changes(self._engine, before, scheme.state))
                scheme.state.copy_from(before)
        for _ in range(2):  # Forget the speeds that were met.
            scheme.measure_rates(self.time)
        scheme.set_step(first_step, self.rates)
