"""A field's velocity on this rank."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.operators import LoopOperator, Stencil
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.formulas.quantities import Quantity, around
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.scheme.data import check_finite, values_at_nodes
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.kernels.frames import write_flux, write_speed
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.split.terms import walls
from hoc_petsc.scheme.split.terms.curl import Curl
from hoc_petsc.scheme.state import Faults, Sampler

# Relative to max|c| / h. Differencing a stream function twice leaves about this much.
_ROUND_OFF = 1e-11
_SURELY = 1e-4


class Velocity:
    """`peaks` has the largest speed on each axis since it was last reset.

    A steady one lets go of its data, which as_stated() needs, unless it `keeps_data`.
    """

    def __init__(
        self,
        space: Space,
        model: Model,
        equation: Equation,
        faults: Faults,
        *,
        keeps_data: bool = False,
    ):
        self._space = space
        quantities = [*equation.velocity, *equation.potential]
        self.steady = not any("t" in quantity.variables for quantity in quantities)
        self.stacked = aligned_zeros((len(space.axes), *space.piece.padded_shape), GHOSTS)
        self._components = [Field(space.piece, data) for data in self.stacked]
        self.peaks = np.zeros(len(space.axes))
        self._speeds = np.zeros(len(space.axes))
        self._time = math.nan
        self._curl = Curl(space, equation, faults) if equation.potential else None
        self._given = [self._sampler(quantity, faults) for quantity in equation.velocity]
        self._walls = space.faces_of(None, Kind.WALL)
        self._diffusing_walls = walls.with_diffusion(space, equation)
        self._label = next((each.label for each in quantities if not each.is_zero), "")

        times = self._telling_times(model, quantities)
        self.divergence_free = self._has_no_divergence(times)
        if not (self.divergence_free or self._curl) and Kind.WALL in sum(space.kinds, ()):
            # The upper bound is worth more than the order at the wall.
            corrected, self._walls = self._walls, []
            self.divergence_free = self._has_no_divergence(times)
            self._walls = [] if self.divergence_free else corrected
        if len(times) > 1 or not self.divergence_free:
            self._write(model.start)
        if self.steady and not keeps_data:
            self._curl, self._given = None, []
        self.peaks[:] = self._speeds

    @property
    def components(self) -> list[Field]:
        """At the time of the last update."""
        return self._components

    def _telling_times(self, model: Model, quantities: list[Quantity]) -> list[float]:
        return model.sample_times(quantities, 7)

    def _sampler(self, quantity: Quantity, faults: Faults) -> Sampler | Array:
        if "t" in quantity.variables:
            return Sampler(quantity, self._space.piece.coordinates(), faults)
        return values_at_nodes(self._space.engine, quantity, 0.0)

    def update(self, time: float) -> None:
        if not self.steady and time != self._time:
            self._write(time)
        np.maximum(self.peaks, self._speeds, out=self.peaks)

    def update_with_ghosts(self, time: float) -> None:
        self.update(time)
        self.fill_ghosts()

    def write_fluxes(self, time: float, field: Field, fluxes: Sequence[Field]) -> None:
        """Update, and write each component times the field."""
        self.update(time)
        for out, speed in zip(fluxes, self._components, strict=True):
            np.multiply(speed.flat, field.flat, out=out.flat)

    def reset_peaks(self) -> None:
        self.peaks[:] = self._speeds

    def fill_ghosts(self) -> None:
        for component in self._components:
            self._space.engine.halo.fill(component.data, self._space.axes)

    def divergence(self) -> Stencil:
        """B_y D_x c1 u + B_x D_y c2 u, as an operator on u."""
        self.fill_ghosts()
        terms = [self._space.flux_term(a, stencils.first_difference) for a in self._space.axes]
        return Stencil("convection", terms, self.stacked)

    def as_stated(self, time: float) -> list[Array]:
        """Write the components without the walls' corrections, and return them."""
        owned = [component.owned for component in self._components]
        if self._curl:
            self._curl.write(time, owned)
        for out, given in zip(owned, self._given, strict=False):
            out[...] = given(time) if isinstance(given, Sampler) else given
        return owned

    def _write(self, time: float) -> None:
        self._time, owned = time, self.as_stated(time)
        for face in self._walls:
            for axis, values in enumerate(owned):
                if axis == face.axis:
                    walls.correct_for_curvature(face, values)
                elif not self._curl and face in self._diffusing_walls:
                    walls.correct_for_slope(face, values)
        for axis, component in enumerate(self._components):
            low, high, _ = self._space.measure(component.data)
            self._speeds[axis] = max(-low, high)

    def _has_no_divergence(self, times: list[float]) -> bool:
        space, engine = self._space, self._space.engine
        ones = Field(space.piece, np.ones(space.piece.padded_shape))
        largest = np.zeros(2)
        for time in times:
            self._write(time)
            with engine.team.together():
                for component in self._components:
                    check_finite(space.piece, self._label, component.owned, time)
            operator = LoopOperator(space.piece, engine.halo, self.divergence())
            operator.apply_as_filled(ones, engine.work)
            for face in space.faces_of(None, Kind.DIRICHLET):
                engine.work[face.index] = 0
            low, high, _ = space.measure(engine.work)
            largest = np.maximum(largest, [max(-low, high), max(self._speeds / space.spacings)])
            divergence, scale = engine.team.maximum(largest)
            if divergence > _SURELY * scale:  # A long series need not be read to its end.
                break
        return bool(divergence <= _ROUND_OFF * scale)


class FramedVelocity(Velocity):
    """It is linear in time between frames, so curls and corrections are made once a frame."""

    def __init__(self, space: Space, model: Model, equation: Equation, faults: Faults):
        quantities = [*equation.velocity, *equation.potential]
        times = np.unique(
            np.concatenate([q.frame_times(model.start, model.end) for q in quantities])
        )
        # Only the run's own interval is sure to be covered by every component's data.
        self._frames = np.unique(times.clip(model.start, model.end))
        self._round_off = 8 * np.finfo(float).eps * max(abs(model.start), abs(model.end))
        super().__init__(space, model, equation, faults)
        self._first, self._change = (aligned_zeros(self.stacked.shape, GHOSTS) for _ in range(2))
        self._lines = [
            [array.reshape(-1) for array in arrays]
            for arrays in zip(self.stacked, self._first, self._change, strict=True)
        ]
        self._interval = math.nan, math.nan
        self._weight, self._time = 0.0, math.nan
        # Whether the components, and their speeds, are those of that time.
        self._written = self._measured = False
        self.update(model.start)

    def _telling_times(self, model: Model, quantities: list[Quantity]) -> list[float]:
        return list(self._frames.tolist())

    @property
    def components(self) -> list[Field]:
        self._blend()
        return self._components

    def _blend(self) -> None:
        if not self._written:
            for axis, (out, first, change) in enumerate(self._lines):
                self._speeds[axis] = write_speed(out, first, change, self._weight)
            self._written = self._measured = True

    def update(self, time: float) -> None:
        self._move_to(time)
        if not self._measured:
            self._blend()
        np.maximum(self.peaks, self._speeds, out=self.peaks)

    def update_with_ghosts(self, time: float) -> None:
        """The frames have their ghosts, so each blend of them has."""
        self._move_to(time)
        self._blend()
        np.maximum(self.peaks, self._speeds, out=self.peaks)

    def write_fluxes(self, time: float, field: Field, fluxes: Sequence[Field]) -> None:
        self._move_to(time)
        for axis, (out, (_, first, change)) in enumerate(zip(fluxes, self._lines, strict=True)):
            self._speeds[axis] = write_flux(out.flat, first, change, self._weight, field.flat)
        self._measured = True
        np.maximum(self.peaks, self._speeds, out=self.peaks)

    def _move_to(self, time: float) -> None:
        if time == self._time:
            return
        start, end = self._interval
        if not start - self._round_off <= time <= end + self._round_off:
            # On a frame, the next is left unread until a step needs it.
            near = self._frames[
                around(self._frames, time + self._round_off, time - self._round_off)
            ]
            if (near[0], near[-1]) != self._interval:
                self._load(float(near[0]), float(near[-1]))
            start, end = self._interval
        self._weight = min(max((time - start) / (end - start), 0.0), 1.0) if end > start else 0.0
        self._time, self._written, self._measured = time, False, False

    def _load(self, start: float, end: float) -> None:
        self._write(start)
        self.fill_ghosts()
        np.copyto(self._first, self.stacked)
        if end > start:
            self._write(end)
            self.fill_ghosts()
        np.subtract(self.stacked, self._first, out=self._change)
        self._interval = start, end


def make_velocity(space: Space, model: Model, equation: Equation, faults: Faults) -> Velocity:
    changing = [q for q in (*equation.velocity, *equation.potential) if "t" in q.variables]
    framed = changing and all(quantity.linear_between_frames for quantity in changing)
    return (FramedVelocity if framed else Velocity)(space, model, equation, faults)
