"""Wells: water that is pumped out at a point, or let in there with a value."""

import numpy as np

from hoc_petsc.kernels.expressions import known, of, total
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import SNAPSHOTS, Snapshots, value_at
from hoc_petsc.scheme.flow.screens import Screens
from hoc_petsc.scheme.ledger import WELLS
from hoc_petsc.scheme.terms.exchange import Water, WaterExchange
from hoc_petsc.scheme.terms.term import FieldContext


class Wells(WaterExchange):
    entry = WELLS

    def __init__(self, context: FieldContext):
        super().__init__(context)
        step, wells = context.step, context.equation.wells
        self._screens = Screens(context.geometry, wells, step)
        changes = any("t" in each.variables for well in wells for each in (well.flow, well.value))
        self.has_constant_rates = not changes
        shape = len(SNAPSHOTS) if changes else 1, len(Water._fields), *context.geometry.piece.shape
        self._slots = slots = np.zeros(shape)
        for slot in range(len(slots)):
            self._write(slot, step.start)
        self._arrays = [[*map(of if changes else known, slot)] for slot in slots]
        if changes:
            Snapshots(step, self._write, lambda: np.copyto(slots[0], slots[-1]))

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return bool(equation.wells)

    def _write(self, slot: int, time: float) -> None:
        flows = self._screens.flows(time)
        entering = np.maximum(flows, 0)
        by_well = entering, entering - flows, entering * self._screens.values(time)
        for out, amounts in zip(self._slots[slot], by_well, strict=True):
            self._screens.spread(amounts, out)

    def water(self, part: float | None) -> Water:
        weights = value_at(part) if len(self._arrays) > 1 else [1]
        return Water(
            *(
                total(weight * each for weight, each in zip(weights, kind, strict=True))
                for kind in zip(*self._arrays, strict=True)
            )
        )
