"""Measures a field on a geometry, holds it to its bounds, and counts what crosses the sides."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Action, Assignment, Into, Loop
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, minimum, of, where
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.geometry.geometry import Geometry

_LOOPS_KEPT = 4


def as_expressions(bounds: Bounds) -> list[Expression]:
    """An infinite bound drops out of a loop, and a finite one stays out of its code."""
    return [known(each) if math.isfinite(each) else of(each) for each in bounds]


class CellGauge:
    def __init__(self, geometry: Geometry, bounds: Bounds):
        self._geometry, self.bounds = geometry, bounds
        self.clamping = np.zeros(1)
        self._found, self._given = np.zeros(3), np.zeros(6)
        self._loops: dict[int, tuple[Array, Action, list[Action]]] = {}

    @property
    def clamped(self) -> float:
        return float(self.clamping[0])

    def clipped(self, values: Expression, ends: Sequence[Expression] = ()) -> Expression:
        """`ends` stand for the bounds, if the values are amounts."""
        if not self.bounds.any_finite:
            return values
        lower, upper = ends or as_expressions(self.bounds)
        return where(self._geometry.fluid, minimum(maximum(values, lower), upper), 0)

    def clamp(
        self, out: Expression, values: Expression, ends: Sequence[Expression] = ()
    ) -> list[Assignment]:
        """Store values within the bounds exactly, and count the mass that this moves."""
        kept = self.clipped(values, ends)
        return [(out, kept), (Into(self.clamping, 0), self._geometry.volume * abs(kept - values))]

    def add_side_gains(self, plan: Plan, gains: Array, moved: Sequence[Expression]) -> None:
        """Count what enters the free nodes by each side, of what has `moved` through each face."""
        geometry, loops = self._geometry, []
        for edge in geometry.edges:
            gain = ZERO
            if edge.crossed():
                gain = edge.inward * geometry.face_part(edge.axis) * edge.face(moved[edge.axis])
            # In a side with parts, Dirichlet nodes have free neighbours along the side too.
            for axis in geometry.axes if len(edge.parts) > 1 else [edge.axis]:
                free = geometry.free * geometry.within[axis]
                ways = {1: moved[axis] * free.shifted(axis)}
                ways[-1] = -(moved[axis] * free).shifted(axis, -1)
                given = ways[edge.inward] if axis == edge.axis else ways[1] + ways[-1]
                gain += geometry.given_nodes(edge) * geometry.face_part(axis) * given
            loops.append(Loop(geometry.piece, [(Into(gains, edge.number), gain)], edge.region))
        plan.loops(loops)

    def _loops_for(self, array: Array) -> tuple[Array, Action, list[Action]]:
        if id(array) not in self._loops:
            if len(self._loops) == _LOOPS_KEPT:
                del self._loops[next(iter(self._loops))]
            geometry, values, found = self._geometry, of(array), self._found
            whole = [
                (Into(found, 0, "least"), where(geometry.fluid, values, math.inf)),
                (Into(found, 1, "greatest"), where(geometry.fluid, values, -math.inf)),
                (Into(found, 2), geometry.volume * values),
            ]
            masses = geometry.cell_volume * values
            given = [
                Loop(
                    geometry.piece,
                    [(Into(self._given, edge.number), geometry.given_nodes(edge) * masses)],
                    edge.region,
                )
                for edge in geometry.edges
            ]
            loops = [loop.run for loop in given if not loop.is_empty]
            self._loops[id(array)] = array, Loop(geometry.piece, whole).run, loops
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
