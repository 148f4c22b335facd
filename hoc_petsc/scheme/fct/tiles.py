"""Chooses the tiles that a step works on: those where a field has left its background.

A tile that has been chosen stays so. In the others the step's own arrays are therefore still at
0 or the background, as they would be had it worked there.
"""

import functools

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Action, Loop, arrays_of
from hoc_petsc.engines.spans import LEAST_WIDTH, TILE
from hoc_petsc.kernels.expressions import of, total
from hoc_petsc.problem.model import Kind, Side
from hoc_petsc.scheme.fct.stability import Method
from hoc_petsc.scheme.operator.operator import TransportOperator
from hoc_petsc.scheme.terms.term import FieldContext

# Of a field's peak: less is lost in its round-off.
_NEGLIGIBLE = 1e-16
# The margin has 40 nodes for the tails of a step's compact solves, and 4 a step for the fastest
# ripple. tests/scheme/fct/test_tiles.py shows that they suffice.
_MARGIN = LEAST_WIDTH
_STEPS_BETWEEN_LOOKS = (_MARGIN - 40) // 4
# With more of the tiles than this, the whole piece's faster solves make up for the rest.
_MOST_WORTH_CHOOSING = 0.8
_TAG = 30


def can_skip(operator: TransportOperator) -> bool:
    is_plain = all(field.context.storage.is_plain for field in operator.fields)
    return operator.engine.can_skip_tiles() and is_plain


def _disturbs(side: Side, context: FieldContext) -> bool:
    """Whether it may change a field that is at its background."""
    if side.value is None:
        return bool(context.flow and side.label in context.flow.enters_by)
    is_value = side.kind in (Kind.OPEN, Kind.DIRICHLET)
    return side.value.constant != (context.backgrounds[context.equation.name] if is_value else 0)


class ActiveTiles:
    """Its methods are collective."""

    def __init__(self, operator: TransportOperator):
        from hoc_petsc.kernels.tiles import greatest_in_tiles  # Few runs need this kernel.

        engine = operator.engine
        engine.compile_kernels()
        self._operator, self._team, self._search = operator, engine.team, greatest_in_tiles
        self._piece, self._spans = engine.piece, engine.piece.spans
        work = of(engine.work)
        self._clear = Loop(self._piece, [(work, 0)]).run
        self._write_excesses = [
            Loop(self._piece, [(work, each.geometry.fluid * each.context.excess(operator.state))])
            for each in operator.fields
        ]
        self._fluid = self._widened(self._with_any(operator.fields[0].geometry.wet), 1)
        self._chosen = np.zeros_like(self._fluid)
        self._may_grow, self._steps_to_look, self._looks_everywhere = True, 0, True
        self._choose(self._fed())

    def _with_any(self, nodes: Array) -> Array:
        marked = np.broadcast_to(nodes, self._piece.shape).any(axis=0)
        bands = np.logical_or.reduceat(marked, self._spans.tiles[1], axis=0)
        return np.logical_or.reduceat(bands, self._spans.tiles[0], axis=1)

    def _fed(self) -> Array:
        """The tiles in which something can come of the backgrounds."""
        fields, fed = self._operator.fields, np.zeros(self._piece.shape, bool)
        feeding = total(term.feeds() for field in fields for term in field.terms)
        if feeding.number > 0:
            return self._fluid
        for field in fields:
            for edge in field.geometry.edges:
                for side, nodes in edge.parts:
                    fed[edge.layer] |= nodes & _disturbs(side, field.context)
        return self._with_any(fed | (arrays_of(self._piece, [feeding])[0] != 0))

    def _widened(self, tiles: Array, count: int) -> Array:
        """By so many tiles each way, also from the neighbouring pieces."""
        for axis in 0, 1:
            tiles = tiles.T  # The axis comes first.
            own = np.array([tiles[:count], tiles[-count:]], float, order="C")
            beyond, sends, receives = np.zeros_like(own), [], []
            for side in 0, 1:
                if (rank := self._piece.neighbour(axis, side)) == self._piece.rank:
                    beyond[side] = own[1 - side]
                elif rank is not None:
                    sends.append((own[side], rank, _TAG + side))
                    receives.append((beyond[side], rank, _TAG + 1 - side))
            self._team.exchange(sends, receives)
            longer = np.concatenate([beyond[0] > 0, tiles, beyond[1] > 0])
            shifts = (longer[first : first + len(tiles)] for first in range(2 * count + 1))
            tiles = functools.reduce(np.logical_or, shifts)
        return tiles

    def _choose(self, reached: Array) -> None:
        self._chosen |= self._widened(reached, _MARGIN // TILE) & self._fluid
        self._is_worth_it = self._chosen.mean() <= _MOST_WORTH_CHOOSING
        is_done = not self._is_worth_it or (self._chosen == self._fluid).all()
        self._may_grow = bool(self._team.maximum(not is_done))
        rim = np.ones_like(self._chosen)
        rim[1:-1, 1:-1] = (self._chosen[:-2] | self._chosen[2:])[:, 1:-1]
        rim[1:-1, 1:-1] |= (self._chosen[:, :-2] | self._chosen[:, 2:])[1:-1]
        self._inside, self._rim = map(self._spans.of_tiles, (self._chosen, rim & ~self._chosen))

    def _look(self) -> None:
        wanted = np.ascontiguousarray(self._fluid if self._looks_everywhere else self._chosen)
        greatest = np.zeros((len(self._write_excesses), *wanted.shape))
        for write, out in zip(self._write_excesses, greatest, strict=True):
            with self._spans.applied(None if self._looks_everywhere else self._inside):
                write.run()
            self._search(self._operator.engine.work, wanted, out)
        peaks = self._team.maximum(greatest.max(axis=(1, 2), keepdims=True))
        self._choose((greatest > _NEGLIGIBLE * np.nan_to_num(peaks, posinf=0)).any(axis=0))
        self._steps_to_look, self._looks_everywhere = _STEPS_BETWEEN_LOOKS, False

    def look_again(self) -> None:
        """The fields have changed other than by a step."""
        self._steps_to_look, self._looks_everywhere = 0, True

    def confining(self, carry_out: Action, method: Method) -> Action:
        """A step that joins whole lines along x or y reaches every tile at once."""
        is_local = not method.by_newton and set(method.stiff) <= {2}

        def step() -> None:
            if self._may_grow and not is_local:
                self._choose(self._fluid)
            elif self._may_grow and self._steps_to_look <= 0:
                self._look()
            self._steps_to_look -= 1
            if not (is_local and self._is_worth_it):
                carry_out()
                return
            with self._spans.applied(self._rim):
                self._clear()
            with self._spans.applied(self._inside):
                carry_out()

        return step
