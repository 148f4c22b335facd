"""The time loop."""

import math
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.readers.formats import holding_open
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.subnormals import flushed_subnormals
from hoc_petsc.output.columns import wanted_maps
from hoc_petsc.output.observer import Observer, Report
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.choice import make_scheme
from hoc_petsc.scheme.data import values_at_nodes
from hoc_petsc.scheme.data_checks import check_data
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.timing.clock import Clock, StepFailure
from hoc_petsc.simulation.accounts import Accounts
from hoc_petsc.simulation.diagnosis import Diagnosis
from hoc_petsc.simulation.feed import Feed
from hoc_petsc.simulation.mixing import Mixing
from hoc_petsc.simulation.pace import matrix_free_advice
from hoc_petsc.simulation.signals import StopRequests
from hoc_petsc.simulation.stated_time import errors_in_stated_time

if TYPE_CHECKING:
    from hoc_petsc.output.maps import FieldMaps

_SECONDS_BEFORE_ADVICE = 5


def _make_maps(model: Model, engine: Engine, stepper: Scheme) -> dict[str, "FieldMaps"]:
    if not model.maps:
        return {}
    from hoc_petsc.output.maps import FieldMaps  # Only then is its kernel compiled.

    fields = zip(model.field_names, stepper.state.fields, stepper.gauges, strict=True)
    return {
        name: FieldMaps(engine.piece, field, model.thresholds.get(name, math.inf), gauge.bounds)
        for name, field, gauge in fields
        if name in dict(wanted_maps(model))
    }


class Simulation:
    """Between meetings the ranks talk only to their neighbours.

    At a meeting they share errors, signals and ledgers, and tell the observers. When they meet
    depends on the wall clock, so nothing that they agree there may change the solution.
    """

    @holding_open()
    def __init__(self, model: Model, engine: Engine):
        self._model = model
        self.engine = engine
        self._feed = Feed(model, engine)
        check_data(model.stated, engine)
        with errors_in_stated_time(model):
            self.stepper = make_scheme(model, engine)
        for equation in model.equations:
            if equation.exact:
                values_at_nodes(engine, equation.exact, model.end, engine.work, self.stepper.fluid)
        self.clock = Clock(model, engine, self.stepper)
        self.accounts = Accounts(model, engine, self.stepper)
        self.mixing = Mixing(model, engine, self.stepper)
        self.maps = _make_maps(model, engine, self.stepper)
        self.clock.before_arrival = self._enter_maps
        self.seconds = 0.0
        self._diagnosis = Diagnosis(model, engine, self.stepper, self.clock)
        self._restored = self._began_steady = False
        # Why the run cannot go on from its present state, which is sound.
        self.failure = ""
        # If set, a steady solve looks at it between its steps.
        self.stop: StopRequests | None = None
        self._batch = 1
        self._seconds_a_step = math.inf
        # If set, it is given advice that is no warning, on the first rank.
        self.advise: Callable[[str], None] | None = None

    def restore(self, record: dict[str, Any], history: Array) -> None:
        """Go on from a checkpoint whose fields are already in the state."""
        self._feed.before_step(record["time"])
        self.stepper.restore(record.get("scheme_record", {}))
        self.clock.restore(record)
        self.accounts.restore(record["ledgers"], history, record["time"])
        if "mixing" in record:  # Else it is counted from here.
            self.mixing.restore(record["mixing"])
        self._restored, self._began_steady = True, bool(record.get("began_steady"))
        for field, kind in wanted_maps(self._model):
            if (since := self.maps[field].since[kind]) > self._model.start:
                self._diagnosis.warn(
                    "maps",
                    f"{field}_{kind} leaves out all before t = {since:.6g}, as the run had no such "
                    "map or threshold until then. For the whole of it, run from the start",
                )

    def _enter_maps(self, time: float) -> None:
        for name, kept in self.maps.items():
            kept.enter(time, self.stepper.state.sizes[self._model.field_names.index(name)])
            if self.clock.schedule.jumps and self.clock.schedule.is_jump(time):
                kept.turn_a_corner()

    def _targets(self) -> list[float]:
        times = sorted({*self._model.output_times, self._model.end})
        return [each for each in times if each > self.clock.time]

    def prepare(self, *, checks_setup: bool = True) -> None:
        """Build what the first step needs, so that what is wrong shows before files are touched."""
        self.engine.team.raise_first(self.stepper.faults.first)
        self._feed.before_step(self.clock.time)
        if checks_setup:
            self._diagnosis.check_setup()
        if self._model.steady:
            self._settle()
        elif not self._restored:
            self.clock.begin()
            self._enter_maps(self.clock.time)
            self.mixing.enter(self.clock.time, 0, 0.0, is_fresh=True)
        if targets := self._targets():
            self.clock.prepare(targets[0])
            self._diagnosis.check_pace()

    def _settle(self) -> None:
        def check_signals() -> None:
            if self.engine.team.maximum(self.stop.received if self.stop else 0):
                raise RunError("stopped by a signal before the steady state was found")

        began = time.perf_counter()
        with flushed_subnormals():
            self.clock.steps, by_limiting = self.stepper.settle(check_signals)
            self.mixing.enter_steady(self.clock.time, by_limiting)
        self.seconds = time.perf_counter() - began
        self.start_afresh()

    def start_afresh(self) -> None:
        """Take the fields in the state for those that the run starts with."""
        self._began_steady = True
        self.accounts = Accounts(self._model, self.engine, self.stepper)

    def run(self, observers: Sequence[Observer], stop: StopRequests, every: int | None) -> Report:
        """Run until the end or a signal, with a checkpoint due `every` so many steps."""
        clock, frames = self.clock, set(self._model.output_times)
        if not self._restored:
            self.accounts.enter(clock.time)
        targets = self._targets()[::-1]
        while True:
            is_checkpoint = bool(every and clock.steps and clock.steps % every == 0)
            report = self._meet(stop, clock.time in frames, is_checkpoint)
            frames.discard(clock.time)
            for observer in observers:
                observer.notice(report)
            if report.is_last:
                return report
            if clock.time == targets[-1]:
                targets.pop()
            most = every - clock.steps % every if every else math.inf
            try:
                self.take_steps(targets[-1], int(min(self._batch, most)))
            except StepFailure as error:
                self.failure = str(error)

    def take_steps(self, target: float, count: int) -> None:
        """Up to `count` steps towards a time, with no meeting."""
        clock, faults, alone = self.clock, self.stepper.faults, self.engine.team.size == 1
        mixing, taken, began = self.mixing, 0, time.perf_counter()
        with flushed_subnormals(), np.errstate(all="ignore"):
            while taken < count and clock.time < target:
                start = clock.time
                self._feed.before_step(start)
                if clock.steps + 1 >= mixing.due:
                    mixing.watch()
                clock.step(target)
                taken += 1
                has_spilt = clock.time in clock.schedule.arrivals
                mixing.enter(clock.time, clock.steps, clock.time - start, is_fresh=has_spilt)
                if self.maps:
                    self._enter_maps(clock.time)
                sound = self.accounts.enter(clock.time) and not faults.first
                if clock.lost or (alone and not sound):
                    break
        elapsed = time.perf_counter() - began
        self.seconds += elapsed
        self._seconds_a_step = elapsed / max(taken, 1)

    def _meet(self, stop: StopRequests, is_frame: bool, is_checkpoint: bool) -> Report:
        team, clock, diagnosis = self.engine.team, self.clock, self._diagnosis
        team.raise_first(self.stepper.faults.first)
        batch = max(1, min(8 * self._batch, stop.seconds_between_meetings // self._seconds_a_step))
        signal, batch = team.maximum([stop.received, -batch])
        stop.received, self._batch = stop.received or int(signal), int(-batch)
        is_last = bool(signal or self.failure) or clock.time == self._model.end
        self.accounts.settle()
        self.mixing.settle()
        diagnosis.check_finite(self.accounts)
        diagnosis.check_step()
        diagnosis.check_pace()
        self.advise_on_speed()
        diagnosis.check_clamping(self.accounts.totals)
        if self.seconds or is_last:
            diagnosis.check_options()
        if is_frame or is_last:
            diagnosis.check_solution()
        if clock.time == self._model.end:
            diagnosis.check_grid(self.mixing, self.accounts)
        record = clock.record() | {
            "scheme": self.stepper.name,
            "steady": self._model.steady,
            "began_steady": self._began_steady,
            "scheme_record": self.stepper.record(),
            "ledgers": self.accounts.record(),
            "mixing": self.mixing.record(),
        }
        fields, history = self.stepper.state.values, self.accounts.history
        for kept in self.maps.values() if is_frame else ():
            kept.cover_a_frame()
        due = is_frame, is_checkpoint, is_last
        return Report(clock.time, clock.steps, fields, history, record, *due, self.maps)

    def advise_on_speed(self) -> None:
        plan = self.clock.plan
        # The first steps are short, and pay for the estimates of their error.
        if self.advise and plan and self.seconds > _SECONDS_BEFORE_ADVICE:
            seconds_left = (self._model.end - self.clock.time) / plan.step * self._seconds_a_step
            if advice := matrix_free_advice(self.engine, seconds_left):
                self.advise(advice)
                self.advise = None

    def close(self) -> None:
        self.stepper.close()
