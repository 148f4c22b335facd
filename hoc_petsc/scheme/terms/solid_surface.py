"""What crosses the surface of the solid: a stated flux, or diffusion from a stated value."""

import functools
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Combination, Formula, Quantity
from hoc_petsc.formulas.tree import variable
from hoc_petsc.kernels.expressions import Expression, known, total
from hoc_petsc.problem.model import Equation, Kind, Model, Side
from hoc_petsc.scheme.coefficient import Coefficient, OfFields, make_coefficient
from hoc_petsc.scheme.data import refuse_where, sample
from hoc_petsc.scheme.ledger import SOLID
from hoc_petsc.scheme.slopes import Slopes, reactions_are_continuous
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import FieldContext, NodeTerm, Rates, StageState

# Of a cell: the least distance from a node to the surface that a stated value diffuses across.
# It keeps that rate within twice the diffusion's between nodes.
_LEAST_DISTANCE = 0.25


class _SurfacePart(NamedTuple):
    """`weights` turn a flux into a rate."""

    flux: Quantity
    values: Coefficient
    weights: Array


class SolidSurface(NodeTerm):
    """A fast exchange is stiff, as a reaction is."""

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
                for flux, scale in self._fluxes(part, projections):
                    values = make_coefficient(
                        flux, geometry.points, nodes, context.step, context.state
                    )
                    self._parts.append(_SurfacePart(flux, values, weights * nodes * scale))
            refuse_where(left, left, geometry.points, stated.label, "has no part that applies")
        fields = frozenset(context.model.field_names)
        self.partners = fields & frozenset().union(*(part.flux.variables for part in self._parts))
        self.has_constant_rates = not context.equation.diffusivity_changes and all(
            part.value.variables.isdisjoint(fields) for part in stated.each_part if part.value
        )
        self.can_be_implicit = reactions_are_continuous(context.model, context.sizes)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return equation.solid is not None

    def _fluxes(self, part: Side, projections: Array) -> list[tuple[Quantity, Array | float]]:
        """Each with what it is to be taken times. A value diffuses in along each axis."""
        geometry, equation = self.context.geometry, self.context.equation
        if not part.value or part.kind != Kind.DIRICHLET:
            return [(part.value, 1.0)] if part.value else []
        if all(each.is_zero for each in equation.diffusivity):
            raise InputError(f"{part.label}: its value can enter only with a diffusivity")
        squares, own = np.square(projections), Formula(part.label, variable(equation.name))
        # Under a level surface, a cell whose node is on it is half full.
        distance = np.maximum(geometry.fluid_parts - 0.5, _LEAST_DISTANCE)
        shares = squares / np.maximum(squares.sum(axis=0), 1e-300) / distance
        scales: dict[Quantity, Array | float] = dict.fromkeys(equation.diffusivity, 0.0)
        for axis, nu in enumerate(equation.diffusivity):
            scales[nu] = scales[nu] + shares[axis] / geometry.through_nodes(axis).distances
        return [
            (Combination(lambda value, u, nu: nu * (value - u), part.value, own, nu), scale)
            for nu, scale in scales.items()
        ]

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        return total(
            known(weights) * values.at(plan, stage.part, stage.clipped)
            for _, values, weights in self._parts
        )

    @functools.cached_property
    def _slopes(self) -> list[Slopes]:
        context = self.context
        return [Slopes(e.flux, context.geometry, context.step, context.sizes) for e in self._parts]

    def slope(self, plan: Plan, stage: StageState, name: str) -> Expression:
        return total(
            known(part.weights) * slopes.at(plan, stage.part, stage.clipped, name)
            for part, slopes in zip(self._parts, self._slopes, strict=True)
        )

    def measure(self, time: float, state: State, slopes: Array) -> list[float]:
        rates = np.zeros(())
        for _, values, weights in self._parts:
            if isinstance(values, OfFields):
                rates = rates + weights * values.steepness(time, state, self.context.sizes)
        return [rates.max()]

    def rates(self, measured: Array) -> Rates:
        return Rates(reacting=measured[0], stiff_reacting=measured[0] * self.can_be_implicit)
