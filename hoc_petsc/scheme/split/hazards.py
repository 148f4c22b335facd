"""Finds what the split scheme accepts but may get wrong. The functions are collective."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.arrays import Array, layers
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.scheme.bounds import data_range
from hoc_petsc.scheme.data import values_at_nodes
from hoc_petsc.scheme.flux_properties import flux_properties
from hoc_petsc.scheme.state import Faults, State
from hoc_petsc.scheme.timing.foresight import Foresight, sample_times

_RESOLVED_PECLET = 2
# The diffusion number of a step from which the splitting error would set the step instead.
_STIFF = 10
_SPLIT_COURANT, _FEWEST_STEPS = 2, 100
_SURVEYED_TIMES = 7
_NEGLIGIBLE_FLOW = 1e-6
_ROUND_OFF = 1e-9
# A second difference, over the data's range: 1 at a jump, and 0.3 for a Gaussian of 1.8 cells.
_RESOLVED_KINK = 0.3


def hazards(model: Model, engine: Engine) -> Iterator[str]:
    """Each completes "the problem has ...". Later ones are looked for only if asked for."""
    state = None
    for equation in model.equations:
        nonlinear, speeds = False, np.zeros(len(model.axes))
        if not all(each.is_zero for each in equation.flux):
            state = state or _initial_state(model, engine)
            data = data_range(model, equation, engine, state.values[equation.name])
            speeds, nonlinear, enters_by, runs_into = flux_properties(
                model, engine, equation, state, data
            )
        else:
            speeds, enters_by, runs_into = _survey_velocity(model, engine, equation)
        if runs_into:
            yield "flow across a wall"
        if enters_by:
            yield "flow that enters by an outflow"
        peclet = max(
            speed * axis.spacing / nu if nu else math.inf if speed or nonlinear else 0.0
            for speed, axis, nu in zip(
                speeds, model.axes, equation.uniform_diffusivity, strict=True
            )
        )
        if peclet > _RESOLVED_PECLET:
            at = (
                f"at a cell Peclet number of {peclet:.3g}"
                if peclet < math.inf
                else "with no diffusion"
            )
            if nonlinear:
                yield f"a nonlinear flux {at}"
            elif _has_divergence(model, engine, equation):
                yield f"a velocity with discrete divergence {at}"
        if _has_jump_at_a_side(model, engine, equation):
            yield "a Dirichlet value that jumps, in time or from the initial data"
        if _is_stiff(model, equation, speeds):
            yield "stiff diffusion against a source, a side or a flow"


def _initial_state(model: Model, engine: Engine) -> State:
    state = State(engine.piece, model.field_names)
    for equation, field in zip(model.equations, state.fields, strict=True):
        field.owned[...] = values_at_nodes(engine, equation.initial, model.start)
    return state


def _has_jump_at_a_side(model: Model, engine: Engine, equation: Equation) -> bool:
    given = list(equation.given_sides())
    if not given:
        return False
    if any(each.size for each in Foresight(model, [value for _, _, value in given]).jumps):
        return True
    initial = values_at_nodes(engine, equation.initial, model.start)
    initial = np.broadcast_to(initial, engine.piece.shape)
    gap, kink, points = 0.0, 0.0, engine.piece.coordinates()
    with engine.team.together():
        for axis, side, value in given:
            if engine.piece.neighbour(axis, side) is None:
                layer, name = layers(axis, side), model.axes[axis].name
                values = value.evaluate(**points | {name: points[name][layer]}, t=model.start)
                gap = max(gap, np.abs(values - initial[layer]).max())
                second = np.diff(initial[layers(axis, side, 3)], 2, axis=2 - axis)
                kink = max(kink, np.abs(second).max())
    gap, kink, below, above = engine.team.maximum([gap, kink, -initial.min(), initial.max()])
    span = above + below + _ROUND_OFF * max(below, above)
    return bool(gap > model.tolerance * span or kink > _RESOLVED_KINK * span)


def _components(model: Model, engine: Engine, equation: Equation, time: float) -> list[Array]:
    """The velocity at this rank's nodes. That of a potential is rough, but exact across a side."""
    if equation.velocity:
        return [
            np.array(values_at_nodes(engine, each, time), ndmin=3) for each in equation.velocity
        ]
    velocity = [np.zeros((1, 1, 1)) for _ in range(3)]
    for number, quantity in enumerate(equation.potential):
        with engine.team.together():
            values = np.array(
                quantity.evaluate(**engine.piece.coordinates(ghosts=1), t=time), ndmin=3
            )
        own = tuple(slice(1, -1) if size > 1 else slice(None) for size in values.shape)
        for axis, towards, sign in (number + 2, number + 1, 1), (number + 1, number + 2, -1):
            if values.shape[2 - axis % 3] > 1:
                slope = np.gradient(values, model.axes[axis % 3].spacing, axis=2 - axis % 3)
                velocity[towards % 3] = velocity[towards % 3] + sign * slope[own]
    return velocity[: len(model.axes)]


def _survey_velocity(
    model: Model, engine: Engine, equation: Equation
) -> tuple[Array, list[str], list[str]]:
    """The speed on each axis, the outflows that the flow enters by, and the walls it crosses."""
    # By axis: the speed, then on each side the inward speed and the speed.
    found = np.zeros((len(model.axes), 5))
    for time in sorted(
        sample_times(model, [*equation.velocity, *equation.potential], _SURVEYED_TIMES)
    ):
        for axis, values in enumerate(_components(model, engine, equation, time)):
            row = [np.abs(values).max(), 0, 0, 0, 0]
            for side in (0, 1):
                if engine.piece.neighbour(axis, side) is None:
                    inward = (1 - 2 * side) * values[layers(axis, side)]
                    row[1 + side], row[3 + side] = inward.max(), np.abs(inward).max()
            found[axis] = np.maximum(found[axis], row)
    found = engine.team.maximum(found)
    least, parts = _NEGLIGIBLE_FLOW * found[:, 0].max(), list(equation.side_parts())
    return (
        found[:, 0],
        [p.label for a, s, p in parts if p.kind == Kind.OUTFLOW and found[a, 1 + s] > least],
        [p.label for a, s, p in parts if p.kind == Kind.WALL and found[a, 3 + s] > least],
    )


def _has_divergence(model: Model, engine: Engine, equation: Equation) -> bool:
    if not any(
        axis.name in each.variables
        for axis, each in zip(model.axes, equation.velocity, strict=False)
    ):
        return False
    from hoc_petsc.scheme.split.space import Space
    from hoc_petsc.scheme.split.terms.velocity import Velocity

    engine.compile_kernels()
    space = Space(engine, [(lower.kind, upper.kind) for lower, upper in equation.sides])
    try:
        return not Velocity(space, model, equation, Faults()).divergence_free
    finally:
        space.close()


def _is_stiff(model: Model, equation: Equation, speeds: Sequence[float] | Array) -> bool:
    """Diffusion commutes with a uniform flow on a periodic box, and with little else."""
    crossing = sum(speed / axis.spacing for speed, axis in zip(speeds, model.axes, strict=True))
    longest = (model.end - model.start) / _FEWEST_STEPS
    step = model.step or min(_SPLIT_COURANT / crossing if crossing else math.inf, longest)
    flow = [*equation.velocity, *equation.potential, *equation.flux]
    uniform = not any(each.variables - {"t"} for each in flow)
    if equation.source.is_zero and uniform and not any(equation.given_sides()):
        return False
    numbers = zip(equation.uniform_diffusivity, model.axes, strict=True)
    return any(nu * step / axis.spacing**2 > _STIFF for nu, axis in numbers)
