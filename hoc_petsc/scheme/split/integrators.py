"""Runge-Kutta methods that are convex combinations of Euler steps, and so keep the bounds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.scheme.state import State


class Stage(NamedTuple):
    """Sizes and times are parts of the step tau.

    A stage with `keep` sets aside that multiple of its L, and one with `reuse` adds it to its own.
    """

    size: float
    start: float
    end: float
    keep: float = 0.0
    reuse: bool = False


def time_in_step(start: float, end: float, part: float) -> float:
    return end if part == 1 else start + part * (end - start)


# euler(out, base, state, stage) sets out = R(W base + size tau L(state, start)), for time `end`.
Euler = Callable[[State, State, State, Stage], None]


def _ssprk2(euler: Euler, u: State, spare: Sequence[State]) -> None:
    (stage,) = spare
    euler(stage, u, u, Stage(1, 0, 1))
    u.blend(u, stage, 1 / 2)
    euler(u, u, stage, Stage(1 / 2, 1, 1))


def _ssprk104(euler: Euler, u: State, spare: Sequence[State]) -> None:
    """Ketcheson, SIAM J. Sci. Comput. 30, 2008. The fifth Euler step enters two stages."""
    stage, kept = spare
    euler(stage, u, u, Stage(1 / 6, 0, 1 / 6))
    for sixths in range(1, 4):
        euler(stage, stage, stage, Stage(1 / 6, sixths / 6, (sixths + 1) / 6))
    kept.blend(u, stage, 9 / 10)
    u.blend(u, stage, 2 / 5)
    euler(stage, u, stage, Stage(1 / 15, 4 / 6, 2 / 6, keep=3 / 5))
    for sixths in range(2, 6):
        euler(stage, stage, stage, Stage(1 / 6, sixths / 6, (sixths + 1) / 6))
    u.blend(kept, stage, 3 / 5)
    euler(u, u, stage, Stage(1 / 10, 1, 1, reuse=True))


class KeptTerm:
    """One term of L, between the stage that keeps it and the stage that reuses it."""

    def __init__(self) -> None:
        self._kept: Array | None = None

    def in_stage(self, stage: Stage, term: Array, *, in_place: bool = False) -> Array:
        if stage.keep:
            self._kept = np.multiply(term, stage.keep, out=self._kept)
        if stage.reuse and self._kept is not None:
            return np.add(term, self._kept, out=term if in_place else self._kept)
        return term


class Integrator(NamedTuple):
    convect: Callable[[Euler, State, Sequence[State]], None]
    spare_states: int
    # The step that keeps the bounds, in Euler steps.
    euler_steps: int
    # The step times the reaction rate up to which a reaction is followed accurately.
    reaction_limit: float


INTEGRATORS = {
    "ssprk2": Integrator(_ssprk2, spare_states=1, euler_steps=1, reaction_limit=0.1),
    "ssprk104": Integrator(_ssprk104, spare_states=2, euler_steps=6, reaction_limit=0.5),
}
