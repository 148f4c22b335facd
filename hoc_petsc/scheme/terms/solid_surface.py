"""What crosses the surface of the solid: a stated flux, or diffusion from a stated value."""

from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import Expression, known, total
from hoc_petsc.problem.model import Equation, Kind, Model, Side
from hoc_petsc.scheme.coefficient import Coefficient, OfFields, make_coefficient
from hoc_petsc.scheme.data import refuse_where, sample
from hoc_petsc.scheme.ledger import SOLID
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.diffusion import diffusivity_at
from hoc_petsc.scheme.terms.term import FieldContext, NodeTerm, Rates, StageState

# Of a cell: the least distance from a node to the surface that a stated value diffuses across.
# It keeps that rate within twice the diffusion's between nodes.
_LEAST_DISTANCE = 0.25


class _SurfacePart(NamedTuple):
    """`weights` turn a flux, or a value less the node's, into a rate."""

    kind: Kind
    value: Coefficient
    weights: Array


class SolidSurface(NodeTerm):
    """It is explicit, so a fast exchange limits the step as a reaction does."""

    entry = SOLID
    keeps_range = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, stated = context.geometry, context.equation.solid
        assert stated
        surfaces, projections = geometry.solid_surface()
        # The filling widens the surface as it does the volume.
        per_volume = geometry.free * geometry.filling.end / geometry.cell_volume
        weights = surfaces * arrays_of(geometry.piece, [per_volume])[0]
        left, self._parts = weights > 0, []
        with geometry.engine.team.together():
            for part in stated.each_part:
                nodes = (
                    left & (sample(part.where, geometry.points, left) != 0) if part.where else left
                )
                left = left & ~nodes
                if part.value:
                    self._parts.append(self._part(part, nodes, weights * nodes, projections))
            refuse_where(left, left, geometry.points, stated.label, "has no part that applies")
        fields = frozenset(context.model.field_names)
        self.partners = frozenset().union(
            *(p.value.variables & fields for p in stated.each_part if p.value)
        )
        self.has_constant_rates = not self.partners

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.solid is not None

    def _part(self, part: Side, nodes: Array, weights: Array, projections: Array) -> _SurfacePart:
        context, geometry = self.context, self.context.geometry
        assert part.value
        value = make_coefficient(part.value, geometry.points, nodes, context.step, context.state)
        if part.kind == Kind.DIRICHLET:
            if all(each.is_zero for each in context.equation.diffusivity):
                raise InputError(f"{part.label}: its value can enter only with a diffusivity")
            squares = np.square(projections)
            conductance = sum(
                square
                * diffusivity_at(nu, geometry.points, nodes)
                / geometry.through_nodes(a).distances
                for a, (square, nu) in enumerate(
                    zip(squares, context.equation.diffusivity, strict=True)
                )
            )
            # Under a level surface, a cell whose node is on it is half full.
            distance = np.maximum(geometry.fluid_parts - 0.5, _LEAST_DISTANCE)
            weights = weights * conductance / np.maximum(squares.sum(axis=0), 1e-300) / distance
        return _SurfacePart(part.kind, value, weights)

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        own = self.context.values(stage.state)
        return total(
            known(weights)
            * (value.at(plan, stage.part, stage.clipped) - own * (kind == Kind.DIRICHLET))
            for kind, value, weights in self._parts
        )

    def measure(self, time: float, state: State, slopes: Array) -> list[float]:
        rates = np.zeros(())
        for kind, value, weights in self._parts:
            if kind == Kind.DIRICHLET:
                rates = rates + weights
            elif isinstance(value, OfFields):
                rates = rates + weights * value.steepness(time, state, self.context.sizes)
        return [rates.max()]

    def rates(self, measured: Array) -> Rates:
        return Rates(reacting=measured[0])
