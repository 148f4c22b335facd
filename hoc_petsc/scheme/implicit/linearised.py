"""The stiff parts of some fields about a state: their rates, and their sparse Jacobian."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoc_petsc.engines.blocks import HERE, Link
from hoc_petsc.engines.linear import offset_along
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, of, total, weights_on
from hoc_petsc.scheme.implicit.stiff_part import StiffPart
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.term import NodeTerm, StageState


class Linearisation:
    """Of fields that react with no others. Lists have an item for each of the `parts`.

    The node terms are evaluated at an `anchor`, which is the state within its bounds. Beyond them
    they go on along their tangents, so a stage's overshoot decays as fast as any value would.
    """

    def __init__(self, parts: Sequence[StiffPart], anchor: State):
        self.parts, self._anchor = parts, anchor
        self._names = [part.field.context.equation.name for part in parts]
        self._shape = shape = parts[0].field.geometry.piece.shape
        terms = [term for part in parts for term in part.terms]
        self._rates = {term: of(np.zeros(shape)) for term in terms}
        self._slopes = {
            term: {
                number: of(np.zeros(shape))
                for number, name in enumerate(self._names)
                if name in term.partners or name == term.context.equation.name
            }
            for term in terms
        }

    def add(self, plan: Plan, values: State, part: float) -> None:
        """Evaluate the node terms. Water is the step's mean, as the stiff flow is."""
        if self._rates:
            fields = [each.field for each in self.parts]
            plan.loop(
                (field.values(self._anchor), field.context.gauge.clipped(field.values(values)))
                for field in fields
            )
        for each in self.parts:
            geometry = each.field.geometry
            for term in each.terms:
                own_part = None if term.follows_flow else part
                stage = StageState(own_part, self._anchor, self._anchor)
                scale = geometry.free * (1 + geometry.filling.above_end(own_part))
                plan.loop([(self._rates[term], scale * term.rate(plan, stage))])
                for number, out in self._slopes[term].items():
                    plan.loop([(out, scale * term.slope(plan, stage, self._names[number]))])

    def rates(self, number: int, values: Sequence[Expression]) -> dict[NodeTerm, Expression]:
        """Of one field's terms, along their tangents to some values of all the fields."""
        anchors = [each.field.values(self._anchor) for each in self.parts]
        return {
            term: self._rates[term]
            + total(slope * (values[n] - anchors[n]) for n, slope in self._slopes[term].items())
            for term in self.parts[number].terms
        }

    def changes(self, number: int, moves: Sequence[Expression]) -> dict[NodeTerm, Expression]:
        """What some moves of the fields' values add to those rates."""
        return {
            term: total(slope * moves[n] for n, slope in self._slopes[term].items())
            for term in self.parts[number].terms
        }

    def node_slopes(self, inverse_slopes: Sequence[Expression]) -> dict[Link, Expression]:
        """The node terms' part of the Jacobian, with respect to the amounts."""
        slopes = {Link(number, number): ZERO for number in range(len(self.parts))}
        for row, each in enumerate(self.parts):
            for column, slope in (pair for t in each.terms for pair in self._slopes[t].items()):
                link = Link(row, column)
                slopes[link] = slopes.get(link, ZERO) + slope * inverse_slopes[column]
        return slopes

    def jacobian(
        self, inverse_slopes: Sequence[Expression], strength: float
    ) -> dict[Link, Expression]:
        """The rates' slopes with respect to the amounts. Its links are the same on every rank."""
        slopes = self.node_slopes(inverse_slopes)
        for number, each in enumerate(self.parts):
            for link, weight in _flux_slopes(each, number, inverse_slopes[number], strength):
                slopes[link] = slopes.get(link, ZERO) + weight
        return slopes


def _flux_slopes(
    part: StiffPart, number: int, inverse_slope: Expression, strength: float
) -> Iterator[tuple[Link, Expression]]:
    geometry = part.field.geometry
    blank = np.broadcast_to(0.0, geometry.piece.padded_shape)
    rate = geometry.convergence(part.whole_fluxes(inverse_slope * of(blank), strength))
    weights = weights_on(blank, rate)
    for offset in [HERE, *(offset_along(axis, nodes) for axis in part.axes for nodes in (-1, 1))]:
        yield Link(number, number, offset), weights.get(offset, ZERO)
