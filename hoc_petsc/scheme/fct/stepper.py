"""The unsplit step: a high-order step, a low-order one, and as much of the first as is safe."""

import functools
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Plan, carry_out
from hoc_petsc.problem.model import Bounds, Model
from hoc_petsc.scheme.bounds import bounds_of
from hoc_petsc.scheme.coefficient import Moment, value_at
from hoc_petsc.scheme.fct.estimate import EmbeddedEstimate
from hoc_petsc.scheme.fct.high_order import HighOrder
from hoc_petsc.scheme.fct.limiter import FieldLimiter, add_limiting
from hoc_petsc.scheme.fct.low_order import LowOrder
from hoc_petsc.scheme.fct.reactions import add_amendment
from hoc_petsc.scheme.fct.stability import CROSSING, EMPTYING, REACTING, SLOPES, Limits, Method
from hoc_petsc.scheme.fct.tableaux import RK4, ROS34PW2
from hoc_petsc.scheme.flux_properties import survey_flux
from hoc_petsc.scheme.geometry.geometry import Cells, find_fluid, sample
from hoc_petsc.scheme.operator.advice import flow_warnings, projection_report
from hoc_petsc.scheme.operator.bounded import Bounded
from hoc_petsc.scheme.operator.field import FieldTerms, exchange_nodes
from hoc_petsc.scheme.scheme import LocalErrors, Scheme, Warnings
from hoc_petsc.scheme.state import Faults, State
from hoc_petsc.scheme.terms.general_flux import General
from hoc_petsc.scheme.timing.rates import RateMeter


class UnsplitStepper(Scheme):
    """A step is a plan: a list of compiled loops, solves and exchanges, made once."""

    name = "unsplit"
    needs_fresh_rates = True
    keeps_steady_states = True

    def __init__(self, model: Model, engine: Engine):
        self._model, self._engine = model, engine
        self.faults, self.fluid = Faults(), find_fluid(model, engine)
        self.state, self._stage = (State(engine.piece, model.field_names) for _ in range(2))
        self._moment = Moment(model.start, self.faults)
        self._plans: dict[Method, Plan] = {}
        self._given: tuple[float, bytes] | None = None
        grids = [Cells(model, engine, equation, self.fluid) for equation in model.equations]
        with engine.team.together():
            for equation, cells, field in zip(
                model.equations, grids, self.state.fields, strict=True
            ):
                field.owned[...] = cells.wet * sample(
                    equation.initial, cells.points, cells.wet, t=model.start
                )
        self._fields = [
            FieldTerms(model, number, cells, self._moment, self.state)
            for number, cells in enumerate(grids)
        ]
        self.gauges = [field.gauge for field in self._fields]
        self._set_ranges()
        self._bounded = Bounded(model, self._fields)
        self._estimate = EmbeddedEstimate(engine.piece, len(self._fields))
        self._limits = Limits(model, self._fields)
        self._carry_out = engine.logged("Step", carry_out)
        self.reason = "".join(f"; {report}" for report in projection_report(self._fields))

    def _set_ranges(self) -> None:
        """Find the bounds, put the initial data within them, and make the limiters."""
        model, engine, fields = self._model, self._engine, self._fields
        solenoidal = [not field.flow or field.flow.divergence_free for field in fields]
        bounds, sizes, data = bounds_of(model, engine, solenoidal, self.state, self.fluid)
        self._surveys = surveys = [
            survey_flux(model, engine, field.equation, self.state, span, self.fluid)
            for field, span in zip(fields, data, strict=True)
        ]
        self._least_speeds = np.array([survey.speeds for survey in surveys])
        self._meter = RateMeter(
            model, engine.piece, [None] * len(fields), bounds, sizes, self.faults, self.fluid
        )
        self.rates_are_constant = self._meter.constant and not any(
            field.exchanges or (field.flow and not field.flow.steady) for field in fields
        )
        self._limiters = []
        imposing: Plan = []
        for field, own, span, survey in zip(fields, bounds, data, surveys, strict=True):
            field.gauge.bounds = Bounds() if model.limiter == "none" else own
            values = self.state.fields[field.number].owned
            np.copyto(values, values.clip(*field.gauge.bounds), where=field.cells.wet)
            field.sides.impose(imposing, field.values(self.state), value_at(0), moving=False)
            field.sides.watch(field.gauge.bounds)
            if model.limiter != "none":
                kind = {"monotone": model.limiter != "bounds", "nonlinear": survey.nonlinear}
                self._limiters.append(FieldLimiter(field, span, **kind))
        carry_out(self._moment.refreshing + imposing)

    @functools.cached_property
    def _spare(self) -> State:
        return State(self._engine.piece, self._model.field_names)

    def _plan(self, method: Method) -> Plan:
        fields, state, stage = self._fields, self.state, self._stage
        spare = self._spare if method.stiff or method.euler_steps > 1 else stage
        plan: Plan = list(self._moment.refreshing)
        for field in fields:
            plan += [
                functools.partial(each.fill, 0) for each in (field.gains, field.gauge.clamping)
            ]
            field.sides.impose(plan, field.values(state), value_at(0))
        exchange_nodes(plan, fields, [[field.values(state)] for field in fields], 2)
        for limiter in self._limiters:
            if limiter.smoothness:
                limiter.smoothness.add(plan, limiter.field.values(state), method.stiff)

        high = HighOrder(fields, method.stiff, state, stage, spare, self._bounded, self._estimate)
        high.add_stages(plan)
        if not self._limiters:
            high.add_result(plan, state, counted=True)
            return plan

        for field in fields:
            field.sides.bound_fluxes(plan, field.excess)
        groups = [[self._limiters[number] for number in group] for group in _joined(self._model)]
        joined = [[each.field for each in group] for group in groups]
        low = LowOrder(joined, method.stiff, state, spare, self._bounded)
        if method.stiff:
            high.add_result(plan, stage, counted=False)
            low.add_allowance(plan, stage)
        else:
            high.add_result(self._estimate.branch(plan), stage, counted=False)
        self._estimate.keep_unlimited(plan, stage)
        low.add_explicit(plan, stage, method.euler_steps)
        add_limiting(plan, groups, method.stiff, state, stage)
        add_amendment(plan, joined, method.stiff, state, stage, self._bounded)
        low.add_implicit(plan, state)
        return plan

    def set_step(self, step: float, rates: Array) -> None:
        if self._given == (step, rates.tobytes()):
            return
        self._given = step, rates.tobytes()
        method = self._limits.method(step, rates)
        self._moment.length[...] = step
        self.order_in_time = (ROS34PW2 if method.stiff else RK4).order
        speeds = self._limits.steepest_slopes(rates)
        for field, slopes in zip(self._fields, self._limits.side_slopes(rates), strict=True):
            if isinstance(field.transport, General):
                field.transport.speeds[:, 0, 0, 0] = speeds
            field.set_step(step, method.stiff, slopes, limited=bool(self._limiters))
        if method not in self._plans:
            self._plans[method] = self._plan(method)
        self._step_plan = self._plans[method]

    def advance(self, start: float, end: float) -> None:
        self._moment.start, self._moment.end = start, end
        self._carry_out(self._step_plan)

    def advance_with_estimate(self, start: float, end: float, before: State) -> LocalErrors:
        return self._estimate.of_step(lambda: self.advance(start, end), self.state)

    def arrive(self, time: float) -> None:
        for field in self._fields:
            field.spills.add(self.state.fields[field.number], time)

    def measure_rates(self, time: float) -> Array:
        count, measured = len(self._model.axes), self._meter.measure(self.state, time)
        rates = np.zeros((len(self._fields), SLOPES + 3 * count))
        rates[:, REACTING] = measured[:, -1]
        rates[:, SLOPES : SLOPES + count] = np.maximum(measured[:, :-1], self._least_speeds)
        for field, row in zip(self._fields, rates, strict=True):
            if field.flow:
                row[CROSSING], row[EMPTYING], *row[SLOPES : SLOPES + count] = field.flow.rates(time)
            if field.exchanges:
                row[SLOPES + count :] = field.sides.slopes(time, self.state, self._meter.sizes)
        return rates

    def largest_step(self, rates: Array) -> float:
        return self._limits.largest(rates)

    def courant_numbers(self, step: float, rates: Array) -> Array:
        return self._limits.courant_numbers(step, rates)

    def explain_limit(self, rates: Array) -> tuple[str, str]:
        return self._limits.explain(rates)

    def complaints(self, step: float, rates: Array) -> Warnings:
        return self._limits.complaints(step, rates)

    def setup_warnings(self) -> Warnings:
        return flow_warnings(self._model, self._fields, self._surveys)

    def close(self) -> None:
        for field in self._fields:
            field.close()


def _joined(model: Model) -> Sequence[Sequence[int]]:
    """The numbers of the fields, in groups that share a reaction."""
    groups: list[set[str]] = []
    for equation in model.equations:
        group = {equation.name} | (equation.source.variables & set(model.field_names))
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if other not in touching] + [group.union(*touching)]
    return [sorted(map(model.field_names.index, group)) for group in groups]
