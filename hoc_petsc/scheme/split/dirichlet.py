"""The values on Dirichlet faces inside a split step.

The boundary's change over a step must be shared between diffusion and convection as the equation
shares it, or the scheme drops to second order. Diffusion across a face moves it by an estimated
share. Diffusion along a face needs no estimate: the face is one of the lines that it solves.
Convection moves the face by the rest, and the step ends on the given value.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import EVERYTHING, Array, along, layers, oriented
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.model import Bounds, Equation, Kind
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.integrators import time_in_step
from hoc_petsc.scheme.split.space import Face, Space
from hoc_petsc.scheme.state import Faults, Sampler

# Where each estimate of diffusion's share is stable.
CURVATURE_UP_TO_DIFFUSION_NUMBER = 1 / 2
BALANCE_UP_TO_COURANT_NUMBER = 1 / 3

_CUBIC_EXTRAPOLATION = np.array([4.0, -6.0, 4.0, -1.0])


def share_rule(diffusion_number: float, courant_number: float) -> str | None:
    """The estimate that is stable for a step, across one axis, if either is."""
    if diffusion_number <= CURVATURE_UP_TO_DIFFUSION_NUMBER * (1 + 1e-9):
        return "curvature"
    return "balance" if courant_number <= BALANCE_UP_TO_COURANT_NUMBER * (1 + 1e-9) else None


def face_coordinates(space: Space, face: Face) -> dict[str, Array]:
    coordinates = space.piece.coordinates()
    name = space.piece.axes[face.axis].name
    return coordinates | {name: coordinates[name][face.index]}


class _GivenFace:
    def __init__(self, space: Space, face: Face, value: Quantity, bounds: Bounds, faults: Faults):
        self._space = space
        self._face = face
        self._label = value.label
        self._bounds = bounds
        self._faults = faults
        self._sampler = Sampler(value, face_coordinates(space, face), faults)
        self._values: Array | None = None
        self._time = np.nan
        # The faces that win at a shared edge. Aiming at another value there would jolt each stage.
        self.later: list[_GivenFace] = []
        shape = list(space.piece.padded_shape)
        shape[2 - face.axis] = 1
        self._padded = np.zeros(shape)
        self._owned = along(face.axis, EVERYTHING, space.piece.owned)
        self._means = {
            axis: [oriented(column, axis) for column in table[space.piece.ranges[axis]].T]
            for axis, table in space.means(range(face.axis + 1, len(space.axes))).items()
        }
        self.share = self.moved = self.target = np.zeros(face.areas.shape)

    def clip(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self._bounds.lower), self._bounds.upper)

    def value(self, time: float) -> Array:
        steady = self._sampler.steady and all(each._sampler.steady for each in self.later)
        if self._values is None or not (steady or time == self._time):
            given = self._sampler(time)
            self._values, self._time = self.clip(given), time
            if (given != self._values).any():
                self._check(given, time)
            if self.later:
                self._values = np.array(np.broadcast_to(self._values, self._face.areas.shape))
            for other in self.later:
                self._values[other._face.index] = other._whole(time)[self._face.index]
        return self._values

    def _whole(self, time: float) -> Array:
        return np.broadcast_to(self.value(time), self._face.areas.shape)

    def _check(self, given: Array, time: float) -> None:
        size = max(abs(bound) for bound in (*self._bounds, 0) if np.isfinite(bound))
        wrong = given[~(np.abs(given - self.clip(given)) <= 1e-12 * max(size, 1e-3))]
        if wrong.size:
            remedy = f"outside the bounds {self._bounds}: state bounds that include it"
            cause = remedy if np.isfinite(wrong[0]) else "not a finite number"
            message = f"{self._label}: at t = {time:g} it is {wrong[0]:.10g}, which is {cause}"
            self._faults.record(InputError(message))

    def _neighbours(self, values: Array, axis: int) -> tuple[Array, Array]:
        """The values on either side along the face, extrapolated where the face ends."""
        self._padded[self._owned] = values
        self._space.engine.halo.fill(self._padded, (axis,))
        line = self._padded[along(axis, slice(GHOSTS - 1, 1 - GHOSTS), self._owned)]
        for end in self._space.faces_of(axis, *Kind):
            line[layers(axis, end.side)] = end.one_sided(_CUBIC_EXTRAPOLATION, values)
        return line[along(axis, slice(None, -2))], line[along(axis, slice(2, None))]

    def later_means(self, values: Array) -> Array:
        """B along the axes that the recovery of point values reaches after this face's."""
        for axis, (left, centre, right) in self._means.items():
            below, above = self._neighbours(values, axis)
            values = left * below + centre * values + right * above
        return values

    def other_terms(self, values: Array, fluxes: Sequence[Array], nu: Sequence[float]) -> Array:
        """div F, less the diffusion along the face."""
        face = self._face
        terms = np.zeros(face.areas.shape)
        if fluxes:
            slope = face.one_sided(stencils.ONE_SIDED_FIRST, fluxes[face.axis])
            terms += face.inward * slope / face.spacing
        for axis, spacing in enumerate(self._space.spacings):
            if axis != face.axis:
                below, above = self._neighbours(values, axis)
                terms -= nu[axis] * (below - 2 * values + above) / spacing**2
                if fluxes:
                    below, above = self._neighbours(fluxes[axis][face.index], axis)
                    terms += (above - below) / (2 * spacing)
        return terms


class Dirichlet:
    """The Dirichlet faces of one field on this rank."""

    def __init__(self, space: Space, equation: Equation, bounds: Bounds, faults: Faults):
        values = {(axis, side): value for axis, side, value in equation.given_sides()}
        self._faces = {
            face: _GivenFace(space, face, values[face.axis, face.side], bounds, faults)
            for face in space.faces_of(None, Kind.DIRICHLET)
        }
        for face, given in self._faces.items():
            given.later = [self._faces[other] for other in self._faces if other.axis > face.axis]
        self._diffusivity = equation.uniform_diffusivity
        self._axes = sorted({axis for axis, _ in values})
        self._spacings = space.spacings
        carriers = *equation.flux, *equation.velocity, *equation.potential
        self._is_still = all(each.is_zero for each in carriers)
        self.changes_in_time = any("t" in value.variables for value in values.values())
        self._rules: dict[int, str | None] = {}
        self._start = self._end = self._step = 0.0

    def set_step(self, step: float, speeds: Sequence[float]) -> None:
        self._step = step
        for axis in self._axes:
            spacing = self._spacings[axis]
            number = self._diffusivity[axis] * step / spacing**2
            rule = share_rule(number, step * speeds[axis] / spacing)
            # With no flow, the balance needs no difference across the face, and so is exact.
            self._rules[axis] = "balance" if number and self._is_still else rule

    @property
    def needs_balance(self) -> bool:
        """Whether begin() reads the fluxes and the source. It is the same on every rank."""
        return "balance" in self._rules.values()

    def impose(self, field: Field, time: float) -> None:
        for face, given in self._faces.items():
            field.owned[face.index] = given.value(time)

    def begin(
        self,
        field: Field,
        times: tuple[float, float],
        fluxes_near: Callable[[Face], Sequence[Array]],
        source: Array | None,
    ) -> None:
        """Estimate what diffusion across each face adds to it in the step between two times."""
        self._start, self._end = times
        for face, given in self._faces.items():
            given.moved = values = field.owned[face.index].copy()
            if self._rules[face.axis] == "curvature":
                number = self._diffusivity[face.axis] * self._step / face.spacing**2
                given.share = number * face.one_sided(stencils.ONE_SIDED_SECOND, field.owned)
            elif self._rules[face.axis] == "balance":
                terms = given.other_terms(values, fluxes_near(face), self._diffusivity)
                if source is not None:
                    terms -= source[face.index]
                given.share = given.value(self._end) - values + self._step * terms
            else:
                given.share = np.zeros_like(values)

    def diffuse(self, face: Face, field: Field, part: float) -> Array:
        """A face's change while diffusion across it runs for a part of the step."""
        given, values = self._faces[face], field.owned[face.index]
        return given.clip(values + part * given.share) - values

    def note_first_half(self, field: Field) -> None:
        for face, given in self._faces.items():
            given.moved = field.owned[face.index] - given.moved

    def aim(self, part: float) -> None:
        """Set where convection must have taken each face after a part of the step."""
        for given in self._faces.values():
            value = given.value(time_in_step(self._start, self._end, part))
            given.target = given.clip(value + (1 - 2 * part) * given.moved)

    def changes(self, axis: int, base: Field, scale: float) -> dict[Face, Array]:
        """What the solve with B along an axis must give on its faces, to reach the aim."""
        if not self._faces:
            return {}
        return {
            face: given.later_means((given.target - base.owned[face.index]) / scale)
            for face, given in self._faces.items()
            if face.axis == axis
        }

    def reach_aim(self, field: Field) -> None:
        for face, given in self._faces.items():
            field.owned[face.index] = given.target
