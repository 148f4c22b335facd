"""A problem as a function from the fields to their rates of change."""

import functools
import itertools
from collections.abc import Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Action
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.tracing import is_polynomial
from hoc_petsc.kernels.expressions import of
from hoc_petsc.problem.linearity import is_linear
from hoc_petsc.problem.model import Bounds, Equation, Model
from hoc_petsc.scheme.bounds import bounds_of
from hoc_petsc.scheme.coefficient import CurrentStep, value_at
from hoc_petsc.scheme.data import sample
from hoc_petsc.scheme.flow.choice import make_flow
from hoc_petsc.scheme.flux_properties import flux_properties
from hoc_petsc.scheme.geometry.coast import find_coast
from hoc_petsc.scheme.geometry.gauge import CellGauge
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.operator.background import can_keep_background, most_common_value
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.rates import RateMeter
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.state import Faults, State
from hoc_petsc.scheme.storage.storage import Storage
from hoc_petsc.scheme.terms import TERMS
from hoc_petsc.scheme.terms.open_sides import entering_warnings
from hoc_petsc.scheme.terms.term import FieldContext, Rates, StageState


class TransportOperator:
    """`state` starts as the initial data. Its methods are collective.

    `data_ranges` has the range of each field's initial and side values. A step works on `amounts`,
    which are m(u). A field without a stated storage has the same array there as in `state`.
    """

    def __init__(self, model: Model, engine: Engine):
        self.model, self.engine = model, engine
        self.faults, coast = Faults(), find_coast(model, engine)
        self.fluid = coast.wet if coast else None
        self.backgrounds: dict[str, float] = {}
        self.step, self.state = CurrentStep(model.start, self.faults), self.new_state()
        geometries = [Geometry(model, engine, each, coast, self.step) for each in model.equations]
        with engine.team.together():
            for equation, geometry in zip(model.equations, geometries, strict=True):
                initial = sample(equation.initial, geometry.points, geometry.wet, t=model.start)
                self.state.values[equation.name][...] = geometry.wet * initial
        pairs = zip(geometries, model.equations, strict=True)
        self.flows = [make_flow(model, *pair, self.step) for pair in pairs]
        kinds = [[kind for kind in TERMS if kind.is_in(model, each)] for each in model.equations]
        keeps_range = [
            all(kind.keeps_range for kind in own)
            and "t" not in (equation.storage.variables if equation.storage else ())
            and not (equation.is_adjoint and cells.filling.changes and not cells.thins)
            and not (equation.storage and cells.thins)
            and (equation.advective or (flow.divergence_free if flow else not cells.thins))
            for own, flow, cells, equation in zip(
                kinds, self.flows, geometries, model.equations, strict=True
            )
        ]
        bounds, sizes, self.data_ranges = bounds_of(
            model, engine, keeps_range, self.state, self.fluid
        )
        self.flux_properties = [
            flux_properties(model, engine, equation, self.state, data, self.fluid)
            for equation, data in zip(model.equations, self.data_ranges, strict=True)
        ]
        self._least_slopes = np.array([[*each.speeds, 0] for each in self.flux_properties])
        self._meter = RateMeter(model, engine.piece, bounds, sizes, self.faults, self.fluid)
        for equation, geometry, flow, own in zip(
            model.equations, geometries, self.flows, kinds, strict=True
        ):
            is_kept = can_keep_background(model, equation, geometry, flow, own)
            values = self.state.values[equation.name]
            self.backgrounds[equation.name] = (
                most_common_value(geometry, values) if is_kept else 0.0
            )
        self.fields = []
        for number, geometry in enumerate(geometries):
            gauge = CellGauge(geometry, Bounds() if model.limiter == "none" else bounds[number])
            flow, sizes_by_name = self.flows[number], self._meter.sizes
            ranges = bounds[number], self.data_ranges[number]
            storage = self._make_storage(model.equations[number], geometry, ranges)
            context = FieldContext(
                model, number, geometry, flow, gauge, storage, self.step, self.state,
                sizes_by_name, self.backgrounds,
            )  # fmt: skip
            self.fields.append(FieldOperator(context, kinds[number]))
        self._storing = [field for field in self.fields if not field.context.storage.is_plain]
        self.amounts = self.beside(self.state)
        self._values_of: dict[State, State] = {}
        self._terms = [term for field in self.fields for term in field.terms]
        self.needs_newton = bool(self._storing) or any(term.needs_newton for term in self._terms)
        self._fillings = [each.filling for each in geometries if each.filling.changes]
        self.volumes_change = bool(self._fillings)
        self.rates_are_constant = (
            self._meter.constant
            and not self.volumes_change
            and all(field.context.storage.is_constant for field in self._storing)
            and all(term.has_constant_rates for term in self._terms)
        )
        self._bound_initial_data()

    @functools.cached_property
    def is_linear_and_steady(self) -> bool:
        """Whether the rate is a matrix times the fields, plus a vector, and neither changes."""
        names = self.model.field_names
        return (
            all(term.is_linear for term in self._terms)
            and not (self._storing or self.volumes_change)
            and all(flow.steady for flow in self.flows if flow)
            and all(
                each.variables.isdisjoint({"t"} if each is equation.source else {"t", *names})
                and is_linear(each, names)
                for equation in self.model.equations
                for each in equation.drivers()
            )
        )

    def _make_storage(
        self, equation: Equation, geometry: Geometry, ranges: tuple[Bounds, Bounds]
    ) -> Storage:
        if equation.storage is None:
            return Storage()
        from hoc_petsc.scheme.storage.stated import StatedStorage  # It has a kernel to compile.

        self.engine.compile_kernels()
        name, stated = equation.name, equation.storage
        return StatedStorage(self.model, name, stated, geometry, self.step, ranges)

    def _bound_initial_data(self) -> None:
        plan = self.engine.plan()
        for field in self.fields:
            values = field.values(self.state)
            plan.loop([(values, field.context.gauge.clipped(values))])
            field.dirichlet.impose(plan, values, value_at(0), steady_too=True)
        self.step.move_to(self.model.start, self.model.start)
        plan.finish()()

    def new_state(self) -> State:
        """One at the backgrounds, whose ghosts any plan fills as it needs them."""
        state = State(self.engine.piece, self.model.field_names)
        for field in state.fields:
            self.engine.halo.track(field.data)
        for name, background in self.backgrounds.items():
            if background:
                state.values[name][...] = background * (1 if self.fluid is None else self.fluid)
        return state

    def beside(self, state: State) -> State:
        """For the amounts that go with some values, or the values that go with some amounts."""
        if not self._storing:
            return state
        other = self.new_state()
        for number, name in enumerate(self.model.field_names):
            if self.fields[number] not in self._storing:
                other.fields[number], other.values[name] = state.fields[number], state.values[name]
        return other

    def add_amounts(self, plan: Plan, part: float) -> None:
        """Work out `amounts` from `state`."""
        for field in self._storing:
            amounts = field.context.storage.amounts(plan, field.values(self.state), part)
            plan.loop([(field.values(self.amounts), amounts)])

    def add_values(self, plan: Plan, part: float) -> None:
        """Work out `state` from `amounts`, which are within their bounds."""
        for field in self._storing:
            values = field.values(self.state)
            field.context.storage.add_values(plan, values, field.values(self.amounts), part)
            plan.loop([(values, field.context.gauge.clipped(values))])

    def values_of(self, plan: Plan, amounts: State, part: float) -> State:
        """It is valid until the next call for these amounts."""
        if amounts not in self._values_of:
            self._values_of[amounts] = self.beside(amounts)
        for field in self._storing:
            out = field.values(self._values_of[amounts])
            plan.loop([(out, field.values(self.state))])  # A guess that a restart has too.
            field.context.storage.add_values(plan, out, field.values(amounts), part)
        return self._values_of[amounts]

    @functools.cached_property
    def _clipped(self) -> State | None:
        """A polynomial takes a stage's overshoots as they are, which keeps the order."""
        names = frozenset(self.model.field_names)
        stated = [q for e in self.model.equations for q in e.drivers() if q is not e.storage]
        if all(is_polynomial(each, names) for each in stated if each.variables & names):
            return None
        return self.new_state()

    def stage(self, plan: Plan, part: float | None, state: State) -> StageState:
        """Of a state that may overshoot its bounds. It is valid until the next such stage."""
        if self._clipped:
            plan.loop(
                (field.values(self._clipped), field.context.gauge.clipped(field.values(state)))
                for field in self.fields
            )
        return StageState(part, state, self._clipped or state)

    def begin(self, plan: Plan, start: StageState, *, is_implicit: bool) -> None:
        for term in self._terms:
            term.begin(plan, start, is_implicit=is_implicit)

    @functools.cached_property
    def _evaluation(self) -> tuple[State, State, Action]:
        given, rates, plan = self.new_state(), self.new_state(), self.engine.plan()
        for field in self.fields:
            field.dirichlet.impose(plan, field.values(given), value_at(0), steady_too=True)
        stage = self.stage(plan, 0, given)
        self.begin(plan, stage, is_implicit=False)
        for field, out in zip(self.fields, rates.fields, strict=True):
            field.add_fluxes(plan, stage)
            plan.loop([(of(out.data), field.rate(field.fluxes, field.node_rates(plan, stage)))])
        return given, rates, plan.finish()

    def __call__(self, time: float, values: Mapping[str, Array]) -> dict[str, Array]:
        """du/dt of each field at this rank's nodes, at high order and with nothing limited.

        With a storage, or volumes that change, it is the rate of a node's mass over its volume.
        Dirichlet nodes take their side's value, and like solid ones have the rate 0.
        """
        given, rates, evaluate = self._evaluation
        for name, own in given.values.items():
            own[...] = values[name]
        self.step.move_to(time, time)
        evaluate()
        self.engine.team.raise_first(self.faults.first)
        return {name: own.copy() for name, own in rates.values.items()}

    def measure(self, time: float) -> Array:
        """This rank's numbers for rates() and prepare(), which take their maxima over all ranks."""
        for filling in self._fillings:  # A step may have been tried and taken back.
            filling.hold(time)
        slopes = np.maximum(self._meter.measure(self.state, time), self._least_slopes)
        measured = [term.measure(time, self.state, slopes) for term in self._terms]
        self._ends = np.cumsum([0, *map(len, measured)]).tolist()
        inverse_slopes = [
            1 / field.context.storage.follow(time, self.state.fields[field.context.number].owned)
            for field in self._storing
        ]
        return np.concatenate([*measured, inverse_slopes, [0.0]])

    def _by_term(self, measured: Array) -> list[Array]:
        return [measured[start:end] for start, end in itertools.pairwise(self._ends)]

    def rates(self, measured: Array) -> Rates:
        """The sums of the terms' rates, in arrays that are indexed by the field first."""
        shape = len(self.fields), len(self.model.axes)
        sums = (*np.zeros((5, shape[0])), *np.zeros((2, *shape)))
        for term, own in zip(self._terms, self._by_term(measured), strict=True):
            for summed, rate in zip(sums, term.rates(own), strict=True):
                summed[term.context.number] += rate
        for field, inverse_slope in zip(self._storing, measured[self._ends[-1] :], strict=False):
            for summed in sums:
                summed[field.context.number] *= inverse_slope
        return Rates(*sums)

    def prepare(self, measured: Array) -> None:
        for term, own in zip(self._terms, self._by_term(measured), strict=True):
            term.prepare(own)

    def arrive(self, time: float) -> None:
        self._arriving[0]()
        for term in self._terms:
            number = term.context.number
            term.arrive(self.amounts.fields[number].owned, self.state.fields[number].gains, time)
        self._arriving[1]()

    @functools.cached_property
    def _arriving(self) -> list[Action]:
        """To amounts, and back, at the end of the last step."""
        plans = self.engine.plan(), self.engine.plan()
        self.add_amounts(plans[0], 1)
        self.add_values(plans[1], 1)
        return [plan.finish() for plan in plans]

    def warnings(self) -> Warnings:
        for field, properties in zip(self.fields, self.flux_properties, strict=True):
            yield from field.warnings()
            yield from entering_warnings(properties.enters_by)

    def close(self) -> None:
        for flow in filter(None, self.flows):
            flow.close()
