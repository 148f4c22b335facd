"""F = c u, for a velocity c."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Loop
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, minimum, of, where
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import SIMPSON, SNAPSHOTS, value_at
from hoc_petsc.scheme.geometry.compact import CompactFlux, LinearFlux, interpolated
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.fast_cells import FastCells
from hoc_petsc.scheme.terms.open_sides import OpenPart, entering_warnings, open_parts
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, Rates, StageState

# The part by which a divergence must change an even field, over the run, to be warned of.
_NOTICEABLE = 1e-3


class Advection(FluxTerm):
    """Its low-order flux is the upwind one. A steady flow is part of the assembled matrices.

    A flow that is known on the faces carries the field's own compact value there. That is stable
    however rough the flow is, and of high order as far as it is even along a line.
    """

    is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        assert context.flow
        self._flow = flow = context.flow
        self.axes = flow.axes
        self.nodal_axes = () if flow.steady or flow.is_on_faces else flow.axes
        self._on_faces = {axis: self._interpolation(axis) for axis in flow.axes if flow.is_on_faces}
        self.has_constant_rates = flow.steady
        self._parts = open_parts(context)
        self._fast = FastCells(context) if context.equation.exchanges_water else None
        if self._fast:
            self.stiff_axes, self.needs_newton = self.axes, True

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.has_flow

    def _interpolation(self, axis: int) -> tuple[CompactFlux, Expression]:
        geometry, order = self.context.geometry, self.context.model.order
        linear = [functools.partial(interpolated, geometry, axis)]
        out = geometry.engine.shared("face values", geometry.new_array)
        return CompactFlux(geometry, axis, order, linear, takes_nodal=False), out

    def linear_flux(self, axis: int) -> LinearFlux | None:
        if not self._flow.steady or self._on_faces:
            return None
        nodal = self._flow.at(0).nodes[axis]
        return lambda values: interpolated(self.context.geometry, axis, nodal * values)

    def nodal_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        return self._flow.at(stage.part).nodes[axis] * self.context.excess(stage.state)

    def face_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        values = self.context.excess(stage.state)
        if self._on_faces:
            interpolation, out = self._on_faces[axis]
            interpolation.add(plan, out, ZERO, values)
            if cuts := self.context.geometry.cuts and self.context.geometry.cut_part(axis):
                out = where(cuts, out / cuts, 0)  # The flow has the aperture already.
            flow = self._flow.at(stage.part).faces[axis]
            upwind = where(flow, values, values.shifted(axis))
            return flow * (out + self._stiff_share(axis) * (upwind - out))
        return self._flow.at(stage.part).corrections[axis] * ((values + values.shifted(axis)) / 2)

    def low_order_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        flow, values = self._flow.at(None).faces[axis], self.context.excess(stage.state)
        return (1 - self._stiff_share(axis)) * flow * where(flow, values, values.shifted(axis))

    def _stiff_share(self, axis: int) -> Expression:
        return self._fast.share(axis) if self._fast else ZERO

    def begin(self, plan: Plan, start: StageState, *, is_implicit: bool) -> None:
        if self._fast:
            self._fast.add_shares(plan, is_implicit=is_implicit)

    def stiff_flow(self, axis: int) -> Expression:
        piece = self.context.geometry.piece
        on_sides = of(np.zeros(piece.padded_shape))
        for edge, _, mask, _ in (part for part in self._parts if part.edge.axis == axis):
            Loop(piece, [(edge.face(on_sides), edge.face(on_sides) + mask)], edge.region).run()
        is_crossed = self.context.geometry.open[axis] + known(on_sides.array)
        return is_crossed * self._stiff_share(axis) * self._flow.at(None).faces[axis]

    def speed(self, axis: int) -> Expression:
        return abs(self._flow.at(0.5).nodes[axis])

    def _through(self, part: OpenPart, time: float | None) -> tuple[Expression, ...]:
        """The flow that leaves, the flow that enters, and the mass that comes from outside."""
        leaving = entering = brought = ZERO
        edge = part.edge
        for weight, each in zip(SIMPSON, SNAPSHOTS, strict=True) if time is None else [(1, time)]:
            inward = edge.inward * edge.face(self._flow.at(each).faces[edge.axis])
            leaving += weight * maximum(-inward, 0)
            entering += weight * maximum(inward, 0)
            if part.outside:
                brought += weight * maximum(inward, 0) * part.outside.mixed(value_at(each))
        return leaving, entering, brought

    def side_flux(self, plan: Plan, edge: Edge, stage: StageState) -> Expression:
        values, flux = self.context.values(stage.state), ZERO
        for part in (each for each in self._parts if each.edge is edge):
            leaving, entering, brought = self._through(part, stage.part)
            flux += part.mask * (
                (brought if part.outside else entering * values) - leaving * values
            )
        return edge.inward * flux - self._of_background(edge, stage.part)

    def _of_background(self, edge: Edge, time: float | None) -> Expression:
        return self.context.background * edge.face(self._flow.at(time).faces[edge.axis])

    def bound_side_fluxes(self, plan: Plan, means: Sequence[Expression]) -> None:
        """The stages' ripples cross the bounds, and a negative value that left would add mass."""
        bounds = self.context.gauge.bounds
        for part in self._parts:
            if not part.outside and part.side.value and not part.side.value.is_zero:
                continue  # A gradient adds a flux of its own.
            edge, (leaving, entering, brought) = part.edge, self._through(part, None)
            least, most = (
                _times(leaving, own) - (brought if part.outside else _times(entering, other))
                for own, other in (bounds, bounds[::-1])
            )
            face, left_out = edge.face(means[edge.axis]), self._of_background(edge, None)
            outward = -edge.inward * (face + left_out)
            bounded = -edge.inward * minimum(maximum(outward, least), most) - left_out
            applies = self.context.geometry.free * part.mask
            plan.on_side([(face, where(applies, bounded, face))], edge.region)

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        rates = self._flow.rates(time)
        return np.append(rates, self._fast.slow_rate()) if self._fast else rates

    def rates(self, measured: Array) -> Rates:
        crossing, emptying, *by_axis = measured
        stiff = max(crossing - by_axis.pop(), 0) if self._fast else 0.0
        return Rates(crossing, emptying, stiff_crossing=stiff, crossing_by_axis=np.array(by_axis))

    def warnings(self) -> Warnings:
        flow, model, equation = self._flow, self.context.model, self.context.equation
        yield from entering_warnings(flow.enters_by)
        yield from flow.doubts
        if flow.divergence_free or equation.is_stated_advective:
            return
        span = model.end - model.start
        if model.steady:  # The time in which the flow crosses the grid.
            crossing = self.context.geometry.engine.team.maximum(flow.rates(model.start)[0])
            span = max(axis.cells for axis in model.axes) / (float(crossing) or math.inf)
        if flow.divergence * span > _NOTICEABLE:
            name = equation.name
            yield f"divergence {name}", (
                f"the velocity of {name} has divergence on this grid, counting any flow into a "
                "wall or a coast: where it is largest, it changes an even field by 1% in a time of "
                f"{0.01 / flow.divergence:.3g}. If {name} is not meant to gather and thin out, "
                f'{"" if equation.carried else "give a stream_function, or "}set project = true, '
                'or form = "advective"'
            )  # fmt: skip


def _times(flow: Expression, bound: float) -> Expression:
    return flow * known(bound) if math.isfinite(bound) else where(flow, bound, 0)
