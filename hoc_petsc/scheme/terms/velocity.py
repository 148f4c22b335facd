"""A field's velocity on this rank."""

import math

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.operators import LoopOperator, Stencil
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.problem.quantities import Quantity
from hoc_petsc.scheme import stencils
from hoc_petsc.scheme.data import check_finite, values_at_nodes
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.state import Faults, Sampler
from hoc_petsc.scheme.terms import walls
from hoc_petsc.scheme.terms.curl import Curl

# Relative to max|c| / h. Differencing a stream function twice leaves about this much.
_ROUND_OFF = 1e-11


class Velocity:
    """`peaks` has the largest speed on each axis since it was last reset."""

    def __init__(self, space: Space, model: Model, equation: Equation, faults: Faults):
        self._space = space
        quantities = [*equation.velocity, *equation.potential]
        self.steady = not any("t" in quantity.variables for quantity in quantities)
        self.stacked = aligned_zeros((len(space.axes), *space.piece.padded_shape), GHOSTS)
        self.components = [Field(space.piece, data) for data in self.stacked]
        self.peaks = np.zeros(len(space.axes))
        self._speeds = np.zeros(len(space.axes))
        self._time = math.nan
        self._curl = Curl(space, equation, faults) if equation.potential else None
        self._given = [self._sampler(quantity, faults) for quantity in equation.velocity]
        self._walls = space.faces_of(None, Kind.WALL)
        self._diffusing_walls = walls.with_diffusion(space, equation)
        self._label = next((each.label for each in quantities if not each.is_zero), "")

        times = model.sample_times(quantities, 7)
        self.divergence_free = self._has_no_divergence(times)
        if not (self.divergence_free or self._curl) and Kind.WALL in sum(space.kinds, ()):
            # The upper bound is worth more than the order at the wall.
            corrected, self._walls = self._walls, []
            self.divergence_free = self._has_no_divergence(times)
            self._walls = [] if self.divergence_free else corrected
        if len(times) > 1 or not self.divergence_free:
            self._write(model.start)
        if self.steady:
            self._curl, self._given = None, []
        self.peaks[:] = self._speeds

    def _sampler(self, quantity: Quantity, faults: Faults) -> Sampler | Array:
        if "t" in quantity.variables:
            return Sampler(quantity, self._space.piece.coordinates(), faults)
        return values_at_nodes(self._space.engine, quantity, 0.0)

    def update(self, time: float) -> None:
        if not self.steady and time != self._time:
            self._write(time)
        np.maximum(self.peaks, self._speeds, out=self.peaks)

    def reset_peaks(self) -> None:
        self.peaks[:] = self._speeds

    def fill_ghosts(self) -> None:
        for component in self.components:
            self._space.engine.halo.fill(component.data, self._space.axes)

    def divergence(self) -> Stencil:
        """B_y D_x c1 u + B_x D_y c2 u, as an operator on u."""
        self.fill_ghosts()
        terms = [self._space.flux_term(a, stencils.first_difference) for a in self._space.axes]
        return Stencil("convection", terms, self.stacked)

    def _write(self, time: float) -> None:
        self._time = time
        owned = [component.owned for component in self.components]
        if self._curl:
            self._curl.write(time, owned)
        for out, given in zip(owned, self._given, strict=False):
            out[...] = given(time) if isinstance(given, Sampler) else given
        for face in self._walls:
            for axis, values in enumerate(owned):
                if axis == face.axis:
                    walls.correct_for_curvature(face, values)
                elif not self._curl and face in self._diffusing_walls:
                    walls.correct_for_slope(face, values)
        for axis, component in enumerate(self.components):
            low, high, _ = self._space.measure(component.data)
            self._speeds[axis] = max(-low, high)

    def _has_no_divergence(self, times: list[float]) -> bool:
        space, engine = self._space, self._space.engine
        ones = Field(space.piece, np.ones(space.piece.padded_shape))
        largest = np.zeros(2)
        for time in times:
            self._write(time)
            with engine.team.together():
                for component in self.components:
                    check_finite(space.piece, self._label, component.owned, time)
            operator = LoopOperator(space.piece, engine.halo, self.divergence())
            operator.apply_as_filled(ones, engine.work)
            for face in space.faces_of(None, Kind.DIRICHLET):
                engine.work[face.index] = 0
            low, high, _ = space.measure(engine.work)
            largest = np.maximum(largest, [max(-low, high), max(self._speeds / space.spacings)])
        divergence, scale = engine.team.maximum(largest)
        return bool(divergence <= _ROUND_OFF * scale)
