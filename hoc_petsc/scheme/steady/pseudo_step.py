"""The equations of a backward Euler step: (m(u) - m(old u))/length - R(u) = 0."""

import itertools

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.blocks import Link, node_matrices
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.steady.differences import neighbour_links, sparse_slopes
from hoc_petsc.scheme.steady.rates import SteadyRates

# Of a field's size, for a difference. Where the slope is constant, the whole size loses no digits.
_NUDGE = 1e-7


class PseudoStep:
    """The unknowns are the values over the fields' sizes, and each row is over its diagonal.

    The matrix that stands for the Jacobian is that of the low-order rates. Methods are collective.
    """

    def __init__(self, operator: TransportOperator, rates: SteadyRates):
        self._rates, self._team, self._piece = rates, operator.engine.team, operator.engine.piece
        names = operator.model.field_names
        self._nudge = 1.0 if rates.is_linear else _NUDGE
        pairs = [
            (row, column)
            for row, column in itertools.product(range(len(names)), repeat=2)
            if row == column or any(names[column] in e.variables for e in rates.transporting[row])
        ]
        self.links = list(
            dict.fromkeys([*neighbour_links(len(self._piece.axes), pairs), *rates.links])
        )
        self._diagonal = [self.links.index(Link(number, number)) for number in range(len(names))]
        self._reacting = [self.links.index(link) for link in rates.links]
        self._held: tuple[Array, Array] | None = None
        self._entries = np.empty(0)
        self.is_high = False

    def _transport_slopes(self, values: Array, sizes: Array) -> tuple[Array, Array]:
        """Those of the low-order transport by link, and those of the storage."""
        if not (self._held and self._rates.is_linear):
            rates, nudges = self._rates, self._nudge * sizes
            transport = sparse_slopes(
                self._piece, self.links, lambda u: rates.transport(u, is_high=False), values, nudges
            )
            self._held = (
                transport,
                (rates.amounts(values + nudges) - rates.amounts(values)) / nudges,
            )
        return self._held

    def fastest_rates(self, values: Array, sizes: Array) -> list[float]:
        """Of transport, of any reaction, and of one that feeds itself."""
        self._about = values.copy()
        transport = self._transport_slopes(values, sizes)[0][self._diagonal]
        matrices = np.nan_to_num(node_matrices(self._rates.links, self._rates.reactions(values)[1]))
        own = np.diagonal(matrices, axis1=1, axis2=2)
        growth = own.max()
        if len(self._rates.links) > len(values):
            growth = max(growth, np.linalg.eigvals(matrices).real.max() - 1e-12 * np.abs(own).max())
        return list(self._team.maximum([np.abs(transport).max(), np.abs(own).max(), growth]))

    def begin(self, old: Array, sizes: Array, length: float) -> None:
        """From the values that fastest_rates() last had."""
        self._sizes, self._length, self._old = sizes, length, old / sizes
        self._old_amounts = self._rates.amounts(old)
        assert self._held
        diagonal = self._matrix(self._held, self._rates.reactions(old)[1])[self._diagonal]
        self._scales = 1 / np.maximum(np.abs(diagonal), 1 / length)
        # Powers of 2, so that a matrix which has not changed is seen not to have.
        self._scales = np.where(self._rates.free, 2 ** np.log2(self._scales).round(), 1)

    def _matrix(self, transport_slopes: tuple[Array, Array], reactions: Array) -> Array:
        entries = -transport_slopes[0]
        entries[self._reacting] -= reactions
        entries[self._diagonal] += np.where(self._rates.free, transport_slopes[1] / self._length, 1)
        return entries

    def _differenced(self, values: Array) -> Array:
        rates = self._rates
        change = (rates.amounts(values) - self._old_amounts) / self._length
        return change - rates.transport(values, is_high=self.is_high)

    def residual(self, values: Array) -> Array:
        fields = values * self._sizes
        left = self._differenced(fields) - self._rates.reactions(fields)[0]
        return np.where(self._rates.free, left * self._scales / self._sizes, values - self._old)

    def linearise(self, values: Array) -> Array | None:
        fields, sizes = values * self._sizes, self._sizes
        if not np.array_equal(fields, self._about):
            self._transport_slopes(fields, sizes)
        assert self._held
        self._about, self._there = fields, self._differenced(fields)
        self._slopes = self._rates.reactions(fields)[1]
        entries = self._matrix(self._held, self._slopes)
        for link, each in zip(self.links, entries, strict=True):
            each *= self._scales[link.row] * (sizes[link.column] / sizes[link.row])
        is_new = self._team.maximum(not np.array_equal(entries, self._entries))
        self._entries = entries
        return entries if is_new else None

    def product(self, moves: Array) -> Array:
        nudge = self._nudge / (float(self._team.maximum(np.abs(moves).max())) or 1.0)
        changes = np.where(self._rates.free, moves * self._sizes, 0)
        found = (self._differenced(self._about + nudge * changes) - self._there) / nudge
        for link, slope in zip(self._rates.links, self._slopes, strict=True):
            found[link.row] -= slope * changes[link.column]
        return np.where(self._rates.free, found * self._scales / self._sizes, moves)
