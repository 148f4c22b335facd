"""The unsplit step: a high-order step, a low-order one, and as much of the first as is safe."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Action, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, of
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.coefficient import value_at
from hoc_petsc.scheme.fct.estimate import EmbeddedEstimate
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.high_order import HighOrderStep
from hoc_petsc.scheme.fct.limiter import FluxLimiter, add_correction
from hoc_petsc.scheme.fct.low_order import LowOrderStep
from hoc_petsc.scheme.fct.mixing import variance_sums
from hoc_petsc.scheme.fct.reactions import add_amendment, reacting_groups
from hoc_petsc.scheme.fct.stability import Method, Stability
from hoc_petsc.scheme.fct.tableaux import NESTED_RK4, RK4, ROS34PW2
from hoc_petsc.scheme.fct.tiles import ActiveTiles, can_skip
from hoc_petsc.scheme.fct.together import bound_side_fluxes, is_together
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.scheme import LocalErrors, Scheme, Warnings
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import StageState
from hoc_petsc.scheme.variance import VarianceSums

if TYPE_CHECKING:
    from hoc_petsc.scheme.fct.imex import ImexStep

# A flow along another axis feeds the stiff modes, which lowers the order:
# test_shear_dispersion_is_right_to_about_the_tolerance.
_ORDER_IN_SHEAR = 2.5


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
            FluxLimiter(
                field,
                data,
                monotone=model.limiter != "bounds",
                nonlinear=flux.nonlinear
                or not (field.storage.is_linear or field.operator.context.flow is None),
            )
            for field, data, flux in zip(
                self._fields, operator.data_ranges, operator.flux_properties, strict=True
            )
            if model.limiter != "none"
        ]
        self._estimate = EmbeddedEstimate(engine, self._fields)
        self._groups = [[self._fields[n] for n in group] for group in reacting_groups(operator)]
        self._imex_steps: dict[tuple[int, ...], ImexStep] = {}
        self._tiles = ActiveTiles(operator) if can_skip(operator) else None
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
        is_explicit = not (method.stiff or method.by_newton)
        spare = stage if is_explicit and method.euler_steps == 1 else self._spare
        plan = operator.engine.plan()
        for field in self._fields:
            plan.call(functools.partial(field.gains.fill, 0))
            plan.call(functools.partial(field.gauge.clamping.fill, 0))
            field.operator.dirichlet.impose(plan, field.values(state), value_at(0))
        operator.add_amounts(plan, 0)
        operator.begin(plan, StageState(0, state, state), is_implicit=method.by_newton)
        for limiter in self._limiters:
            if limiter.smoothness:
                limiter.smoothness.add(plan, limiter.field.values(state))
        explicit = NESTED_RK4 if operator.is_linear_and_steady else RK4
        tableau = explicit if is_explicit else ROS34PW2
        high = HighOrderStep(operator, self._fields, tableau, stage, spare)
        imex = self._imex_step(method.stiff) if method.by_newton else None
        (imex or high).add_stages(plan, self._estimate)
        if self._limiters:
            self._add_high_order_result(plan, method, high, imex)
            self._add_limited_result(plan, method, spare)
            for field in self._fields:
                field.implicit.add_backward_euler(plan, field.values(state), field.gains)
            if imex:
                imex.add_backward_euler(plan)
        else:
            high.add_result(plan, operator.amounts, counted=True)
        operator.add_values(plan, 1)
        whole = operator.engine.plan()
        whole.call(self._tiles.confining(plan.finish(), method) if self._tiles else plan.finish())
        for field in self._fields:
            field.operator.add_background_gains(whole, field.gains)
        return whole.finish()

    def _imex_step(self, axes: tuple[int, ...]) -> "ImexStep":
        from hoc_petsc.scheme.fct.imex import ImexStep  # Most problems never need it.

        if axes not in self._imex_steps:
            self._imex_steps[axes] = ImexStep(self._operator, self._groups, self._spare)
        return self._imex_steps[axes]

    def _add_high_order_result(
        self, plan: Plan, method: Method, high: HighOrderStep, imex: "ImexStep | None"
    ) -> None:
        """The limiter acts on what goes into backward Euler.

        If it cuts nothing, the step is to end at the high-order result.
        """
        together = [*filter(is_together, self._fields)]
        bound_side_fluxes(plan, together, StageState(None, self.state, self.state))
        for field in (each for each in self._fields if each not in together):
            for term in field.operator.flux_terms:
                term.bound_side_fluxes(plan, field.antidiffusive_fluxes)
        result = imex.values if imex else self._stage
        if imex:
            imex.subtract_backward_euler(plan)
        elif method.stiff:
            high.add_result(plan, result, counted=False)
            for field in self._fields:
                fluxes = field.antidiffusive_fluxes
                field.implicit.subtract_ending_at(plan, fluxes, field.values(result))
        with self._estimate.branch(plan, or_if=lambda: self.on_unlimited) as branch:
            if not (imex or method.stiff):
                high.add_result(branch, result, counted=False)
                result = self._operator.values_of(branch, result, 1)
            branch.call(functools.partial(self._estimate.keep_unlimited, result))
            branch.call(functools.partial(self._show_unlimited, result))

    def _show_unlimited(self, result: State) -> None:
        if self.on_unlimited:
            with self._operator.engine.piece.spans.applied(None):
                self.on_unlimited(result)

    def _add_limited_result(self, plan: Plan, method: Method, spare: State) -> None:
        operator, stage = self._operator, self._stage
        for field in self._fields:
            field.add_ends(plan)
        LowOrderStep(operator, self._groups, method).add(plan, stage, spare)
        if method.by_newton:
            plan.loop(
                (each.values(spare), each.values(stage) + each.gathered(each.values(self.state)))
                for each in self._fields
            )
        low_order = operator.values_of(plan, spare if method.by_newton else stage, 1)
        limiters = {limiter.field: limiter for limiter in self._limiters}
        for limiter in self._limiters:
            limiter.add_ratios(plan, self.state, low_order, stage)
        for group in self._groups:
            add_correction(plan, [limiters[field] for field in group], operator.amounts, stage)
        add_amendment(plan, operator, self._groups, stage)

    def _stability(self, rates: Array) -> Stability:
        if not self._latest or self._latest[0] != rates.tobytes():
            operator = self._operator
            stability = Stability(
                operator.rates(rates),
                needs_newton=operator.needs_newton,
                has_fast_cells=any(each.exchanges_water for each in operator.model.equations),
            )
            self._latest = rates.tobytes(), stability
        return self._latest[1]

    def set_step(self, step: float, rates: Array) -> None:
        if self._set_for == (step, rates.tobytes()):
            return
        self._set_for, method = (step, rates.tobytes()), self._stability(rates).method(step)
        self.may_fail, is_implicit = method.by_newton, method.by_newton or bool(method.stiff)
        self.order_in_time = (ROS34PW2 if is_implicit else RK4).order
        # With a stiff axis the limiter can set in at once, and err by several tolerances.
        self.steps_between_estimates = 1 if is_implicit else Scheme.steps_between_estimates
        if method.stiff and np.delete(self.courant_numbers(step, rates), method.stiff, 1).any():
            self.order_in_time = _ORDER_IN_SHEAR
            if not method.by_newton:  # That order keeps the steps too short for the limiter.
                self.steps_between_estimates = Scheme.steps_between_estimates
        self._operator.step.length.array[...] = step
        self._operator.prepare(rates)
        for field in self._fields:
            field.make_implicit(method)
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

    def failure(self) -> str:
        return self._operator.step.failure

    def record(self) -> dict[str, Any]:
        return {"coast": self._operator.model.coast}

    def arrive(self, time: float) -> None:
        self._operator.arrive(time)
        if self._tiles:
            self._tiles.look_again()

    def settle(self, check_signals: Callable[[], None]) -> tuple[int, Array]:
        from hoc_petsc.scheme.steady.solve import find_steady_state

        return find_steady_state(self._operator, check_signals)

    def volumes(self, field: int) -> Array:
        geometry = self._fields[field].geometry
        return arrays_of(geometry.piece, [geometry.fluid * geometry.cell_volume])[0]

    def amounts(self) -> Sequence[Array]:
        pairs = zip(self._fields, self.state.fields, strict=True)
        return [field.storage.held(values.data) for field, values in pairs]

    def masses(self, field: int) -> Expression:
        geometry = self._fields[field].geometry
        return geometry.fluid * geometry.cell_volume * of(self.amounts()[field])

    def variance_sums(self) -> list[VarianceSums]:
        return [variance_sums(field) for field in self._operator.fields]

    def measure_rates(self, time: float) -> Array:
        return self._operator.measure(time)

    def largest_step(self, rates: Array) -> float:
        return self._stability(rates).largest_step

    def newton_step(self, rates: Array) -> float:
        return self._stability(rates).newton_step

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
        for step in self._imex_steps.values():
            step.close()
        self._operator.close()
