"""The flux of one field, and the convection operator B_y D_x f + B_x D_y g."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array, Index, along, layers, outer_product
from hoc_petsc.engines.operators import Operator
from hoc_petsc.engines.piece import Field
from hoc_petsc.engines.strips import Task, nothing
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.scheme.split import stencils
from hoc_petsc.scheme.split.space import Face, Space
from hoc_petsc.scheme.split.terms.velocity import FramedVelocity, Velocity, make_velocity
from hoc_petsc.scheme.state import Faults, Sampler, State


class Flux(ABC):
    velocity: Velocity | None = None

    def __init__(self, space: Space):
        self._space = space
        # Summed over the nodes, the operator telescopes to two layers at each open face.
        self._openings = []
        for face in space.faces_of(None, Kind.DIRICHLET, Kind.OUTFLOW):
            term = space.flux_term(face.axis, stencils.first_difference)
            index = layers(face.axis, face.side, 2)
            lines = [space.column_sums(axis, term[axis]) for axis in space.axes]
            lines[face.axis] = lines[face.axis][index[2 - face.axis]]
            self._openings.append((face, index, outer_product(lines)))

    @abstractmethod
    def evaluate(self, state: State, time: float) -> None:
        """Take the state and time that the other methods refer to."""

    @abstractmethod
    def values(self, axis: int, index: Index) -> Array:
        """One component of the flux at some of this rank's nodes."""

    @abstractmethod
    def start_divergence(self, out: Array) -> Task:
        """Write the divergence, or leave that to the task that this returns."""

    def write_inflows(self, rates: Array) -> None:
        """The mass that enters this rank's inner nodes in unit time, by the number of the face."""
        for face, index, weights in self._openings:
            rates[face.number] = -float(np.vdot(weights, self.values(face.axis, index)))

    def near(self, face: Face) -> Sequence[Array]:
        """Every component, in the layers that a one-sided difference at a face reads."""
        width = slice(-face.width, None) if face.side else slice(face.width)
        return [self.values(axis, along(face.axis, width)) for axis in self._space.axes]


class SteadyVelocityFlux(Flux):
    """F = c u with a velocity that does not change, which becomes part of one operator on u."""

    velocity: Velocity

    def __init__(self, space: Space, number: int, velocity: Velocity):
        super().__init__(space)
        self.velocity = velocity
        self._number = number
        self._operator = space.engine.operator(velocity.divergence())

    def evaluate(self, state: State, time: float) -> None:
        self._field = state.fields[self._number]

    def values(self, axis: int, index: Index) -> Array:
        return self.velocity.components[axis].owned[index] * self._field.owned[index]

    def start_divergence(self, out: Array) -> Task:
        return self._operator.start(self._field, out)


class BlendedVelocityFlux(SteadyVelocityFlux):
    """Matrix-free, the operator reads the velocity anew each time, so that may change under it."""

    def evaluate(self, state: State, time: float) -> None:
        super().evaluate(state, time)
        self.velocity.update_with_ghosts(time)


class _StoredFlux(Flux):
    def __init__(self, space: Space):
        super().__init__(space)
        self._components = [Field(space.piece) for _ in space.axes]
        self._operators = [
            flux_operator(space, axis, "D", stencils.first_difference) for axis in space.axes
        ]

    def values(self, axis: int, index: Index) -> Array:
        return self._components[axis].owned[index]

    def start_divergence(self, out: Array) -> Task:
        for axis, operator in enumerate(self._operators):
            operator.apply(self._components[axis], out, axis > 0)
        return nothing


class ChangingVelocityFlux(_StoredFlux):
    """F = c(x, t) u."""

    velocity: Velocity

    def __init__(self, space: Space, number: int, velocity: Velocity):
        super().__init__(space)
        self.velocity = velocity
        self._number = number

    def evaluate(self, state: State, time: float) -> None:
        self.velocity.write_fluxes(time, state.fields[self._number], self._components)


class StatedFlux(_StoredFlux):
    """F(fields, x, t)."""

    def __init__(self, space: Space, equation: Equation, faults: Faults):
        super().__init__(space)
        self.samplers = [Sampler(each, space.piece.coordinates(), faults) for each in equation.flux]

    def evaluate(self, state: State, time: float) -> None:
        for out, sampler in zip(self._components, self.samplers, strict=True):
            np.copyto(out.owned, sampler(time, state))


def flux_operator(
    space: Space, axis: int, symbol: str, difference: Callable[..., Array]
) -> Operator:
    others = space.name("B", (other for other in space.axes if other != axis))
    name = f"{others} {space.name(symbol, [axis])}".strip()
    return space.operator(name, space.flux_term(axis, difference))


def make_flux(space: Space, model: Model, number: int, faults: Faults) -> Flux | None:
    equation = model.equations[number]
    if all(each.is_zero for each in (*equation.flux, *equation.velocity, *equation.potential)):
        return None
    if equation.flux:
        return StatedFlux(space, equation, faults)
    velocity = make_velocity(space, model, equation, faults)
    if isinstance(velocity, FramedVelocity) and space.engine.matrix_free:
        return BlendedVelocityFlux(space, number, velocity)
    return (SteadyVelocityFlux if velocity.steady else ChangingVelocityFlux)(
        space, number, velocity
    )
