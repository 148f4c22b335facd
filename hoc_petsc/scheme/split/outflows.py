"""Watches for flow that enters the box by an outflow."""

import numpy as np

from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.split.dirichlet import face_coordinates
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.split.terms.velocity import Velocity
from hoc_petsc.scheme.state import State

# Of the largest speed. Less is the round-off of a flow along the side.
_NEGLIGIBLE = 1e-3


class Outflows:
    """The outflows of one field. Nothing is known there of what comes in, so it can feed itself."""

    def __init__(self, space: Space, equation: Equation, velocity: Velocity | None):
        self._space = space
        self._equation = equation
        self._velocity = velocity
        self._faces = space.faces_of(None, Kind.OUTFLOW)
        self._inwards = np.zeros(2 * len(space.axes))
        self._top_speed = 0.0
        self._exist = any(Kind.OUTFLOW in pair for pair in space.kinds)
        self.change = bool(self._exist and velocity and not velocity.steady)

    def note_velocity(self) -> None:
        """Remember the fastest that the present velocity enters by each side."""
        if not self._velocity:
            return
        self._top_speed = max(self._top_speed, *self._velocity.peaks)
        for face in self._faces:
            speeds = face.inward * self._velocity.components[face.axis].owned[face.index]
            self._inwards[face.number] = max(self._inwards[face.number], speeds.max())

    def _note_flux(self, state: State, time: float) -> None:
        name = self._equation.name
        nudge = 1e-6 * (state.sizes[list(state.values).index(name)] or 1.0)
        for face in self._faces if self._equation.flux else ():
            flux = self._equation.flux[face.axis]
            if name not in flux.variables:
                continue
            inputs = {each: values[face.index] for each, values in state.values.items()}
            inputs |= face_coordinates(self._space, face)
            here = flux.evaluate(**inputs, t=time)
            above = flux.evaluate(**inputs | {name: inputs[name] + nudge}, t=time)
            speeds = np.nan_to_num(face.inward * (above - here) / nudge)
            # A nudge alone gives a still field a speed, so that is taken off.
            twice = flux.evaluate(**inputs | {name: inputs[name] + 2 * nudge}, t=time)
            speeds = speeds - np.nan_to_num(np.abs(twice - 2 * above + here)) / nudge
            self._inwards[face.number] = max(self._inwards[face.number], speeds.max())
            self._top_speed = max(self._top_speed, np.abs(speeds).max())

    def warnings(self, state: State, time: float) -> Warnings:
        if not self._exist:
            return
        team = self._space.engine.team
        self.note_velocity()
        with team.together():
            self._note_flux(state, time)
        *inwards, top_speed = team.maximum([*self._inwards, self._top_speed])
        entering = np.flatnonzero(np.array(inwards) > _NEGLIGIBLE * top_speed)
        sides = [f"{'xyz'[side // 2]}_{('lower', 'upper')[side % 2]}" for side in entering]
        if sides:
            yield f"outflow {self._equation.name}", (
                f"the flow of {self._equation.name} enters by the outflow at "
                f"{' and '.join(sides)}, where nothing says what it brings, so the result may be "
                "far off: give that as { open = value }, or as a Dirichlet value"
            )  # fmt: skip
