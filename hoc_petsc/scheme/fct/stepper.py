"""The unsplit step: a high-order step, a low-order one, and as much of the first as is safe."""

import functools
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Action, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.coefficient import value_at
from hoc_petsc.scheme.fct.estimate import EmbeddedEstimate
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.high_order import HighOrderStep
from hoc_petsc.scheme.fct.limiter import FluxLimiter, add_correction
from hoc_petsc.scheme.fct.low_order import LowOrderStep
from hoc_petsc.scheme.fct.reactions import add_amendment, reacting_groups
from hoc_petsc.scheme.fct.stability import Method, Stability
from hoc_petsc.scheme.fct.tableaux import RK4, ROS34PW2
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.scheme import LocalErrors, Scheme, Warnings
from hoc_petsc.scheme.state import State


class UnsplitStepper(Scheme):
    """It makes a plan for each method that it meets, once."""

    name = "unsplit"
    needs_fresh_rates = True
    keeps_steady_states = True

    def __init__(self, model: Model, engine: Engine):
        self._operator = operator = TransportOperator(model, engine)
        self.state, self.faults, self.fluid = operator.state, operator.faults, operator.fluid
        self.rates_are_constant = operator.rates_are_constant
        self._stage = operator.new_state()
        self._fields = [SteppedField(field) for field in operator.fields]
        self.gauges = [field.gauge for field in self._fields]
        self._limiters = [
            FluxLimiter(field, data, monotone=model.limiter != "bounds", nonlinear=flux.nonlinear)
            for field, data, flux in zip(
                self._fields, operator.data_ranges, operator.flux_properties, strict=True
            )
            if model.limiter != "none"
        ]
        self._estimate = EmbeddedEstimate(engine, len(self._fields))
        self._plans: dict[Method, Action] = {}
        self._set_for: tuple[float, bytes] | None = None
        self._latest: tuple[bytes, Stability] | None = None
        self._advance = engine.logged("Step", self._advance_to)
        is_balanced = model.grid.is_curved and operator.volumes_change
        cause = "matching the water's volume" if is_balanced else "the projection"
        self.reason = "".join(
            f"; {cause} changed the velocity of {name} at the start by "
            f"{100 * flow.relative_change:.3g}% (root mean square)"
            for name, flow in zip(model.field_names, operator.flows, strict=True)
            if flow and flow.projects
        )

    @functools.cached_property
    def _spare(self) -> State:
        return self._operator.new_state()

    def _plan(self, method: Method) -> Action:
        operator, state, stage = self._operator, self.state, self._stage
        spare = self._spare if method.stiff or method.euler_steps > 1 else stage
        plan = operator.engine.plan()
        for field in self._fields:
            plan.call(functools.partial(field.gains.fill, 0))
            plan.call(functools.partial(field.gauge.clamping.fill, 0))
            field.operator.dirichlet.impose(plan, field.values(state), value_at(0))
        for limiter in self._limiters:
            if limiter.smoothness:
                limiter.smoothness.add(plan, limiter.field.values(state))
        high = HighOrderStep(
            operator, self._fields, ROS34PW2 if method.stiff else RK4, stage, spare
        )
        high.add_stages(plan, self._estimate)
        if self._limiters:
            self._add_limited_result(plan, method, high, spare)
        else:
            high.add_result(plan, state, counted=True)
        return plan.finish()

    def _add_limited_result(
        self, plan: Plan, method: Method, high: HighOrderStep, spare: State
    ) -> None:
        operator, state, stage = self._operator, self.state, self._stage
        for field in self._fields:
            for term in field.operator.flux_terms:
                term.bound_side_fluxes(plan, field.antidiffusive_fluxes)
        if method.stiff:
            # The limiter acts on what goes into backward Euler. If it cuts nothing, the step is
            # to end at the high-order result.
            high.add_result(plan, stage, counted=False)
            for field in self._fields:
                field.implicit.subtract_ending_at(
                    plan, field.antidiffusive_fluxes, field.values(stage)
                )
        with self._estimate.branch(plan) as branch:
            if not method.stiff:
                high.add_result(branch, stage, counted=False)
            branch.call(functools.partial(self._estimate.keep_unlimited, stage))
        numbers = reacting_groups(operator)
        groups = [[self._fields[number] for number in group] for group in numbers]
        LowOrderStep(operator, groups, method).add(plan, stage, spare)
        for limiter in self._limiters:
            plan.loop(limiter.ratios(state, stage))
        for group in numbers:
            add_correction(plan, [self._limiters[number] for number in group], state, stage)
        add_amendment(plan, operator, groups, stage)
        for field in self._fields:
            field.implicit.add_backward_euler(plan, field.values(state), field.gains)

    def _stability(self, rates: Array) -> Stability:
        if not self._latest or self._latest[0] != rates.tobytes():
            self._latest = rates.tobytes(), Stability(self._operator.rates(rates))
        return self._latest[1]

    def set_step(self, step: float, rates: Array) -> None:
        if self._set_for == (step, rates.tobytes()):
            return
        self._set_for, method = (step, rates.tobytes()), self._stability(rates).method(step)
        self.order_in_time = (ROS34PW2 if method.stiff else RK4).order
        # With a stiff axis the limiter can set in at once, and err by several tolerances.
        self.steps_between_estimates = 1 if method.stiff else Scheme.steps_between_estimates
        if method.stiff and np.delete(self.courant_numbers(step, rates), method.stiff, 1).any():
            self.order_in_time = 2  # A flow along another axis feeds the stiff modes.
        self._operator.step.length.array[...] = step
        self._operator.prepare(rates)
        for field in self._fields:
            field.make_implicit(method.stiff)
            if not self._operator.volumes_change:  # Else they are known only with the step's times.
                field.implicit.set_step(step)
        if method not in self._plans:
            self._plans[method] = self._plan(method)
        self._carry_out = self._plans[method]

    def _advance_to(self, start: float, end: float) -> None:
        self._operator.step.move_to(start, end)
        for field in self._fields if self._operator.volumes_change else ():
            field.implicit.set_step(self._operator.step.length.array.item())
        self._carry_out()

    def advance(self, start: float, end: float) -> None:
        self._advance(start, end)

    def advance_with_estimate(self, start: float, end: float, before: State) -> LocalErrors:
        return self._estimate.of_step(lambda: self.advance(start, end), self.state)

    def record(self) -> dict[str, Any]:
        return {"coast": self._operator.model.coast}

    def arrive(self, time: float) -> None:
        self._operator.arrive(time)

    def volumes(self, field: int) -> Array:
        geometry = self._fields[field].geometry
        return arrays_of(geometry.piece, [geometry.fluid * geometry.cell_volume])[0]

    def masses(self, field: int) -> Expression:
        own = self._fields[field]
        return own.geometry.fluid * own.geometry.cell_volume * own.values(self.state)

    def measure_rates(self, time: float) -> Array:
        return self._operator.measure(time)

    def largest_step(self, rates: Array) -> float:
        return self._stability(rates).largest_step

    def courant_numbers(self, step: float, rates: Array) -> Array:
        return step * self._stability(rates).crossing_by_axis

    def explain_limit(self, rates: Array) -> tuple[str, str]:
        return self._stability(rates).explain(self._operator.model.field_names)

    def complaints(self, step: float, rates: Array) -> Warnings:
        return self._stability(rates).complaints(step)

    def setup_warnings(self) -> Warnings:
        return self._operator.warnings()

    def close(self) -> None:
        for field in self._fields:
            field.close()
        self._operator.close()
