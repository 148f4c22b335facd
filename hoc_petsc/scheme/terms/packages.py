"""The water of MODFLOW's packages: wells, rivers, drains, recharge, fixed heads and the rest."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.expressions import known, of
from hoc_petsc.problem.model import Equation, Model, PackageInflow
from hoc_petsc.scheme.coefficient import make_given, value_at
from hoc_petsc.scheme.ledger import gains_of
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.exchange import Water, WaterExchange
from hoc_petsc.scheme.terms.term import FieldContext, Term


class PackageWater(WaterExchange):
    """One package's. Water that evaporates takes nothing, so such a package needs no term."""

    def __init__(self, context: FieldContext, inflow: PackageInflow):
        super().__init__(context)
        geometry, self._inflow = context.geometry, inflow
        assert geometry.aquifer
        self._aquifer, self._value = geometry.aquifer, None
        self.entry = gains_of(context.model.grid).index(inflow.entry)
        self._arrays = np.zeros((len(Water._fields), *geometry.piece.shape))
        self._aquifer.follow(self._write)
        self._water = Water(*map(known if self._aquifer.steady else of, self._arrays))
        if inflow.value:
            with geometry.engine.team.together():
                self._value = make_given(inflow.value, geometry.points, geometry.wet, context.step)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return bool(equation.packages)

    @classmethod
    def made(cls, context: FieldContext) -> Sequence[Term]:
        return [cls(context, e) for e in context.equation.packages if not e.package.evaporates]

    def _write(self, frame: int) -> None:
        self._arrays[...] = self._aquifer.package(
            frame, self._inflow.package, self._inflow.auxiliary
        )

    def water(self, part: float | None) -> Water:
        if not self._value:
            return self._water
        return self._water._replace(
            brought=self._water.entering * self._value.mixed(value_at(part))
        )

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        """StoredWater measures all that leaves a cell. A sum of each package's greatest is more."""
        return np.zeros(1)
