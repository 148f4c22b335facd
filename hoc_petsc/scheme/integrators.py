"""Runge-Kutta methods that are convex combinations of Euler steps, and so keep the bounds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hoc_petsc.scheme.state import State

# euler(out, base, state, size, start, end) sets out = R(W base + size tau L(state, start)), which
# belongs to the time `end`. Sizes and times are parts of the step tau.
Euler = Callable[[State, State, State, float, float, float], None]


def _ssprk2(euler: Euler, u: State, spare: Sequence[State]) -> None:
    (stage,) = spare
    euler(stage, u, u, 1, 0, 1)
    u.blend(u, stage, 1 / 2)
    euler(u, u, stage, 1 / 2, 1, 1)


def _ssprk104(euler: Euler, u: State, spare: Sequence[State]) -> None:
    """Ketcheson, SIAM J. Sci. Comput. 30, 2008."""
    stage, kept = spare
    euler(stage, u, u, 1 / 6, 0, 1 / 6)
    for sixths in range(1, 5):
        euler(stage, stage, stage, 1 / 6, sixths / 6, (sixths + 1) / 6)
    kept.blend(u, stage, 9 / 10)
    stage.blend(u, stage, 2 / 5)
    for sixths in range(2, 6):
        euler(stage, stage, stage, 1 / 6, sixths / 6, (sixths + 1) / 6)
    u.blend(kept, stage, 3 / 5)
    euler(u, u, stage, 1 / 10, 1, 1)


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
