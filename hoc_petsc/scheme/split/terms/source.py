"""The source of one field on this rank."""

import numpy as np

from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.split.space import Space
from hoc_petsc.scheme.split.terms import walls
from hoc_petsc.scheme.state import Faults, Sampler, State


class SplitSource:
    """`values` and their inner mass, `mass_rate`, are those of the last evaluation."""

    def __init__(self, space: Space, model: Model, equation: Equation, faults: Faults):
        quantity = equation.source
        self._space = space
        self._sampler = Sampler(quantity, space.piece.coordinates(), faults)
        self._current = False
        self.values = np.zeros(space.piece.shape)
        self.mass_rate = 0.0
        # A reaction keeps the bounds only node by node, so it must not be corrected.
        reacts = not quantity.variables.isdisjoint(model.field_names)
        self._walls = [] if reacts else walls.with_diffusion(space, equation)

    def evaluate(self, state: State, time: float) -> None:
        if self._current:
            return
        self._current = self._sampler.steady
        np.copyto(self.values, self._sampler(time, state))
        for face in self._walls:
            walls.correct_for_slope(face, self.values)
        self.weigh()

    def weigh(self) -> None:
        """Call it after changing the values."""
        self.mass_rate = self._space.measure(self.values)[2]
