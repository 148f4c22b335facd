"""What one field's sides give: values on Dirichlet nodes, and fluxes through the others' faces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Assignment, Into, Plan, add_loop
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import (
    ZERO,
    Expression,
    known,
    maximum,
    minimum,
    of,
    product,
    total,
    where,
)
from hoc_petsc.problem.model import Bounds, Equation, Kind, Side
from hoc_petsc.scheme.coefficient import SIMPSON, SNAPSHOTS, Mixture, Moment, Sampled, value_at
from hoc_petsc.scheme.flow.flow import Flow
from hoc_petsc.scheme.geometry.geometry import Cells, Edge
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.diffusion import diffusivity_at
from hoc_petsc.scheme.terms.general_flux import Transport

_NUDGE = 1e-6


class _Part(NamedTuple):
    """`scale` turns the value of a flux or gradient side into a flux through the face."""

    edge: Edge
    side: Side
    nodes: Array
    mask: Expression
    value: Sampled | Expression
    scale: Array


def _through(part: _Part, flow: Flow) -> tuple[Expression, Expression, Expression]:
    """Means over the step: the flow that leaves, the flow that enters, and what that brings."""
    leaving = entering = brought = ZERO
    for weight, time in zip(SIMPSON, SNAPSHOTS, strict=True):
        inward = part.edge.inward * part.edge.face(flow.during(time).faces[part.edge.axis])
        value = part.value.mixed(value_at(time)) if isinstance(part.value, Sampled) else part.value
        leaving += weight * maximum(-inward, 0)
        entering += weight * maximum(inward, 0)
        brought += weight * maximum(inward, 0) * value
    return leaving, entering, brought


def _times(flow: Expression, bound: float) -> Expression:
    return flow * known(bound) if math.isfinite(bound) else where(flow, bound, 0)


class Sides:
    """Make it while `state` has the initial data, which an outflow brings in if the flow enters."""

    def __init__(
        self,
        cells: Cells,
        equation: Equation,
        number: int,
        moment: Moment,
        state: State,
        flow: Flow | None,
    ):
        self._cells, self._number, self._moment = cells, number, moment
        self._flow, self._bounds = flow, Bounds()
        self._given: list[_Part] = []
        self._crossed: list[_Part] = []
        with cells.engine.team.together():
            for edge in cells.edges:
                for side, nodes in edge.parts:
                    if side.kind == Kind.DIRICHLET:
                        self._given.append(self._part(equation, edge, side, nodes, state))
                for side, nodes in edge.crossed():
                    self._crossed.append(self._part(equation, edge, side, nodes, state))
        self._reacting = [
            part
            for part in self._crossed
            if isinstance(part.value, Sampled) and part.value.follows_state
        ]
        self.crossed_edges = [edge for edge in cells.edges if edge.crossed()]

    def _part(
        self, equation: Equation, edge: Edge, side: Side, nodes: Array, state: State
    ) -> _Part:
        cells, index = self._cells, edge.layer
        scale = cells.across(edge.axis)[index]
        if side.kind == Kind.GRADIENT:
            diffusivity = diffusivity_at(equation.diffusivity[edge.axis], edge.points, nodes)
            scale = scale * diffusivity / cells.lengths(edge.points)[edge.axis]
        value: Sampled | Expression = of(state.values[equation.name][index].copy())
        if side.value:
            value = Sampled(side.value, edge.points, nodes, self._moment, state, index)
        return _Part(edge, side, nodes, known(nodes), value, scale)

    def impose(self, plan: Plan, out: Expression, weights: Mixture, *, moving: bool = True) -> None:
        """Give Dirichlet nodes a mixture of their snapshots. Steady ones only if not `moving`."""
        for part in self._given:
            assert isinstance(part.value, Sampled)
            if not (moving and part.value.steady):
                given = where(part.mask, part.value.mixed(weights), out)
                add_loop(plan, self._cells.piece, [(out, given)], part.edge.region)

    def watch(self, bounds: Bounds) -> None:
        """Bounds are found from samples of the values, so each step checks its own against them."""
        self._bounds = bounds
        slack = 1e-12 * max([abs(bound) for bound in bounds if np.isfinite(bound)], default=0)

        def check() -> None:
            for label, values, nodes in moving:
                wrong = nodes & ((values < bounds.lower - slack) | (values > bounds.upper + slack))
                if wrong.any():
                    value = np.broadcast_to(values, wrong.shape)[wrong][0]
                    message = (
                        f"{label}: at t = {self._moment.end:g} it is {value:.10g}, which is "
                        f"outside the bounds {bounds}: state bounds that include it"
                    )
                    self._moment.faults.record(InputError(message))

        moving = [
            (part.side.label, part.value.slots[-1], part.nodes)
            for part in self._given
            if isinstance(part.value, Sampled) and not part.value.steady
        ]
        if moving and bounds.any_finite:
            self._moment.refreshing.append(check)

    def add_fluxes(
        self,
        plan: Plan,
        out: Sequence[Expression],
        transport: Transport,
        time: float | None,
        state: State,
        held: State,
    ) -> None:
        """Write the sides' own faces. Flux sides see the fields of `held`, and the flow `state`."""
        for edge in self.crossed_edges:
            flux = ZERO
            for part in (each for each in self._crossed if each.edge is edge):
                value, kind = part.value, part.side.kind
                if kind in (Kind.OPEN, Kind.OUTFLOW) and self._flow and time is None:
                    leaving, _, brought = _through(part, self._flow)
                    values = of(state.fields[self._number].data)
                    flux += part.mask * edge.inward * (brought - leaving * values)
                    continue
                value = value.during(plan, time, held) if isinstance(value, Sampled) else value
                if kind in (Kind.OPEN, Kind.OUTFLOW):
                    flux += part.mask * transport.across(plan, edge, time, state, value)
                    continue
                flux += edge.inward * known(part.scale) * value
                if kind == Kind.GRADIENT:
                    flux += part.mask * transport.across(plan, edge, time, state, None)
            target = edge.face(out[edge.axis])
            add_loop(plan, self._cells.piece, [(target, self._cells.free * flux)], edge.region)

    def bound_fluxes(self, plan: Plan, means: Sequence[Expression]) -> None:
        """Make the mean flux through an open face one that values within the bounds could give.

        The stages' ripples cross the bounds, and a negative value that left would bring in mass.
        """
        for part in self._crossed:
            edge, kind, value = part.edge, part.side.kind, part.side.value
            is_level = kind == Kind.GRADIENT and value and value.is_zero
            if not (self._flow and (kind in (Kind.OPEN, Kind.OUTFLOW) or is_level)):
                continue
            leaving, entering, brought = _through(part, self._flow)
            face = edge.face(means[edge.axis])
            ends = [_times(leaving, bound) for bound in self._bounds]
            if is_level:
                pairs = zip(ends, self._bounds[::-1], strict=True)
                ends = [end - _times(entering, bound) for end, bound in pairs]
            outward = minimum(maximum(-edge.inward * face, ends[0] - brought), ends[1] - brought)
            kept = where(self._cells.free * part.mask, -edge.inward * outward, face)
            add_loop(plan, self._cells.piece, [(face, kept)], edge.region)

    def on_lower_faces(self, plan: Plan, per_axis: Sequence[Assignment]) -> None:
        """What a loop over the nodes does to their upper faces, on the lower sides' faces too."""
        for edge in self.crossed_edges:
            if not edge.side:
                add_loop(plan, self._cells.piece, [per_axis[edge.axis]], {edge.axis: range(-1, 0)})

    def exchanging(self, edge: Edge) -> Expression:
        """What turns the slope of a flux that follows the fields into a flux for each unit of u."""
        scales = [part.nodes * part.scale for part in self._reacting if part.edge is edge]
        if not scales:
            return ZERO
        shape = list(np.broadcast_shapes(*(each.shape for each in scales)))
        shape[2 - edge.axis] = self._cells.piece.padded_shape[2 - edge.axis]
        padded = np.zeros(shape)
        padded[along(edge.axis, slice(GHOSTS, -GHOSTS))][edge.layer] = sum(scales)
        return self._cells.free * known(padded)

    def slopes(self, time: float, state: State, sizes: dict[str, float]) -> Array:
        """For each side by its number, how steeply its flux depends on the fields."""
        slopes = np.zeros(2 * len(self._cells.axes))
        for part in self._reacting:
            assert isinstance(part.value, Sampled) and part.side.value
            fluxes, slope = part.value.values(time, state).copy(), np.zeros(())
            for name in (name for name in sizes if name in part.side.value.variables):
                layer = state.values[name][part.edge.layer]
                kept, nudge = layer.copy(), _NUDGE * (np.abs(layer) + sizes[name])
                layer += nudge
                slope = slope + np.fmax(np.abs(part.value.values(time, state) - fluxes) / nudge, 0)
                layer[...] = kept
            number = part.edge.number
            slopes[number] = max(slopes[number], np.where(part.nodes, slope, 0).max())
        return slopes

    def own_nodes(self, edge: Edge) -> Expression:
        """The Dirichlet nodes whose mass is this side's. A corner goes to the earlier axis."""
        given = total(part.mask for part in self._given if part.edge is edge)
        return given * product(self._cells.not_given[: edge.axis])

    def add_gains(self, plan: Plan, gains: Array, moved: Sequence[Expression]) -> None:
        """Count what enters the free nodes by each side, of what has `moved` through each face."""
        cells = self._cells
        for edge in cells.edges:
            gain = ZERO
            if edge.crossed():
                gain = edge.inward * cells.areas[edge.axis] * edge.face(moved[edge.axis])
            in_parts = len(edge.parts) > 1
            for axis in cells.axes if in_parts else [edge.axis]:
                free = cells.free * cells.within[axis]
                upward = moved[axis] * free.shifted(axis) * self._is_inward(edge, axis, 1)
                downward = (moved[axis] * free).shifted(axis, -1) * self._is_inward(edge, axis, -1)
                gain += self.own_nodes(edge) * cells.areas[axis] * (upward - downward)
            add_loop(plan, cells.piece, [(Into(gains, edge.number), gain)], edge.region)

    @staticmethod
    def _is_inward(edge: Edge, axis: int, direction: int) -> bool:
        return axis != edge.axis or direction == edge.inward
