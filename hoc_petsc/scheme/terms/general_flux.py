"""F(fields, x, t), for any formula."""

from collections.abc import Iterator

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Assignment, Maxima
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.tracing import vanishes_with
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, minimum, of, where
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import Coefficient, make_coefficient
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.open_sides import open_parts
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, Rates, StageState

# The states between a face's two at which the flux is sampled.
_SAMPLED_PARTS = 0.0, 0.25, 0.5, 0.75, 1.0


def _between(below: Expression, above: Expression) -> Iterator[Expression]:
    for part in _SAMPLED_PARTS:
        yield above if part == 1 else below + known(part) * (above - below)


class GeneralFlux(FluxTerm):
    """Its low-order flux is Rusanov's, and on a side Godunov's.

    One that depends on other fields takes Lax and Friedrichs's, with the steepest slope of any
    field's flux along the axis.
    """

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, equation, step = context.geometry, context.equation, context.step
        fluxes = {axis: each for axis, each in enumerate(equation.flux) if not each.is_zero}
        self.axes = self.nodal_axes = list(fluxes)
        others = set(context.model.field_names) - {equation.name}
        self._is_coupled = any(each.variables & others for each in fluxes.values())
        self._speeds = np.zeros((len(geometry.axes), 1, 1, 1))
        # The states at which the formulas are tried.
        self._trial = State(geometry.piece, context.model.field_names)
        self._trial.copy_from(context.state)
        self._stored = {axis: geometry.new_array() for axis in fluxes}
        self._scratch = [of(np.zeros(geometry.piece.shape)) for _ in range(2)]
        self._parts = [part for part in open_parts(context) if part.edge.axis in fluxes]
        self._node_areas, self._face_areas = {}, {}
        self._at_nodes, self._at_faces, self._at_sides = {}, {}, {}
        for axis, flux in fluxes.items():
            nodes, faces = geometry.through_nodes(axis), geometry.between_nodes(axis, 0.5)
            self._node_areas[axis] = known(nodes.areas)
            self._face_areas[axis] = known(geometry.with_ghosts(faces.areas))
            with geometry.engine.team.together():
                self._at_nodes[axis] = make_coefficient(flux, *nodes[:2], step, context.state)
                self._at_faces[axis] = make_coefficient(flux, *faces[:2], step, context.state)
                for edge in (each for each in geometry.crossed_edges if each.axis == axis):
                    self._at_sides[edge.number] = make_coefficient(
                        flux, edge.points, geometry.wet[edge.layer], step, context.state, edge.layer
                    )
        self._crossing, self._emptying = self._rates_for_unit_slopes()

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return not all(each.is_zero for each in equation.flux)

    def feeds(self) -> Expression:
        context = self.context
        return of(not all(vanishes_with(each, context.sizes) for each in context.equation.flux))

    def _rates_for_unit_slopes(self) -> Array:
        geometry = self.context.geometry
        emptying = [ZERO for _ in geometry.axes]
        for axis in self.axes:
            face = geometry.open[axis] * self._filled_face_area(axis)
            node = self._node_areas[axis] * geometry.filling.of_areas(axis, 1)
            node *= known(geometry.fluid_parts)
            widest = maximum(face, face.shifted(axis, -1), node)
            emptying[axis] = geometry.inverse_volume(axis) * widest
        crossing = [each * half for each, half in zip(emptying, geometry.halves, strict=True)]
        own = Maxima(geometry.piece, crossing + emptying)()
        return geometry.engine.team.maximum(own).reshape(2, -1)

    def nodal_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        values = self._at_nodes[axis].at(plan, stage.part, stage.clipped)
        filling = self.context.geometry.filling.of_areas(axis, stage.part)
        plan.loop([(self._stored[axis], self._node_areas[axis] * filling * values)])
        return self._stored[axis]

    def low_order_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        values = self.context.values(stage.state)
        if self._is_coupled:
            nodal = self.nodal_flux(plan, axis, StageState(0.5, stage.state, stage.state))
            jump = values - values.shifted(axis)
            mean = (nodal + nodal.shifted(axis)) * self.context.geometry.cut_part(axis)
            return (mean + self.speed(axis) * jump) / 2
        above = where(self.context.geometry.open[axis], values.shifted(axis), values)
        self._add_rusanov(plan, self._stored[axis], self._at_faces[axis], values, above)
        return self._filled_face_area(axis) * self._stored[axis]

    def _add_rusanov(
        self, plan: Plan, out: Expression, flux: Coefficient, below: Expression, above: Expression
    ) -> None:
        """Its speed is the steepest secant between samples, so it needs no derivative."""
        last, steepest = self._scratch
        found: list[Assignment] = []
        for between in _between(below, above):
            plan.loop([*found, (self.context.values(self._trial), between)])
            value = flux.at(plan, 0.5, self._trial)
            largest = maximum(abs(value - last), steepest)
            kept = [(steepest, largest)] if found else [(steepest, ZERO), (out, value)]
            found = [(last, value), *kept]
        spread = (len(_SAMPLED_PARTS) - 1) * where(below < above, -largest, largest)
        plan.loop([(out, (out + value + spread) / 2)])

    def side_flux(self, plan: Plan, edge: Edge, stage: StageState) -> Expression:
        parts, flux = [part for part in self._parts if part.edge is edge], ZERO
        if parts and self._is_coupled:
            pairs = zip(self._trial.fields, stage.state.fields, strict=True)
            plan.on_side([(of(trial.data), of(own.data)) for trial, own in pairs], edge.region)
        # A stage's ripples cross the bounds, and a negative value that left would add mass.
        inside = self.context.gauge.clipped(self.context.values(stage.state))
        for part in parts:
            outside = part.outside.at(plan, stage.part, stage.state) if part.outside else inside
            below, above = (outside, inside)[:: edge.inward]
            time = 0.5 if stage.part is None else stage.part
            godunov = self._godunov(plan, edge, time, below, above)
            flux += part.mask * self._node_areas[edge.axis] * godunov
        return (
            flux
            * known(edge.apertures)
            * self.context.geometry.filling.of_areas(edge.axis, stage.part)
        )

    def _godunov(
        self, plan: Plan, edge: Edge, time: float, below: Expression, above: Expression
    ) -> Expression:
        """The least flux between rising states, and the greatest between falling ones."""
        out = self.context.geometry.new_layer(edge)
        found: list[Assignment] = []
        for between in [below] if below is above else _between(below, above):
            plan.on_side([*found, (self.context.values(self._trial), between)], edge.region)
            value = self._at_sides[edge.number].at(plan, time, self._trial)
            best = where(below < above, minimum(value, out), maximum(value, out))
            found = [(out, best if found else value)]
        plan.on_side(found, edge.region)
        return out

    def speed(self, axis: int) -> Expression:
        return of(self._speeds[axis]) * self._filled_face_area(axis)

    def _filled_face_area(self, axis: int) -> Expression:
        geometry = self.context.geometry
        return (
            self._face_areas[axis]
            * geometry.cut_part(axis)
            * geometry.filling.of_conductances(axis, None)
        )

    def measure(self, time: float, state: State, slopes: Array) -> list[float]:
        return [*slopes[self.context.number, :-1], *slopes[:, :-1].max(axis=0)]

    def rates(self, measured: Array) -> Rates:
        own = measured[: len(self._speeds)]
        crossing = own * self._crossing
        return Rates(crossing.sum(), own @ self._emptying, crossing_by_axis=crossing)

    def prepare(self, measured: Array) -> None:
        self._speeds[:, 0, 0, 0] = measured[len(self._speeds) :]
