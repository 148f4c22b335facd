"""An aquifer's storage, whose water comes and goes at the cell's own value.

The water that a cell stores is not what its pores gain: the specific yield is not the porosity, and
a confined cell's pores gain nothing. So each of the two is a term. With them an even field stays
even, whatever MODFLOW's solver left unbalanced.
"""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of
from hoc_petsc.problem.aquifer_grid import AquiferGrid
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.ledger import gains_of
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.exchange import Water, WaterExchange
from hoc_petsc.scheme.terms.term import FieldContext, NodeTerm, StageState


def _entry(model: Model) -> int:
    assert isinstance(model.grid, AquiferGrid)
    return gains_of(model.grid).index(model.grid.storage_entry)


class StoredWater(WaterExchange):
    """It takes what the faces and the packages leave in a cell. That may be less than nothing."""

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, model = context.geometry, context.model
        assert geometry.aquifer
        self._aquifer = geometry.aquifer
        self.entry = _entry(model)
        self.has_constant_rates = self._aquifer.steady
        self._stored, self._all_leaving = np.zeros((2, *geometry.piece.shape))
        self._meter = Maxima(geometry.piece, [geometry.per_cell(of(self._all_leaving))])
        self._aquifer.follow(self._write)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.carried and model.grid.is_porous and not equation.is_adjoint

    def _write(self, frame: int) -> None:
        faces = enumerate(self._aquifer.faces(frame))
        self._stored[...] = -sum(np.diff(flows, axis=2 - axis) for axis, flows in faces)
        self._all_leaving[...] = 0
        for each in self.context.equation.packages:
            entering, leaving, _ = self._aquifer.package(frame, each.package, each.auxiliary)
            self._stored += entering - leaving
            self._all_leaving += leaving * (not each.package.evaporates)
        self._all_leaving += np.maximum(self._stored, 0)

    def water(self, part: float | None) -> Water:
        return Water(ZERO, of(self._stored), ZERO)

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        self._aquifer.hold(time)
        return super().measure(time, state, slopes)


class AdjointStoredWater(StoredWater):
    """For a backward run. What went into storage was lost, so that water brings nothing back.

    But water that evaporated left its mass behind, so it comes back with the cell's value.
    """

    keeps_range = False

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.carried and model.grid.is_porous and equation.is_adjoint

    def _write(self, frame: int) -> None:
        self._stored[...] = self._all_leaving[...] = 0
        for each in self.context.equation.packages:
            entering, leaving, _ = self._aquifer.package(frame, each.package, each.auxiliary)
            self._stored -= (entering - leaving) * each.package.evaporates
            self._all_leaving += leaving


class WaterTable(NodeTerm):
    """What a falling water table leaves behind, or a rising one finds, has the cell's value."""

    keeps_range, drains = True, False

    def __init__(self, context: FieldContext):
        super().__init__(context)
        self.entry = _entry(context.model)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        moves = isinstance(model.grid, AquiferGrid) and model.grid.output.has_thickness
        return moves and not equation.is_adjoint

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        context, filling = self.context, self.context.geometry.filling
        amounts = context.storage.amounts(plan, context.values(stage.state), stage.part or 0)
        growth = filling.growth(stage.part) / context.step.length
        return amounts * growth / (1 + filling.above_end(stage.part))
