"""Water that enters or leaves a cell other than by its faces."""

from abc import abstractmethod
from typing import NamedTuple

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import NodeTerm, Rates, StageState


class Water(NamedTuple):
    """At each node, in a unit of time: the volumes that come and go, and the mass that comes.

    Water that evaporates takes nothing with it, so it is in none of these.
    """

    entering: Expression
    leaving: Expression
    brought: Expression


class WaterExchange(NodeTerm):
    """What leaves takes the node's value. The flow's `supply` must hold the same water."""

    keeps_range = can_be_implicit = follows_flow = True
    drains = False
    _meter: Maxima | None = None

    @abstractmethod
    def water(self, part: float | None) -> Water:
        """At a part of the step, or with None the mean over it."""

    def _per_volume(self, amount: Expression, part: float | None) -> Expression:
        geometry = self.context.geometry
        return geometry.per_cell(amount) / (1 + geometry.filling.above_end(part))

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        context, water = self.context, self.water(stage.part)
        values = context.values(stage.state)
        if context.equation.name not in context.model.together:
            values = context.gauge.clipped(values)  # Or a pump would add mass where it rings.
        return self._per_volume(water.brought - water.leaving * values, stage.part)

    def slope(self, plan: Plan, stage: StageState, name: str) -> Expression:
        return -self._per_volume(self.water(stage.part).leaving, stage.part)

    def gathering(self) -> Expression:
        water = self.water(None)
        return self.context.geometry.per_cell(water.entering - water.leaving)

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        geometry = self.context.geometry
        self._meter = self._meter or Maxima(
            geometry.piece, [geometry.per_cell(self.water(None).leaving)]
        )
        return self._meter()

    def rates(self, measured: Array) -> Rates:
        return Rates(reacting=measured[0], stiff_reacting=measured[0])
