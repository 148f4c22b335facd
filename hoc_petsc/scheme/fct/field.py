"""The arrays that one field's step works in."""

import functools
import math

import numpy as np

from hoc_petsc.engines.loops import Assignment, Into
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of
from hoc_petsc.scheme.fct.stability import Method
from hoc_petsc.scheme.fct.tableaux import ROS34PW2
from hoc_petsc.scheme.geometry.gauge import as_expressions
from hoc_petsc.scheme.implicit.solves import ImplicitSolves
from hoc_petsc.scheme.implicit.stiff_part import StiffPart
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.terms.term import NodeTerm


class SteppedField:
    """The antidiffusive fluxes and rates are the high-order step's means less the low-order step's.

    They are ZERO on an axis without flux, and for a term that is the same in both steps.
    `implicit` is the stiff part of the step that is being planned or taken.
    """

    def __init__(self, operator: FieldOperator):
        self.operator, self.values = operator, operator.values
        self.geometry = geometry = operator.geometry
        context = operator.context
        self.gauge, self.step, self.storage = context.gauge, context.step.length, context.storage
        self.gains = context.state.fields[context.number].gains
        self.antidiffusive_fluxes = [
            geometry.new_array() if axis in operator.axes else ZERO for axis in geometry.axes
        ]
        self.antidiffusive_rates = {
            term: of(np.zeros(geometry.piece.shape))
            if self.is_summed(term) or term.drains
            else ZERO
            for term in operator.node_terms
        }
        self._stiff_parts: dict[tuple[tuple[int, ...], bool], StiffPart] = {}
        self.make_implicit(Method((), 1))

    def is_summed(self, term: NodeTerm) -> bool:
        """Whether its mean over the step must be taken from the stages."""
        return term.follows_fields or self.geometry.filling.changes

    def make_implicit(self, method: Method) -> None:
        operator, key = self.operator, (method.stiff, method.by_newton)
        if key not in self._stiff_parts and method.by_newton:
            terms = [term for term in operator.node_terms if term.can_be_implicit]
            self._stiff_parts[key] = StiffPart(operator, method.stiff, terms)
        elif key not in self._stiff_parts:
            self._stiff_parts[key] = ImplicitSolves(operator, method.stiff, ROS34PW2.gamma)
        self.implicit = self._stiff_parts[key]

    @property
    def explicit_terms(self) -> list[NodeTerm]:
        return [term for term in self.operator.node_terms if term not in self.implicit.terms]

    def add_ends(self, plan: Plan) -> None:
        """Find the `ends` within which the amounts must lie, before the implicit part acts."""
        self._last_ends, self.ends = [], []
        for bound, end in zip(self.gauge.bounds, as_expressions(self.gauge.bounds), strict=True):
            is_finite = math.isfinite(bound)
            self._last_ends.append(self.storage.amounts(plan, end, 1) if is_finite else end)
            self.ends.append(self._last_ends[-1] - self.gathered(end if is_finite else ZERO))

    def gathered(self, values: Expression) -> Expression:
        """What the implicit part will add to a field that has these values all around."""
        return self.step * self.implicit.gathering() * values

    @functools.cached_property
    def changes(self) -> list[Expression]:
        """For what each stage of a W-method adds to the field."""
        return [of(np.zeros(self.geometry.piece.shape)) for _ in ROS34PW2.b[1:]]

    def gain(self, term: NodeTerm, change: Expression) -> Assignment:
        """Enter in the budget what a term has added to the nodes."""
        return Into(self.gains, term.entry), self.geometry.volume * change

    def keep(self, out: Expression, amounts: Expression) -> list[Assignment]:
        """Store limited amounts. They are clamped, unless a stiff part has still to act."""
        return self.clamp(out, amounts) if self.implicit.is_empty else [(out, amounts)]

    def clamp(self, out: Expression, amounts: Expression) -> list[Assignment]:
        return self.gauge.clamp(out, amounts, self._last_ends)

    def close(self) -> None:
        for part in self._stiff_parts.values():
            part.close()
