"""The part of a field's low-order flux along one axis that can be implicit."""

from collections.abc import Sequence

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, total
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.terms.term import FluxTerm


class StiffFlux:
    """The sum of the terms' conductances between nodes, and of their exchanges through sides."""

    def __init__(self, geometry: Geometry, axis: int, terms: Sequence[FluxTerm]):
        self.geometry, self.axis, self._terms = geometry, axis, terms
        self.conductance = geometry.open[axis] * total(term.conductance(axis) for term in terms)
        self.exchange = total(term.exchange(axis) for term in terms)
        self.edges = [edge for edge in geometry.crossed_edges if edge.axis == axis]

    def version(self) -> tuple[float, ...]:
        """While it stays the same, so does the flux's matrix."""
        filling = self.geometry.filling.version()
        return sum((term.stiff_version(self.axis) for term in self._terms), filling)

    def inside(self, values: Expression) -> Expression:
        return self.conductance * (values - values.shifted(self.axis))

    def on_side(self, edge: Edge, values: Expression) -> Expression:
        return -edge.inward * self.exchange * values

    def whole(self, values: Expression) -> Expression:
        """On the sides' own faces too."""
        leaving, axis = self.exchange * values, self.axis
        on_sides = (1 - self.geometry.inside[axis]) * (leaving - leaving.shifted(axis))
        return self.inside(values) + on_sides

    def subtract(self, plan: Plan, out: Expression, values: Expression) -> None:
        plan.loop([(out, out - self.inside(values))])
        for edge in self.edges:
            face = edge.face(out)
            plan.on_side([(face, face - self.on_side(edge, values))], edge.region)
