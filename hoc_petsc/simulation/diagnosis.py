"""Tells the user, once, what looks wrong with a run and what to change."""

import warnings

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunError, RunWarning
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.ledger import Ledger
from hoc_petsc.scheme.scheme import Scheme, Warnings
from hoc_petsc.scheme.timing.clock import Clock
from hoc_petsc.simulation.accounts import Accounts
from hoc_petsc.simulation.mixing import Mixing
from hoc_petsc.simulation.narrow_data import narrow_data_warnings
from hoc_petsc.simulation.pace import long_run_warnings
from hoc_petsc.simulation.resolution import grid_warnings
from hoc_petsc.simulation.stated_time import in_stated_time

# Of the field's size times the volume of the fluid, per thousand steps.
_ROUND_OFF_MASS = 1e-12


class Diagnosis:
    """Methods are collective."""

    def __init__(self, model: Model, engine: Engine, stepper: Scheme, clock: Clock):
        self._model = model
        self._engine = engine
        self._stepper = stepper
        self._clock = clock
        self._said: set[str] = set()
        engine.work[...] = 1
        self._volumes = engine.team.total([each.measure(engine.work)[2] for each in stepper.gauges])

    def warn(self, topic: str, message: str) -> None:
        if topic not in self._said and self._engine.team.is_root:
            is_stated = message in self._model.warnings
            message = message if is_stated else in_stated_time(self._model, message)
            warnings.warn(message, RunWarning, stacklevel=1)
        self._said.add(topic)

    def _warn_of(self, found: Warnings) -> None:
        for topic, message in found:
            self.warn(topic, message)

    def check_step(self) -> None:
        clock = self._clock
        if clock.plan is None:
            return
        fresh = self._stepper.rates_are_constant or clock.stability.is_watched
        rates = clock.stability.rates if fresh else clock.measure_rates()
        # An automatic step is known to suit the rates only once it has been taken.
        if np.isfinite(rates).all() and (clock.plan.taken or not clock.is_automatic):
            step = min(clock.plan.step, *clock.limits().values())
            self._warn_of(self._stepper.complaints(step, rates))
        self._warn_of(clock.warnings.items())

    def check_pace(self) -> None:
        self._warn_of(long_run_warnings(self._model, self._stepper, self._clock))

    def check_options(self) -> None:
        if unused := self._engine.unused_options():
            self.warn("options", f"PETSc did not use {', '.join(unused)}: is it misspelt?")

    def _step_is_too_large(self) -> bool:
        return not self._said.isdisjoint({"bounds", "stability"})

    def check_finite(self, accounts: Accounts) -> None:
        if np.isinf(accounts.lost_at).all():
            return
        equation = self._model.equations[int(accounts.lost_at.argmin())]
        # What depends on position alone was checked at the start.
        changing = [each for each in equation.drivers() if each.variables - {*AXIS_NAMES}]
        if self._step_is_too_large():
            cause = 'the step is too large for the scheme to be stable: use step = "auto"'
        elif not changing:
            cause = "its values overflow"
        else:
            labels = [each.label.rpartition(": ")[2] for each in changing]
            cause = (
                f"one of {', '.join(dict.fromkeys(labels))} is not finite there (the root or "
                "logarithm of a negative number, a division by zero), or the solution blows up"
            )
        raise RunError(
            f"{equation.name} is NaN or infinite at t = {accounts.lost_at.min():.6g}. "
            f"The likely cause: {cause}"
        )

    def check_clamping(self, totals: list[Ledger]) -> None:
        for equation, gauge, volume, ledger in zip(
            self._model.equations, self._stepper.gauges, self._volumes, totals, strict=True
        ):
            size = max(-ledger.run_min, ledger.run_max) * volume
            if ledger.clamped_mass > _ROUND_OFF_MASS * size * max(1, self._clock.steps / 1000):
                cause = (
                    'the step is too large: use step = "auto"'
                    if self._step_is_too_large()
                    else "the equation does not obey these bounds (a source, a wall that the flow "
                    "runs into, or a velocity with divergence can take it past them): widen "
                    "'bounds', or give the velocity as a stream_function"
                )
                self.warn(
                    f"clamping {equation.name}",
                    f"keeping {equation.name} in {gauge.bounds} has clamped a mass of "
                    f"{ledger.clamped_mass:.3g} by t = {self._clock.time:.4g}, which is more than "
                    f"round-off. The likely cause: {cause}",
                )

    def check_setup(self) -> None:
        schedule, sizes = self._clock.schedule, self._stepper.state.sizes
        self._warn_of((text, text) for text in self._model.warnings)
        self._warn_of(self._stepper.setup_warnings())
        self._warn_of(schedule.warnings())
        if not self._clock.steps:
            times = schedule.telling_times(3)
            self._warn_of(narrow_data_warnings(self._model, self._engine, sizes, times))

    def check_grid(self, mixing: Mixing, accounts: Accounts) -> None:
        self._warn_of(grid_warnings(self._model, mixing, accounts))

    def check_solution(self) -> None:
        clock = self._clock
        self._warn_of(self._stepper.solution_warnings(clock.time, clock.stability.rates))
