"""Keeps a stage's small overshoots from formulas, such as sqrt(u), that cannot take them."""

from collections.abc import Sequence

from hoc_petsc.engines.loops import Plan, add_loop
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.operator.field import FieldTerms
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.timing.tracing import is_polynomial


class Bounded:
    def __init__(self, model: Model, fields: Sequence[FieldTerms]):
        self._fields, self._piece = fields, fields[0].cells.piece
        names = frozenset(model.field_names)
        drivers = [each for e in model.equations for each in e.drivers() if each.variables & names]
        is_needed = not all(is_polynomial(each, names) for each in drivers)
        self._state = State(self._piece, model.field_names) if is_needed else None

    def view(self, plan: Plan, state: State) -> State:
        """The state as formulas should see it, without ghosts. It is valid until the next view."""
        if self._state is None:
            return state
        pairs = [(f.values(self._state), f.gauge.clipped(f.values(state))) for f in self._fields]
        add_loop(plan, self._piece, pairs)
        return self._state
