"""The part of a field's low-order flux along one axis that can be implicit."""

from collections.abc import Sequence

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, maximum, minimum, total
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.terms.term import FluxTerm


class StiffFlux:
    """The sum of the terms' conductances, stiff flows, and exchanges through sides.

    A `strength` multiplies the conductance.
    """

    def __init__(self, geometry: Geometry, axis: int, terms: Sequence[FluxTerm]):
        self.geometry, self.axis, self._terms = geometry, axis, terms
        self.conductance = geometry.open[axis] * total(term.conductance(axis) for term in terms)
        self.exchange = total(term.exchange(axis) for term in terms)
        self._flow = total(term.stiff_flow(axis) for term in terms)
        self.edges = [edge for edge in geometry.crossed_edges if edge.axis == axis]

    def version(self) -> tuple[float, ...]:
        """While it stays the same, so does the flux's matrix."""
        filling = self.geometry.filling.version()
        return sum((term.stiff_version(self.axis) for term in self._terms), filling)

    def _carried(self, values: Expression) -> Expression:
        """What enters by a side is explicit."""
        own = self.geometry.within[self.axis] * values
        return maximum(self._flow, 0) * own + minimum(self._flow, 0) * own.shifted(self.axis)

    def inside(self, values: Expression, strength: float = 1.0) -> Expression:
        diffused = strength * self.conductance * (values - values.shifted(self.axis))
        return diffused + self.geometry.inside[self.axis] * self._carried(values)

    def on_side(self, edge: Edge, values: Expression) -> Expression:
        leaving = maximum(-edge.inward * edge.face(self._flow), 0)
        return -edge.inward * (self.exchange + leaving) * values

    def whole(self, values: Expression, strength: float = 1.0) -> Expression:
        """On the sides' own faces too."""
        leaving, axis = self.exchange * values, self.axis
        on_sides = leaving - leaving.shifted(axis) + self._carried(values)
        return self.inside(values, strength) + (1 - self.geometry.inside[axis]) * on_sides

    def subtract(
        self, plan: Plan, out: Expression, values: Expression, strength: float = 1.0
    ) -> None:
        plan.loop([(out, out - self.inside(values, strength))])
        for edge in self.edges:
            face = edge.face(out)
            plan.on_side([(face, face - self.on_side(edge, values))], edge.region)
