"""The sum of one field's terms."""

from collections.abc import Iterable, Sequence

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Assignment
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, total, where
from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.geometry.compact import CompactFlux
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.ledger import GAINS
from hoc_petsc.scheme.operator.stiff_flux import StiffFlux
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.terms.dirichlet import DirichletValues
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, NodeTerm, StageState, Term


class FieldOperator:
    """`axes` are those with any flux. `fluxes` has a stage's high-order flux, or ZERO, for each.

    Outside the stages, their arrays serve as `scratch`.
    """

    def __init__(self, context: FieldContext, kinds: Iterable[type[Term]]):
        self.context, self.values = context, context.values
        self.geometry = geometry = context.geometry
        self.terms = [term for kind in kinds for term in kind.made(context)]
        self.flux_terms = [term for term in self.terms if isinstance(term, FluxTerm)]
        self.node_terms = [term for term in self.terms if isinstance(term, NodeTerm)]
        self.dirichlet = DirichletValues(context)
        self.axes = [axis for axis in geometry.axes if self._along(axis)]
        self.crossed_edges = [edge for edge in geometry.crossed_edges if edge.axis in self.axes]
        self.stiff_fluxes = {
            axis: StiffFlux(geometry, axis, terms)
            for axis in self.axes
            if (terms := [term for term in self.flux_terms if axis in term.stiff_axes])
        }
        self.compact_fluxes: dict[int, CompactFlux] = {}
        for axis in self.axes:
            linear = [flux for term in self._along(axis) if (flux := term.linear_flux(axis))]
            takes_nodal = any(axis in term.nodal_axes for term in self.flux_terms)
            if linear or takes_nodal:
                # A flow on the faces has a solve of its own. Diffusion alone is not worth a second.
                is_second = bool(context.flow and context.flow.is_on_faces) and not takes_nodal
                order = context.model.order
                self.compact_fluxes[axis] = CompactFlux(
                    geometry, axis, order, linear, takes_nodal=takes_nodal,
                    solves=order > 4 or not is_second,
                )  # fmt: skip
        self.scratch = [geometry.new_array() for _ in range(max(2, len(geometry.axes)))]
        self.fluxes = [self.scratch[a] if a in self.axes else ZERO for a in geometry.axes]

    def _along(self, axis: int) -> list[FluxTerm]:
        return [term for term in self.flux_terms if axis in term.axes]

    def add_fluxes(self, plan: Plan, stage: StageState, fluxes: Sequence[Expression] = ()) -> None:
        """Write the high-order `fluxes`, its own by default, through the sides too."""
        fluxes = fluxes or self.fluxes
        for axis in self.axes:
            terms, out = self._along(axis), fluxes[axis]
            nodal = total(t.nodal_flux(plan, axis, stage) for t in terms if axis in t.nodal_axes)
            extra = total(term.face_flux(plan, axis, stage) for term in terms)
            if axis in self.compact_fluxes:
                excess = self.context.excess(stage.state)
                self.compact_fluxes[axis].add(plan, out, nodal, excess, extra)
            else:
                plan.loop([(out, self.geometry.open[axis] * extra)])
        for term in self.flux_terms:
            term.amend(plan, fluxes, stage)
        for edge in self.crossed_edges:
            face = edge.face(fluxes[edge.axis])
            plan.on_side([(face, self.side_flux(plan, edge, stage))], edge.region)

    def side_flux(self, plan: Plan, edge: Edge, stage: StageState) -> Expression:
        terms = self._along(edge.axis)
        return self.geometry.free * total(term.side_flux(plan, edge, stage) for term in terms)

    def low_order_fluxes(
        self, plan: Plan, stage: StageState, implicit: Sequence[int]
    ) -> list[Expression]:
        """Fluxes that keep the range, through the sides too, less the stiff ones on some axes."""
        geometry, fluxes = self.geometry, []
        for axis in geometry.axes:
            stiff = self.stiff_fluxes.get(axis)
            flux = total(term.low_order_flux(plan, axis, stage) for term in self._along(axis))
            flux = where(geometry.open[axis], flux, 0)
            if stiff and axis not in implicit:
                flux += stiff.inside(self.values(stage.state))
            for edge in (each for each in self.crossed_edges if each.axis == axis):
                on_side, layer = self.side_flux(plan, edge, stage), geometry.new_layer(edge)
                if stiff and axis in implicit:
                    on_side -= stiff.on_side(edge, self.values(stage.clipped))
                plan.on_side([(layer, on_side)], edge.region)
                # The face of a side lies before a node that is within the box, or after one.
                flux = where(geometry.within[axis].shifted(axis, edge.side), flux, layer)
            fluxes.append(flux)
        return fluxes

    def add_background_gains(self, plan: Plan, gains: Array) -> None:
        """Count what the background brings and takes by the sides in a step."""
        context, geometry, moved = self.context, self.geometry, []
        if not context.flow or context.background is ZERO:
            return
        for axis, flow in enumerate(context.flow.at(None).faces):
            free = geometry.within[axis] * geometry.free
            is_crossed = where(geometry.inside[axis], 1, free + free.shifted(axis))
            moved.append(context.step.length * context.background * is_crossed * flow)
        context.gauge.add_side_gains(plan, gains, moved)

    def speed(self, axis: int) -> Expression:
        return total(term.speed(axis) for term in self._along(axis))

    def node_rates(self, plan: Plan, stage: StageState) -> list[Expression]:
        """As they change the values that the cells' volumes at the step's end would have."""
        return [self.node_rate(plan, term, stage) for term in self.node_terms]

    def node_rate(self, plan: Plan, term: NodeTerm, stage: StageState) -> Expression:
        return term.rate(plan, stage) * (1 + self.geometry.filling.above_end(stage.part))

    def rate(self, fluxes: Sequence[Expression], node_rates: Iterable[Expression]) -> Expression:
        """That of a free node's mass, over its volume at the step's end. It is 0 at the others."""
        return self.geometry.convergence(fluxes) + self.geometry.free * total(node_rates)

    def change(self, rate: Expression, amounts: Expression, part: float | None) -> Expression:
        """dm/dt times the step. A volume that grows thins the field."""
        filling, step = self.geometry.filling, self.context.step.length
        thinning = self.geometry.free * filling.growth(part) * amounts
        return (step * rate - thinning) / (1 + filling.above_end(part))

    def on_lower_faces(self, plan: Plan, per_axis: Sequence[Assignment]) -> None:
        """What a loop over the nodes does to their upper faces, on the lower sides' faces too."""
        for edge in self.crossed_edges:
            if not edge.side:
                plan.on_side([per_axis[edge.axis]], {edge.axis: range(-1, 0)})

    def warnings(self) -> Warnings:
        yield from self._sides_without_fluid()
        for term in self.terms:
            yield from term.warnings()

    def _sides_without_fluid(self) -> Warnings:
        geometry = self.geometry
        stated = [each for each in self.context.equation.side_parts() if each[2].value]
        held = [(*edge[:2], part) for edge in geometry.edges for part, n in edge.parts if n.any()]
        is_wet = geometry.engine.team.maximum([each in held for each in stated])
        # A value may be stated for several sides at once, for whichever of them the fluid touches.
        used = {part.label for (_, _, part), wet in zip(stated, is_wet, strict=True) if wet}
        for (axis, side, part), wet in zip(stated, is_wet, strict=True):
            is_lost = not wet if part.kind == Kind.FLUX else part.label not in used
            if is_lost and part.value and not part.value.is_zero:
                cause = "lies between nodes or in the solid" if part.where else "lies in the solid"
                yield f"solid {part.label}", (
                    f"{part.label}: on {GAINS[2 * axis + side]} it {cause}, so its {part.kind} "
                    "value has no effect. Let it reach a fluid node, or make it a wall"
                )  # fmt: skip
