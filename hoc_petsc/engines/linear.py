"""Linear operators that are stated as formulas: as loops, or as the matrices that they imply."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.loops import Loop, arrays_of
from hoc_petsc.engines.operators import Operator
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, Offset, in_order, known, of, total, weights_on

LinearFormula = Callable[..., Expression]
# A flux at the nodes, and a field.
_OPERANDS = 2
# What a node's row of a matrix gives the node at each offset from it.
MatrixWeights = Mapping[Offset, Array]


class Linear:
    """A formula that is linear in its operands, with coefficients that do not change.

    What has to be done first is added to `plan`.
    """

    def __init__(self, piece: Piece, formula: LinearFormula):
        self._piece = piece
        self._formula = formula

    def value(self, plan: Plan, *operands: Expression) -> Expression:
        return self._formula(*operands)

    def write(self, plan: Plan, out: Array, *operands: Expression) -> list[Loop]:
        """Returns what is left to do, which may be done strip by strip."""
        return [Loop(self._piece, [(of(out), self._formula(*operands))])]


def _weights_by_operand(piece: Piece, formula: LinearFormula) -> list[dict[Offset, Expression]]:
    blanks = [np.broadcast_to(0.0, piece.padded_shape) for _ in range(_OPERANDS)]
    value = formula(*map(of, blanks))
    return [weights_on(blank, value) for blank in blanks]


def has_thin_weights(piece: Piece, formula: LinearFormula) -> bool:
    """Whether all its weights are even along some axis, and so would stay in the cache."""
    weights = [w for each in _weights_by_operand(piece, formula) for w in each.values()]
    shapes = [each.array.shape for each in in_order(weights) if each.operation == "load"]
    return any(all(shape[2 - axis] == 1 for shape in shapes) for axis in range(len(piece.axes)))


def with_weights_summed(piece: Piece, formula: LinearFormula) -> LinearFormula:
    """The same at the piece's nodes, with one product for each node that it reads."""
    by_operand = [
        {offset: known(arrays_of(piece, [weight])[0]) for offset, weight in each.items()}
        for each in _weights_by_operand(piece, formula)
    ]
    return lambda *operands: total(
        weight * operand.shifted(0, x).shifted(1, y).shifted(2, z)
        for operand, weights in zip(operands, by_operand, strict=True)
        for (x, y, z), weight in weights.items()
    )


class AssembledLinear(Linear):
    """It has a matrix for each operand that `used` says the formula depends on, on any rank.

    `assemble` makes a matrix, and `shared` keeps the scratch arrays that all operators use.
    """

    def __init__(
        self,
        piece: Piece,
        formula: LinearFormula,
        used: Sequence[bool],
        assemble: Callable[[MatrixWeights], Operator],
        shared: Callable[[str, Callable[[], Any]], Any],
    ):
        super().__init__(piece, formula)
        self._shared = shared
        self._matrices = {}
        for number, weights in enumerate(_weights_by_operand(piece, formula)):
            if used[number]:
                weights = weights or {(0, 0, 0): of(0)}
                arrays = arrays_of(piece, list(weights.values()))
                self._matrices[number] = assemble(dict(zip(weights, arrays, strict=True)))

    def value(self, plan: Plan, *operands: Expression) -> Expression:
        out = self._shared("product", lambda: aligned_zeros(self._piece.shape))
        self.write(plan, out, *operands)
        return of(out)

    def write(self, plan: Plan, out: Array, *operands: Expression) -> list[Loop]:
        for count, (number, matrix) in enumerate(self._matrices.items()):
            field = self._stored(plan, operands[number])
            plan.call(functools.partial(matrix.apply, field, out, count > 0))
        return []

    def _stored(self, plan: Plan, operand: Expression) -> Field:
        piece = self._piece
        if in_order([operand]) == [operand] and np.shape(operand.array) == piece.padded_shape:
            return Field(piece, operand.array)
        field = self._shared("operand", lambda: Field(piece))
        plan.loop([(of(field.data), operand)])
        return field


def offset_along(axis: int, nodes: int) -> Offset:
    return nodes * (axis == 0), nodes * (axis == 1), nodes * (axis == 2)


def tridiagonal(axis: int, rows: Sequence[Array]) -> MatrixWeights:
    """From the left, centre and right entries of each node's row."""
    return {offset_along(axis, nodes): row for nodes, row in zip((-1, 0, 1), rows, strict=True)}
