"""The arrays that one field's step works in."""

import functools

import numpy as np

from hoc_petsc.engines.loops import Assignment, Into
from hoc_petsc.kernels.expressions import ZERO, Expression, of
from hoc_petsc.scheme.fct.tableaux import ROS34PW2
from hoc_petsc.scheme.implicit.solves import ImplicitSolves
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.terms.term import NodeTerm


class SteppedField:
    """The antidiffusive fluxes and rates are the high-order step's means less the low-order step's.

    They are ZERO on an axis without flux, and for a term that is the same in both steps.
    `implicit` has the solves of the step that is being planned or taken.
    """

    def __init__(self, operator: FieldOperator):
        self.operator, self.values = operator, operator.values
        self.geometry = geometry = operator.geometry
        context = operator.context
        self.gauge, self.step = context.gauge, context.step.length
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
        self._solves: dict[tuple[int, ...], ImplicitSolves] = {}
        self.make_implicit(())

    def is_summed(self, term: NodeTerm) -> bool:
        """Whether its mean over the step must be taken from the stages."""
        return term.follows_fields or self.geometry.filling.changes

    def make_implicit(self, axes: tuple[int, ...]) -> None:
        if axes not in self._solves:
            self._solves[axes] = ImplicitSolves(self.operator, axes, ROS34PW2.gamma)
        self.implicit = self._solves[axes]

    @functools.cached_property
    def changes(self) -> list[Expression]:
        """For what each stage of a W-method adds to the field."""
        return [of(np.zeros(self.geometry.piece.shape)) for _ in ROS34PW2.b[1:]]

    def gain(self, term: NodeTerm, change: Expression) -> Assignment:
        """Enter in the budget what a term has added to the nodes."""
        return Into(self.gains, term.entry), self.geometry.volume * change

    def keep(self, out: Expression, values: Expression) -> list[Assignment]:
        """Store limited values. They are clamped, unless a stiff axis has still to act on them."""
        return [(out, values)] if self.implicit.axes else self.gauge.clamp(out, values)

    def close(self) -> None:
        for solves in self._solves.values():
            solves.close()
