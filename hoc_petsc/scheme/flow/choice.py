"""Makes the kind of flow that a field's equation asks for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas.quantities import around
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.flow.flow import ChangingFlow, Flow, FramedFlow, SteadyFlow, SumOfFlows
from hoc_petsc.scheme.flow.model_velocity import ModelVelocity
from hoc_petsc.scheme.flow.saved_flow import SavedFlow
from hoc_petsc.scheme.flow.velocity import OwnVelocity
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.timing.foresight import sample_times

_SAMPLED_TIMES = 7
# Of the run: near the cube root of round-off, as suits a difference of second order.
_INSTANT = 1e-5


def make_flow(
    model: Model, geometry: Geometry, equation: Equation, step: CurrentStep
) -> Flow | None:
    if not equation.carried:
        return _stated_flow(model, geometry, equation, step) if equation.has_flow else None
    without_wells = replace(equation, wells=())
    flow = _model_flow(model, geometry, without_wells, step)
    for own in without_wells, replace(equation, velocity=()):
        if own.has_velocity or own.wells:
            flow = SumOfFlows(flow, _stated_flow(model, geometry, own, step))
    return flow


def _common_frames(model: Model, series: Sequence[Array]) -> Array:
    """All their times for which each of them has data, or else the run's ends."""
    first = max((each[0] for each in series if each.size), default=model.start)
    last = min((each[-1] for each in series if each.size), default=model.end)
    times = np.concatenate(series)
    within = times[(times >= first) & (times <= last)]
    return np.unique([*within, min(first, model.start), max(last, model.end)])


def _model_flow(model: Model, geometry: Geometry, equation: Equation, step: CurrentStep) -> Flow:
    if geometry.aquifer:
        return SavedFlow(geometry, equation)
    times = model.grid.frame_times
    used = times[around(times, model.start, model.end)] if len(times) > 1 else np.empty(0)
    frames = _common_frames(model, [used])
    flow = FramedFlow(ModelVelocity(geometry, equation, step), geometry, equation, step, frames)
    flow.find_divergence(frames[:: 1 + len(frames) // _SAMPLED_TIMES].tolist())
    return flow


def _stated_flow(model: Model, geometry: Geometry, equation: Equation, step: CurrentStep) -> Flow:
    quantities, fills = [*equation.velocity, *equation.potential], geometry.filling.changes
    quantities += [well.flow for well in equation.wells]
    is_framed = not fills and all(each.linear_between_frames for each in quantities)
    writer = OwnVelocity(geometry, equation, model.order, step, remembers=not is_framed)
    flow: FramedFlow | ChangingFlow
    if not (fills or any("t" in each.variables for each in quantities)):
        return SteadyFlow(writer, geometry, equation, step)
    if is_framed:
        series = [each.frame_times(model.start, model.end) for each in quantities]
        flow = FramedFlow(writer, geometry, equation, step, _common_frames(model, series))
    else:
        instant = _INSTANT * (model.end - model.start or 1)
        flow = ChangingFlow(writer, geometry, equation, step, instant)
    quantities += filter(None, [equation.capacity])
    flow.find_divergence(sample_times(model, quantities, _SAMPLED_TIMES))
    return flow
