"""The range that the monotone limiter gives a node: that of the values around it, with room."""

from hoc_petsc.kernels.expressions import (
    ZERO,
    Expression,
    maximum,
    minimum,
    product,
    total,
    where,
)
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.fct.smoothness import Smoothness
from hoc_petsc.scheme.geometry.gauge import as_expressions

# At a crest, the lesser fall over two cells must be this part of the greatest on any axis, or the
# rim of a round plateau would count. A parabola has 0.36 at the node nearest to its crest.
_LEAST_FALL = 0.3
# A crest's room, for each unit of fall and of Courant number. tests/scheme/fct/test_plumes.py
# bounds it: with less an oblique plume is cut, and at 0.5 the head of a plume overshoots.
_CREST_ROOM = 0.25


class LocalRange:
    """Ridges and troughs get room only within `crests_within`, and with None they get none."""

    def __init__(self, field: SteppedField, smoothness: Smoothness, crests_within: Bounds | None):
        self._field, self._smoothness, self._crests_within = field, smoothness, crests_within

    def without_room(
        self, start: Expression, low_order: Expression
    ) -> tuple[Expression, Expression]:
        nearby = self._around(start) + self._around(low_order)
        return minimum(*nearby), maximum(*nearby)

    def of(self, start: Expression, low_order: Expression) -> tuple[Expression, Expression]:
        (least, greatest), room = self.without_room(start, low_order), self._room(low_order - start)
        least, greatest = least - room, greatest + room
        if self._crests_within is None:
            return least, greatest
        floor, ceiling = as_expressions(self._crests_within)
        return (
            minimum(least, maximum(least - self._crest_room(-start), floor)),
            maximum(greatest, minimum(greatest + self._crest_room(start), ceiling)),
        )

    def _around(self, values: Expression) -> list[Expression]:
        found = [values]
        for axis in self._field.operator.axes:
            for nodes, face in (1, 0), (-1, -1):
                is_open = self._field.geometry.open[axis].shifted(axis, face)
                found.append(where(is_open, values.shifted(axis, nodes), values))
        return found

    def _room(self, change: Expression) -> Expression:
        """For a smooth peak, and for what sides and node terms bring.

        Where the whole field rises or falls, as by decay, antidiffusive fluxes of about that
        `change` pass through each node. The limiter counts them though they cancel.
        """
        field, geometry = self._field, self._field.geometry
        # On a stiff axis the antidiffusive flux is large, and the solve that follows takes it back.
        sizes = [
            (abs(flux) + abs(flux.shifted(axis, -1))) * field.implicit.is_diffusing(axis)
            for axis, flux in enumerate(field.antidiffusive_fluxes)
        ]
        room = maximum(*self._around(self._smoothness.curvature)) + abs(change)
        step = field.step / field.storage.mean_slope
        room += step * geometry.per_volume(sizes)
        room *= minimum(*self._around(self._smoothness.smooth))
        on_sides = [ZERO for _ in geometry.axes]
        for edge in field.operator.crossed_edges:
            flux = field.antidiffusive_fluxes[edge.axis]
            on_sides[edge.axis] += edge.face((1 - geometry.inside[edge.axis]) * abs(flux))
        rates = total(map(abs, field.antidiffusive_rates.values()))
        return room + step * (geometry.per_volume(on_sides) + rates)

    def _crest_room(self, values: Expression) -> Expression:
        """The crest of a thin ridge may lie between nodes, and so above all of them.

        Held to its neighbours' range, it would be cut each time that it crossed a face. A ridge
        falls away on both sides. A front is level on one, so it gets no room.
        """
        field, geometry, falls, room = self._field, self._field.geometry, {}, ZERO
        for axis in field.operator.axes:
            is_whole = product(geometry.open[axis].shifted(axis, face) for face in (-2, -1, 0, 1))
            falls[axis] = [is_whole * (values - values.shifted(axis, nodes)) for nodes in (-2, 2)]
        least = _LEAST_FALL * maximum(0, *(fall for pair in falls.values() for fall in pair))
        for axis, pair in falls.items():
            courant_number = field.step * geometry.inverse_volume(axis) * field.operator.speed(axis)
            room += courant_number * maximum(minimum(*pair) - least, 0)
        return _CREST_ROOM * room / field.storage.mean_slope
