"""Describes an operator on the grid, and applies it from compiled loops."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.halo import Halo
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.engines.strips import WHOLE, Task, Whole, nothing
from hoc_petsc.kernels.stencil import apply_along, apply_stencil, apply_two_terms


@dataclass(frozen=True)
class Stencil:
    """A sum of terms, each a product of three-point stencils on some of the axes.

    A term maps an axis to its table: the (left, centre, right) weights of every node on that axis,
    which are equal except at the ends. With `factors`, a field per term with filled ghosts, each
    term acts on its factor times the operand.
    """

    name: str
    terms: Sequence[Mapping[int, Array]]
    factors: Array | None = None

    @property
    def axes(self) -> list[int]:
        return sorted({axis for term in self.terms for axis in term})

    def local_tables(self, piece: Piece) -> list[Array]:
        """Per axis, x first, the weights of the piece's nodes as [term, node, neighbour]."""
        tables = []
        for axis, size in enumerate(reversed(piece.shape)):
            table = np.tile([0.0, 1.0, 0.0], (len(self.terms), size, 1))
            for number, term in enumerate(self.terms):
                if axis in term:
                    table[number] = term[axis][piece.ranges[axis]]
            tables.append(table)
        return tables


class Operator(ABC):
    @abstractmethod
    def apply(self, field: Field, out: Array, add: bool = False) -> None:
        """Write, or add, the result to an array without ghosts. The field's need not be filled."""

    def start(self, field: Field, out: Array) -> Task:
        """Like apply(), but it may leave the work to be done strip by strip."""
        self.apply(field, out)
        return nothing


class LoopOperator(Operator):
    """Applies a stencil in compiled loops."""

    def __init__(self, piece: Piece, halo: Halo, stencil: Stencil):
        self._halo = halo
        self._axes = stencil.axes
        x, y, z = stencil.local_tables(piece)
        ends = np.ascontiguousarray(x[:, [0, 1, -1]])
        factors = np.empty((0, 0, 0, 0)) if stencil.factors is None else stencil.factors
        self._scratch = np.zeros((2, piece.padded_shape[2]))
        self._general = z, y, ends, factors, self._scratch[0]
        # The operators that take most of a step's time have loops of their own.
        self._special: Callable[[Array, Array, Whole], None] | None = None
        if len(stencil.terms) == len(self._axes) == 1 and stencil.factors is None:
            self._special, self._tables = self._along, [(x, y, z)[self._axes[0]][0]]
        elif len(stencil.terms) == len(factors) == len(piece.axes) == 2:
            self._special = self._two_terms
            self._tables = [*(each.swapaxes(0, 1).copy() for each in (y, ends)), *factors]

    def _along(self, values: Array, out: Array, strip: Whole) -> None:
        axis = self._axes[0]
        apply_along(strip.of(values), strip.of(out), axis, strip.of_table(self._tables[0], axis))

    def _two_terms(self, values: Array, out: Array, strip: Whole) -> None:
        y, ends, first, second = self._tables
        apply_two_terms(
            strip.of(values), strip.of(out), strip.of_table(y, 1), ends,
            strip.of(first), strip.of(second), self._scratch,
        )  # fmt: skip

    def start(self, field: Field, out: Array) -> Task:
        if not self._special:
            return super().start(field, out)
        task = functools.partial(self._special, field.data, out)
        return self._halo.fill_for(task, field.data, self._axes)

    def apply(self, field: Field, out: Array, add: bool = False) -> None:
        self._halo.fill(field.data, self._axes, depth=1)
        self.apply_as_filled(field, out, add)

    def apply_as_filled(self, field: Field, out: Array, add: bool = False) -> None:
        """Apply it with the ghosts that the field has."""
        if self._special and not add:
            self._special(field.data, out, WHOLE)
        else:
            apply_stencil(field.data, out, add, *self._general)
