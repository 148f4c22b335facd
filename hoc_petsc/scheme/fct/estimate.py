"""The error of the high-order step, from its own stages, and what the limiter adds to it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Action
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, known, of
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.tableaux import Tableau
from hoc_petsc.scheme.scheme import LocalErrors
from hoc_petsc.scheme.state import State


class EmbeddedEstimate:
    """Adds branches to a step's plan, which only the steps with an estimate carry out."""

    def __init__(self, engine: Engine, fields: Sequence[SteppedField]):
        self._engine, self._fields, self._is_wanted = engine, fields, False
        self._errors = [np.zeros(engine.piece.shape) for _ in fields]
        self._unlimited: list[Array] = []

    @contextmanager
    def branch(self, plan: Plan, or_if: Callable[[], object] = bool) -> Iterator[Plan]:
        """The rest of the plan must not depend on what a branch writes."""
        branch = self._engine.plan()
        yield branch
        carry_out = branch.finish()
        plan.call(lambda: carry_out() if self._is_wanted or or_if() else None)

    def error_of(self, field: SteppedField) -> Expression:
        """Where a step leaves the error of the amounts."""
        return of(self._errors[field.operator.context.number])

    def add_stage(
        self, plan: Plan, field: SteppedField, tableau: Tableau, stage: int, change: Expression
    ) -> None:
        """Sum the difference between the method's result and the embedded one."""
        error = self.error_of(field)
        weight = known(tableau.b[stage] - tableau.embedded[stage])
        with self.branch(plan) as branch:
            branch.loop([(error, (error if stage else ZERO) + weight * change)])

    def keep_unlimited(self, result: State) -> None:
        self._unlimited = [field.owned.copy() for field in result.fields if self._is_wanted]

    def of_step(self, advance: Action, state: State) -> LocalErrors:
        self._is_wanted = True
        advance()
        self._is_wanted = False
        for error, stepped in zip(self._errors, self._fields, strict=True):
            if not stepped.storage.is_plain:
                error /= stepped.storage.mean_slope.array
        corrections, self._unlimited = self._unlimited, []
        for correction, field in zip(corrections, state.fields, strict=False):
            correction -= field.owned
        return LocalErrors(self._errors, corrections)
