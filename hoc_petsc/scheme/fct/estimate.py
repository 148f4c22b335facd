"""The error of the high-order step, from its own stages, and what the limiter adds to it."""

from collections.abc import Callable

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Plan, add_loop, carry_out
from hoc_petsc.engines.piece import Piece
from hoc_petsc.kernels.expressions import ZERO, Expression, known, of
from hoc_petsc.scheme.fct.tableaux import Tableau
from hoc_petsc.scheme.operator.field import FieldTerms
from hoc_petsc.scheme.scheme import LocalErrors
from hoc_petsc.scheme.state import State


class EmbeddedEstimate:
    """Adds branches to a step's plan, which only the steps with an estimate carry out."""

    def __init__(self, piece: Piece, field_count: int):
        self._is_wanted = False
        self._errors = [np.zeros(piece.shape) for _ in range(field_count)]
        self._unlimited: list[Array] = []

    def branch(self, plan: Plan) -> Plan:
        actions: Plan = []
        plan.append(lambda: carry_out(actions) if self._is_wanted else None)
        return actions

    def add_stage(
        self, plan: Plan, field: FieldTerms, tableau: Tableau, stage: int, change: Expression
    ) -> None:
        """Sum the difference between the method's result and the embedded one."""
        error = of(self._errors[field.number])
        weight = known(tableau.b[stage] - tableau.embedded[stage])
        summed = (error if stage else ZERO) + weight * field.cells.free * change
        add_loop(self.branch(plan), field.cells.piece, [(error, summed)])

    def keep_unlimited(self, plan: Plan, result: State) -> None:
        def keep() -> None:
            self._unlimited = [field.owned.copy() for field in result.fields]

        self.branch(plan).append(keep)

    def of_step(self, advance: Callable[[], None], state: State) -> LocalErrors:
        self._is_wanted = True
        advance()
        self._is_wanted = False
        corrections, self._unlimited = self._unlimited, []
        for correction, error, field in zip(corrections, self._errors, state.fields, strict=False):
            correction -= field.owned
            # The stages spend themselves on undoing what the limiter keeps doing, at any step.
            np.maximum(np.abs(error) - np.abs(correction), 0, out=error)
        return LocalErrors(self._errors, corrections)
