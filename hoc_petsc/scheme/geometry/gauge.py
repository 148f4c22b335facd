"""Measures a field whose nodes have volumes of their own."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Action, Assignment, Into, Loop
from hoc_petsc.kernels.expressions import Expression, known, maximum, minimum, of, product, where
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.geometry.geometry import Cells
from hoc_petsc.scheme.terms.side_flux import Sides

_LOOPS_KEPT = 4


class CellGauge:
    def __init__(self, cells: Cells, sides: Sides):
        self._cells, self._sides = cells, sides
        self.bounds = Bounds()
        self.clamping = np.zeros(1)
        self._found, self._given = np.zeros(3), np.zeros(6)
        self._loops: dict[int, tuple[Array, Action, list[Action]]] = {}

    @property
    def clamped(self) -> float:
        return float(self.clamping[0])

    def clipped(self, values: Expression) -> Expression:
        if not self.bounds.any_finite:
            return values
        lower, upper = (known(each) if math.isfinite(each) else each for each in self.bounds)
        return where(self._cells.fluid, minimum(maximum(values, lower), upper), 0)

    def clamp(self, out: Expression, values: Expression) -> list[Assignment]:
        """Store values within the bounds exactly, and count the mass that this moves."""
        kept = self.clipped(values)
        return [(out, kept), (Into(self.clamping, 0), self._cells.volume * abs(kept - values))]

    def _loops_for(self, array: Array) -> tuple[Array, Action, list[Action]]:
        if id(array) not in self._loops:
            if len(self._loops) == _LOOPS_KEPT:
                del self._loops[next(iter(self._loops))]
            cells, values, found = self._cells, of(array), self._found
            whole = [
                (Into(found, 0, "least"), where(cells.fluid, values, math.inf)),
                (Into(found, 1, "greatest"), where(cells.fluid, values, -math.inf)),
                (Into(found, 2), cells.volume * values),
            ]
            masses = known(cells.weights) * product(cells.widths) * values
            given = [
                Loop(
                    cells.piece,
                    [(Into(self._given, edge.number), self._sides.own_nodes(edge) * masses)],
                    edge.region,
                )
                for edge in cells.edges
            ]
            loops = [loop.run for loop in given if not loop.is_empty]
            self._loops[id(array)] = array, Loop(cells.piece, whole).run, loops
        return self._loops[id(array)]

    def measure(self, values: Array) -> tuple[float, float, float]:
        self._found[:] = math.inf, -math.inf, 0
        self._loops_for(values)[1]()
        low, high, mass = self._found.tolist()
        return low, high, mass

    def given_masses(self, values: Array) -> Array:
        self._given[:] = 0
        for loop in self._loops_for(values)[2]:
            loop()
        return self._given.copy()
