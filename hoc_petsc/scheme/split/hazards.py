"""Finds what the split scheme accepts but may get wrong. The functions are collective."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from hoc_petsc.arrays import Array, layers
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Bounds, Equation, Kind, Model
from hoc_petsc.scheme.bounds import data_range
from hoc_petsc.scheme.data import values_at_nodes
from hoc_petsc.scheme.flux_properties import FluxProperties, flux_properties
from hoc_petsc.scheme.rates import RateMeter
from hoc_petsc.scheme.state import Faults, State
from hoc_petsc.scheme.timing.foresight import Foresight, sample_times

_RESOLVED_PECLET = 2
# The diffusion number of a step from which the splitting error would set the step instead.
_STIFF = 10
_SPLIT_COURANT, _FEWEST_STEPS = 2, 100
_SAMPLED_TIMES = 7
_NEGLIGIBLE_FLOW = 1e-6
_ROUND_OFF = 1e-9
# A second difference, over the data's range: 1 at a jump, and 0.3 for a Gaussian of 1.8 cells.
_RESOLVED_KINK = 0.3


def hazards(model: Model, engine: Engine) -> Iterator[str]:
    """Each completes "the problem has ...". Later ones are looked for only if asked for."""
    state = None
    for equation in model.equations:
        properties, divergence_free = _velocity_properties(model, engine, equation)
        if not all(each.is_zero for each in equation.flux):
            state = state or _initial_state(model, engine)
            data = data_range(model, equation, engine, state.values[equation.name])
            properties = flux_properties(model, engine, equation, state, data)
        speeds, nonlinear, enters_by, runs_into = properties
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
            elif not divergence_free:
                yield f"a velocity with discrete divergence {at}"
        if _has_jump_at_a_side(model, engine, equation):
            yield "a Dirichlet value that jumps, in time or from the initial data"
        if _is_stiff(model, equation, speeds):
            yield "stiff diffusion against a source, a side or a flow"


def has_stiff_reactions(model: Model, engine: Engine) -> bool:
    """At the start, or once the fields have their likely sizes. It would be slow, not wrong."""
    if all(each.source.variables.isdisjoint(model.field_names) for each in model.equations):
        return False
    state, faults = _initial_state(model, engine), Faults()
    sizes = engine.team.maximum([np.abs(field.owned).max() for field in state.fields]).tolist()
    meter = RateMeter(model, engine.piece, [Bounds()] * len(sizes), sizes, faults)
    rate = meter.measure(state, model.start)[:, -1].max()
    for name, size in meter.sizes.items():
        state.values[name][...] = size
    rate = np.fmax(rate, meter.measure(state, model.start)[:, -1].max())
    step = model.step or (model.end - model.start) / _FEWEST_STEPS
    return bool(engine.team.maximum(rate) * step > _STIFF)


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


def _velocity_properties(
    model: Model, engine: Engine, equation: Equation
) -> tuple[FluxProperties, bool]:
    """Those of the flux that it makes, and whether it has no discrete divergence."""
    # By axis: the speed, then on each side the inward speed and the speed.
    found = np.zeros((len(model.axes), 5))
    if not equation.has_flow:
        return FluxProperties(found[:, 0], False, [], []), True
    # Only now are the split scheme's kernels needed.
    from hoc_petsc.scheme.split.space import Space
    from hoc_petsc.scheme.split.terms.velocity import Velocity

    engine.compile_kernels()
    kinds = [(lower.kind, upper.kind) for lower, upper in equation.sides]
    with closing(Space(engine, kinds)) as space:
        velocity = Velocity(space, model, equation, Faults(), keeps_data=True)
        for time in sample_times(model, [*equation.velocity, *equation.potential], _SAMPLED_TIMES):
            components = velocity.as_stated(time)
            rows = [[max(-values.min(), values.max()), 0, 0, 0, 0] for values in components]
            for face in space.faces:
                inward = face.inward * components[face.axis][face.index]
                rows[face.axis][1 + face.side :: 2] = inward.max(), np.abs(inward).max()
            found = np.maximum(found, rows)
    found = engine.team.maximum(found)
    least, parts = _NEGLIGIBLE_FLOW * found[:, 0].max(), list(equation.side_parts())
    enters = [p.label for a, s, p in parts if p.kind == Kind.OUTFLOW and found[a, 1 + s] > least]
    crosses = [p.label for a, s, p in parts if p.kind == Kind.WALL and found[a, 3 + s] > least]
    return FluxProperties(found[:, 0], False, enters, crosses), velocity.divergence_free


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
