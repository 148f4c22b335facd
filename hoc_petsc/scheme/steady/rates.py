"""The rates of change of all the fields, as a function of plain arrays, and their slopes."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.blocks import Link
from hoc_petsc.engines.loops import Action, Into, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import ONE, Expression, of, where
from hoc_petsc.problem.linearity import is_linear
from hoc_petsc.scheme.implicit.linearised import Linearisation
from hoc_petsc.scheme.implicit.stiff_part import StiffPart
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.steady.blend import BlendedFlux
from hoc_petsc.scheme.terms.term import StageState


def _transporting(field: FieldOperator) -> list[Quantity]:
    """All that drives a field, but a source that has slopes of its own."""
    equation = field.context.equation
    has_slopes = all(term.can_be_implicit for term in field.node_terms if term.partners)
    return [each for each in equation.drivers() if not (has_slopes and each is equation.source)]


class SteadyRates:
    """Arrays are indexed by the field, and then as the piece is. Methods are collective.

    The rates come in two parts. Those of `reactions` have known slopes. The rest is `transport`,
    which comes of each field's `transporting` quantities, and `is_linear` or not.
    Nodes that are not `free` keep the values that the operator's state began with.
    """

    def __init__(self, operator: TransportOperator):
        self._operator, fields = operator, operator.fields
        self._state, piece = operator.new_state(), operator.engine.piece
        self._state.copy_from(operator.state)
        self.free = np.array(arrays_of(piece, [field.geometry.free for field in fields])) > 0
        self._out = np.zeros(self.free.shape)
        self.transporting = [*map(_transporting, fields)]
        # A general flux is not: at a side it takes the values within their bounds.
        self.is_linear = not any(each.flux for each in operator.model.equations) and all(
            is_linear(each, operator.model.field_names) for own in self.transporting for each in own
        )
        shares: dict[str, list[Expression]] = {}
        self.blends = []
        for name, field in zip(operator.model.field_names, fields, strict=True):
            group = "" if name in operator.model.together else name
            if group not in shares:
                shares[group] = [field.geometry.new_array() for _ in field.geometry.axes]
                for each in shares[group]:
                    each.array.fill(1)
            self.blends.append(BlendedFlux(field, shares[group]))
        parts = [StiffPart(f, (), [t for t in f.node_terms if t.can_be_implicit]) for f in fields]
        self._linearisation = Linearisation(parts, operator.new_state())
        self._values = [field.values(self._state) for field in fields]
        slopes = self._linearisation.node_slopes([ONE] * len(fields))
        self.links: list[Link] = list(slopes)
        self._slopes = np.zeros((len(slopes), *piece.shape))
        self._react = self._planned(self._add_reactions)
        self._store = self._planned(self._add_amounts)
        self._transport = functools.cache(
            lambda is_high: self._planned(functools.partial(self._add_transport, is_high=is_high))
        )

    def _planned(self, add: Callable[[Plan], object]) -> Action:
        plan = self._operator.engine.plan()
        add(plan)
        return plan.finish()

    def _evaluated(self, action: Action, values: Array) -> Array:
        for field, own, free in zip(self._state.fields, values, self.free, strict=True):
            np.copyto(field.owned, own, where=free)
        action()
        return self._out.copy()

    def _begin(self, plan: Plan) -> StageState:
        state = self._state
        stage = (
            StageState(0, state, state) if self.is_linear else self._operator.stage(plan, 0, state)
        )
        self._operator.begin(plan, stage, is_implicit=False)
        return stage

    def _add_transport(self, plan: Plan, *, is_high: bool) -> None:
        stage = self._begin(plan)
        for blend, out in zip(self.blends, self._out, strict=True):
            field = blend.field
            fluxes = (
                blend.add_fluxes(plan, stage)
                if is_high
                else field.low_order_fluxes(plan, stage, ())
            )
            others = [
                term.rate(plan, stage) for term in field.node_terms if not term.can_be_implicit
            ]
            plan.loop([(of(out), field.rate(fluxes, others))])

    def _add_reactions(self, plan: Plan) -> None:
        linearisation = self._linearisation
        linearisation.add(plan, self._state, 0)
        for number, out in enumerate(self._out):
            plan.loop([(of(out), sum(linearisation.rates(number, self._values).values(), of(0)))])
        slopes = linearisation.node_slopes([ONE] * len(self._out)).values()
        plan.loop(zip(map(of, self._slopes), slopes, strict=True))

    def _add_amounts(self, plan: Plan) -> None:
        for field, values, out in zip(self._operator.fields, self._values, self._out, strict=True):
            amounts = field.context.storage.amounts(plan, values, 0)
            plan.loop([(of(out), where(field.geometry.free, amounts, 0))])

    def transport(self, values: Array, *, is_high: bool) -> Array:
        return self._evaluated(self._transport(is_high), values)

    def reactions(self, values: Array) -> tuple[Array, Array]:
        """Their rates, and by link their slopes. Beyond the bounds they follow their tangents."""
        return self._evaluated(self._react, values), self._slopes.copy()

    def amounts(self, values: Array) -> Array:
        return self._evaluated(self._store, values)

    def set_damping(self, values: Array) -> None:
        def add(plan: Plan) -> None:
            self._begin(plan)
            for blend in self.blends:
                blend.add_damping(plan)

        self._evaluated(self._planned(add), values)

    @functools.cached_property
    def _cutting(self) -> tuple[Array, Action]:
        slacks, plan = np.zeros((len(self.blends), 1, 1, 1)), self._operator.engine.plan()
        zigzags = self._operator.model.limiter != "bounds"
        for blend, values, slack in zip(self.blends, self._values, slacks, strict=True):
            blend.add_cuts(plan, values, of(slack), zigzags=zigzags)
        return slacks, plan.finish()

    def cut_shares(self, values: Array, slacks: Sequence[float] | Array) -> bool:
        """Where the fields ring by more than their slacks. Returns whether there was any to cut."""
        self._cutting[0][:, 0, 0, 0] = slacks
        self._evaluated(self._cutting[1], values)
        return bool(self._operator.engine.team.total(sum(each.cut[0] for each in self.blends)))

    def enter_gains(self, values: Array) -> Array:
        """Give the operator's state the rate of each way of gaining mass.

        Returns the rate at which each field's blending removes variance on this rank.
        """
        mixing = np.zeros(len(self.blends))

        def add(plan: Plan) -> None:
            stage = self._begin(plan)
            self._linearisation.add(plan, self._state, 0)
            for number, blend in enumerate(self.blends):
                field, gains = blend.field, self._operator.state.fields[number].gains
                gains.fill(0)
                fluxes = blend.add_fluxes(plan, stage, Into(mixing, number))
                field.context.gauge.add_side_gains(plan, gains, fluxes)
                rates = self._linearisation.rates(number, self._values)
                for term in field.node_terms:
                    rate = rates[term] if term in rates else term.rate(plan, stage)
                    plan.loop([(Into(gains, term.entry), field.geometry.volume * rate)])

        self._evaluated(self._planned(add), values)
        return mixing
