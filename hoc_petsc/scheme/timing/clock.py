"""Takes steps of the right size, so that they land on given times."""

import itertools
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunError
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import LocalErrors, Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.control import (
    Controller,
    ControlMemory,
    StatedStepCheck,
    on_ladder,
)
from hoc_petsc.scheme.timing.estimate import Estimator, FieldHistory
from hoc_petsc.scheme.timing.schedule import Schedule
from hoc_petsc.scheme.timing.stability import StabilityLimit

# A step is taken again at most so often. Values that stay NaN are the problem's, not the step's.
_MOST_RETRIES, _MOST_RETRIES_AFTER_NAN = 16, 3
# After a solve that failed. By then the step is a millionth of what it was.
_MOST_RETRIES_AFTER_FAILURE = 9
# The formulas' limit is followed upwards only by so large a factor, or a wave would keep moving it.
_DEAD_ZONE = 8
_MOST_PEAKS_TRIED = 4
# A longer step is tried after so many, and whenever their number has doubled:
# test_a_sharp_sink_fed_by_stiff_diffusion_takes_few_steps.
_FIRST_TRY = 64
# In tolerances: test_a_fixed_step_with_a_large_error_is_named.
_LARGE_ERROR = 10


class StepFailure(RunError):
    """Raised on every rank, with the state as it was before the step."""


@dataclass
class EqualSteps:
    """`count` steps, none above `wanted`, from `origin` to `target`."""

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
    """The automatic step is the least of what stability, the error and the schedule allow.

    A step that proves too long for the rates that it met, or for its error, is taken again.
    """

    def __init__(self, model: Model, engine: Engine, scheme: Scheme):
        self._model, self._engine, self._scheme = model, engine, scheme
        self.schedule = Schedule(model)
        self.stability = StabilityLimit(model, engine, scheme)
        self.control = (
            StatedStepCheck(model, model.step) if model.step else Controller(model, scheme)
        )
        self._estimator = Estimator(model, engine, scheme)
        self.time, self.steps = model.start, 0
        self.plan: EqualSteps | None = None
        self.is_automatic = model.step is None
        # Set, on every rank, once a watched step has given values that are not finite.
        self.lost = False
        self.warnings: dict[str, str] = {}
        # It sees the state at the end of a step, before masses are released into it.
        self.before_arrival: Callable[[float], None] = lambda time: None
        self._foreseen_step, self._last_estimate = math.inf, -1
        self._before: State | None = None
        self._applied: tuple[EqualSteps, Array] | None = None
        # Until this step's number, a step towards this target needs no thought.
        self._plain_until, self._plain_target = 0, math.nan

    def begin(self) -> None:
        """Let what is released at the start arrive. A restart has it already."""
        if self.time in self.schedule.arrivals:
            self._scheme.arrive(self.time)
            self.stability.follow(self.stability.measure(self.time))
        if self.is_automatic:
            self._try_the_peaks()

    def _try_the_peaks(self) -> None:
        """Try a step where each formula peaks, to learn the sizes of fields that start at zero.

        Else a pulse's far tail is followed to the tolerance: test_a_narrow_smooth_pulse_is_found.
        """
        scheme, schedule = self._scheme, self.schedule
        if schedule.has_frames or not schedule.has_scales or scheme.state.sizes.all():
            return
        before = self._keep_state()
        for time in sorted(set(schedule.peaks), key=schedule.longest_step)[:_MOST_PEAKS_TRIED]:
            step = min(schedule.longest_step(time), self.limits()["scheme"])
            if time - step > self._model.start:
                scheme.set_step(step, self.stability.rates)
                scheme.advance(time - step, time)
                if not scheme.failure():
                    self._estimator.expect_change(before)
                scheme.state.copy_from(before)
        scheme.measure_rates(self.time)  # This forgets the speeds that were met.
        scheme.measure_rates(self.time)

    def record(self) -> dict[str, Any]:
        stable, foreseen = self.stability.longest_step, self._foreseen_step
        return {
            "time": self.time,
            "steps": self.steps,
            "plan": self.plan and asdict(self.plan),
            "automatic_step": stable if stable < math.inf and self.is_automatic else None,
            "foreseen_step": foreseen if foreseen < math.inf else None,
            "rates": self.stability.rates.tolist(),
            "sizes": self._scheme.state.sizes.tolist(),
            # Releases up to 0.2 look for "settings". Without it they choose their steps afresh.
            "step_and_tolerance": [self._model.step, self._model.tolerance],
            "controller": asdict(self.control.memory),
            "last_estimate": self._last_estimate,
            "field_history": np.array(self._estimator.history).tolist(),
        }

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from a checkpoint, with the steps that the run would have taken."""
        stability, sizes = self.stability, self._scheme.state.sizes
        self.time, self.steps = record["time"], record["steps"]
        self.plan = record["plan"] and EqualSteps(**record["plan"])
        self._foreseen_step = record.get("foreseen_step") or math.inf
        sizes[:] = record.get("sizes", sizes)
        self._last_estimate = record.get("last_estimate", self.steps - 1)
        if "field_history" in record:
            self._estimator.history = FieldHistory(*np.array(record["field_history"]))
        settings = record.get("step_and_tolerance", record.get("settings"))
        has_same_settings = settings == [self._model.step, self._model.tolerance]
        if has_same_settings and "controller" in record:
            self.control.memory = ControlMemory(**record["controller"])
        self.measure_rates()  # This one has seen the speeds at the start too.
        if stability.is_watched:
            stability.longest_step = math.inf
            # Releases up to 0.2 laid out the unsplit scheme's rates in another way.
            fits = has_same_settings and np.shape(record["rates"]) == stability.rates.shape
            stability.follow(np.array(record["rates"]) if fits else self.measure_rates())
            stability.longest_step = record["automatic_step"] or stability.longest_step

    def measure_rates(self) -> Array:
        """For a look at them, which must not change the steps."""
        return self.stability.measure(self.time, may_rescale=self.stability.is_watched)

    def limits(self) -> dict[str, float]:
        """The longest step that each cause allows."""
        if self._model.step:
            return {"step": self._model.step, "max_step": self._model.max_step}
        others = {
            "max_step": self.schedule.ceiling,
            "formulas": self._foreseen_step,
            "error": self.control.longest_step,
        }
        stable = self.stability.allowed(min(others.values()))
        return {"scheme": min(stable, self._scheme.ceiling)} | others

    def prepare(self, target: float) -> EqualSteps:
        """Fix the next step towards a target, and build what it needs."""
        if self.schedule.has_scales and self.is_automatic:
            length = self._model.end - self._model.start
            foreseen = on_ladder(self.schedule.longest_step(self.time), length)
            if not self._foreseen_step <= foreseen < _DEAD_ZONE * self._foreseen_step:
                self._foreseen_step = foreseen
        plan, wanted, rates = self.plan, min(self.limits().values()), self.stability.rates
        target = min(target, self.schedule.next_landing(self.time))
        if plan is None or plan.target != target or plan.wanted != wanted:
            self._check_progress(wanted)
            plan = self.plan = EqualSteps(self.time, target, wanted)
        if not self._applied or self._applied[0] is not plan or self._applied[1] is not rates:
            self._applied = plan, rates
            self._scheme.set_step(plan.step, rates)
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

    def _take_with_care(self, target: float) -> tuple[EqualSteps, float]:
        schedule, control = self.schedule, self.control
        for retries in itertools.count():
            plan = self.prepare(target)
            end = plan.time_after(plan.taken + 1)
            times = schedule.inside(self.time, end) if schedule.jumps else (self.time, end)
            if self._try(plan.step, times, retries):
                break
        if times[1] != end or (end == plan.target and schedule.is_landing(end)):
            self._meet_new_data(end, is_jump=times[1] != end)
        self._plain_until, self._plain_target = 0, target
        may_change = self.stability.is_watched or (schedule.has_scales and self.is_automatic)
        if not (may_change or self._scheme.may_fail) and plan.wanted == min(self.limits().values()):
            to_jump = (schedule.next_jump(self.time) - end) / plan.step
            free = min(plan.count - plan.taken - 1, to_jump - 1)
            self._plain_until = int(min(control.memory.due, self.steps + free))
        return plan, end

    def _keep_state(self) -> State:
        before = self._before or State(self._engine.piece, self._model.field_names)
        before.copy_from(self._scheme.state)
        before.sizes[:] = self._scheme.state.sizes
        if (self.stability.is_watched and self.is_automatic) or self._scheme.may_fail:
            self._before = before  # Each step needs it.
        return before

    def _try(self, step: float, times: tuple[float, float], retries: int) -> bool:
        """Take a step, and return whether it stands. If it does not, the state is as before."""
        scheme, stability = self._scheme, self.stability
        is_estimated = self.control.is_due(self.steps, step)
        may_be_unstable = stability.is_watched and self.is_automatic
        may_go_back = is_estimated or may_be_unstable or scheme.may_fail
        before = self._keep_state() if may_go_back else scheme.state
        errors = scheme.advance_with_estimate(*times, before) if is_estimated else None
        if not errors:
            scheme.advance(*times)
        if failure := scheme.failure():
            scheme.state.copy_from(before)
            self._shorten_after(failure, step, retries)
            return False
        rates = stability.measure(times[1]) if stability.is_watched else stability.rates
        is_finite = not stability.is_watched or rates.max() < math.inf
        may_retry = retries < (_MOST_RETRIES if is_finite else _MOST_RETRIES_AFTER_NAN)
        stands = not (may_be_unstable and may_retry) or stability.judge(step, rates)
        if stands and errors and is_finite:
            stands = self._judge_error(errors, before, step, retries)
        if not stands:
            scheme.state.copy_from(before)
            scheme.state.sizes[:] = before.sizes
        elif not is_finite:
            self.lost = True
        elif stability.is_watched:
            stability.follow(rates)
        return stands

    def _shorten_after(self, failure: str, step: float, retries: int) -> None:
        self._engine.team.raise_first(self._scheme.faults.first)
        if not self.is_automatic or retries >= _MOST_RETRIES_AFTER_FAILURE:
            advice = "" if self.is_automatic else ': use a shorter step, or step = "auto"'
            self._scheme.measure_rates(self.time)  # This takes the volumes back too.
            raise StepFailure(
                f"{failure}, in a step of {step:.3g} from t = {self.time:.6g}{advice}"
            )
        self.control.judge(math.inf, step, self.steps, math.inf)

    def _judge_error(self, errors: LocalErrors, before: State, step: float, retries: int) -> bool:
        courant_numbers = self._scheme.courant_numbers(step, self.stability.rates)
        waited = self.steps - self._last_estimate
        ratio = self._estimator.error_ratio(errors, before, courant_numbers, waited)
        may_retry = retries < (_MOST_RETRIES if ratio < math.inf else _MOST_RETRIES_AFTER_NAN)
        time_scale = self.schedule.time_scale(self.time)
        if not self.control.judge(ratio, step, self.steps, time_scale) and may_retry:
            return False
        self._estimator.accept()
        # Near its limit, an explicit step's error says nothing of an implicit one's.
        if self.steps.bit_length() > max(self._last_estimate, _FIRST_TRY - 1).bit_length():
            memory = self.control.memory
            memory.proposal = max(memory.proposal, self.stability.step_to_try(step))
        self._last_estimate = self.steps
        error = self._estimator.error_of_run(ratio)
        if _LARGE_ERROR * self._model.tolerance < error < math.inf:
            self._warn_of_error(error, step)
        return True

    def _warn_of_error(self, error: float, step: float) -> None:
        size = f"{100 * error:.2g}% of" if error < 1 else "as large as"
        remedy = 'use a shorter step, or step = "auto"'
        if self.is_automatic:
            remedy = "it hardly falls with the step. If a source switches then, use time.breaks"
        self.warnings.setdefault(
            "accuracy",
            f"with the step {step:.4g}, the error in time may be {size} the solution, as "
            f"estimated at t = {self.time:.6g}: {remedy}",
        )

    def _meet_new_data(self, time: float, *, is_jump: bool) -> None:
        self.control.note_new_data()
        if time in self.schedule.arrivals:
            self.before_arrival(time)
            self._scheme.arrive(time)
        elif not is_jump:
            return
        if self.stability.is_watched and not self.lost and time < self._model.end:
            rates = self.stability.measure(self.schedule.inside(time, self._model.end)[0])
            if rates.max() < math.inf:
                self.stability.follow(rates)
