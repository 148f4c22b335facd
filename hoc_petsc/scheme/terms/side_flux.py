"""The flux that a side states: outright, or as a gradient. One that falls with u can be stiff."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.plan import Plan
from hoc_petsc.formulas.quantities import Combination, Quantity
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, total
from hoc_petsc.problem.model import Equation, Kind, Model, Side
from hoc_petsc.scheme.coefficient import Coefficient, OfFields, make_coefficient
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import FieldContext, FluxTerm, Rates, StageState

# A slope is rounded up to so many values in each octave, since a change costs new factors.
_SLOPES_AN_OCTAVE = 8


class _StatedPart(NamedTuple):
    """`scale` turns the value into a flux through the face."""

    edge: Edge
    nodes: Array
    value: Coefficient
    scale: Array


def _stated_fluxes(equation: Equation) -> Iterator[tuple[tuple[int, Side], Quantity]]:
    """By axis and part. A gradient gives a flux only where the field diffuses."""
    for axis, _, part in equation.side_parts():
        diffusivity = equation.diffusivity[axis]
        if not part.value or part.value.is_zero:
            continue
        if part.kind == Kind.FLUX:
            yield (axis, part), part.value
        elif part.kind == Kind.GRADIENT and not diffusivity.is_zero:
            yield (axis, part), Combination(np.multiply, part.value, diffusivity)


class SideFlux(FluxTerm):
    """Any slope that is at least as steep as the true one makes the implicit step stable."""

    is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        geometry, stated = context.geometry, dict(_stated_fluxes(context.equation))
        self.axes = sorted({axis for axis, _ in stated})
        fields = context.model.field_names
        self.stiff_axes = sorted({a for (a, _), e in stated.items() if e.variables & {*fields}})
        self.has_constant_rates = not self.stiff_axes
        with geometry.engine.team.together():
            self._parts = [
                self._part(edge, side.kind, stated[edge.axis, side], nodes)
                for edge in geometry.edges
                for side, nodes in edge.of_kind(Kind.FLUX, Kind.GRADIENT)
                if (edge.axis, side) in stated
            ]
        self._slopes = np.zeros((len(geometry.axes), 2, 1, 1, 1))
        self._areas = {edge.number: self._exchanging_area(edge) for edge in geometry.edges}
        rates = [
            geometry.inverse_volume(axis)
            * maximum(0, *(self._areas[edge.number] for edge in geometry.edges_of(axis)))
            for axis in geometry.axes
        ]
        self._meter = Maxima(geometry.piece, rates)
        self._unit_rates = self._meter()

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return any(_stated_fluxes(equation))

    def _part(self, edge: Edge, kind: Kind, stated: Quantity, nodes: Array) -> _StatedPart:
        context, sections = self.context, self.context.geometry.through_nodes(edge.axis)
        scale = sections.areas[edge.layer]
        if kind == Kind.GRADIENT:
            # It is stated for a unit of the coordinate, which may be a degree.
            piece = context.geometry.piece
            stretch = piece.grid.units(piece.indices())[edge.axis]
            scale = (sections.areas / stretch)[edge.layer]
        value = make_coefficient(
            stated, edge.points, nodes, context.step, context.state, edge.layer
        )
        return _StatedPart(edge, nodes, value, scale * edge.apertures)

    def _exchanging_area(self, edge: Edge) -> Expression:
        """At the side's nodes whose flux follows the fields, and 0 at all other nodes."""
        geometry = self.context.geometry
        areas = [
            p.nodes * p.scale for p in self._parts if p.edge is edge and p.value.follows_fields
        ]
        if not areas:
            return ZERO
        shape = list(np.broadcast_shapes(*(each.shape for each in areas)))
        shape[2 - edge.axis] = geometry.piece.padded_shape[2 - edge.axis]
        padded = np.zeros(shape)
        padded[along(edge.axis, slice(GHOSTS, -GHOSTS))][edge.layer] = sum(areas)
        return geometry.free * known(padded) * geometry.filling.of_areas(edge.axis, 1)

    def side_flux(self, plan: Plan, edge: Edge, stage: StageState) -> Expression:
        return self.context.geometry.filling.of_areas(edge.axis, stage.part) * total(
            edge.inward * known(part.scale) * part.value.at(plan, stage.part, stage.clipped)
            for part in self._parts
            if part.edge is edge
        )

    def exchange(self, axis: int) -> Expression:
        edges = self.context.geometry.edges_of(axis)
        return total(of(self._slopes[axis, e.side]) * self._areas[e.number] for e in edges)

    def stiff_version(self, axis: int) -> tuple[float, ...]:
        return tuple(self._slopes[axis].ravel().tolist())

    def measure(self, time: float, state: State, slopes: Array) -> Array:
        """For each side by its number, how steeply its flux depends on the fields.

        Then, for each axis, the rate that a slope of 1 would give.
        """
        steepest = np.zeros(2 * len(self._slopes))
        for edge, nodes, value, _ in self._parts:
            if isinstance(value, OfFields):
                slope = np.where(nodes, value.steepness(time, state, self.context.sizes), 0).max()
                steepest[edge.number] = max(steepest[edge.number], slope)
        changes = self.context.geometry.filling.changes
        return np.concatenate([steepest, self._meter() if changes else self._unit_rates])

    def rates(self, measured: Array) -> Rates:
        slopes, unit_rates = np.split(measured, [self._slopes.size])
        return Rates(diffusing=unit_rates * slopes.reshape(-1, 2).max(axis=1))

    def prepare(self, measured: Array) -> None:
        with np.errstate(divide="ignore"):
            octaves = (
                np.ceil(_SLOPES_AN_OCTAVE * np.log2(measured[: self._slopes.size]))
                / _SLOPES_AN_OCTAVE
            )
        self._slopes[...] = 2 ** octaves.reshape(self._slopes.shape)
