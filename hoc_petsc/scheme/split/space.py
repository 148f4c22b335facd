"""The grid as a field sees it: with its kinds of boundary, and the operators that follow."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from hoc_petsc.arrays import Array, along, array_order, layers, oriented, outer_product
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.operators import Operator, Stencil
from hoc_petsc.engines.partition import GHOSTS, boundary_width
from hoc_petsc.kernels.expressions import Expression, known, product
from hoc_petsc.kernels.fields import measure
from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.split import stencils

Shared = TypeVar("Shared")


class Face:
    """The part of one side of the box that this rank holds."""

    def __init__(self, space: "Space", axis: int, side: int):
        self.axis = axis
        self.side = side
        self.number = 2 * axis + side
        self.kind = space.kinds[axis][side]
        self.inward = 1 - 2 * side
        self.width = boundary_width(space.piece.axes[axis])
        self.index = layers(axis, side)
        self.next_index = along(axis, slice(-2, -1) if side else slice(1, 2))
        self.areas = outer_product(
            [np.ones(1) if each == axis else space.inner_weights(each) for each in space.axes]
        )
        self.spacing = space.spacings[axis]

    def integral(self, values: Array) -> float:
        """The mass of one layer of cells that have these values."""
        return self.spacing * float(np.vdot(self.areas, values))

    def one_sided(self, weights: Array, values: Array) -> Array:
        """A weighted sum of the layers from this face inwards."""
        nearest = values[layers(self.axis, self.side, len(weights))]
        return (nearest * oriented(weights, self.axis)).sum(2 - self.axis, keepdims=True)


class Space:
    """Fields with the same kinds of boundary share one, and so share its matrices.

    The inner mass leaves out Dirichlet nodes. It is the sum that the scheme conserves.
    """

    def __init__(self, engine: Engine, kinds: Sequence[stencils.Kinds]):
        self.engine = engine
        self.piece = piece = engine.piece
        self.kinds = kinds
        self.axes = range(len(piece.axes))
        self.spacings = [axis.spacing for axis in piece.axes]
        self.faces = [
            Face(self, axis, side)
            for axis in self.axes
            for side in (0, 1)
            if piece.neighbour(axis, side) is None
        ]
        self.has_dirichlet = any(Kind.DIRICHLET in pair for pair in kinds)
        inner = [self.inner_weights(axis) for axis in self.axes]
        whole = [self.table(stencils.node_weights, a, 0.5)[piece.ranges[a]] for a in self.axes]
        self._inner, self._whole = array_order(inner, np.ones(1)), array_order(whole, np.ones(1))
        self.padded_weights = array_order([np.pad(line, GHOSTS) for line in inner], np.ones(1))
        given = self.faces_of(None, Kind.DIRICHLET)
        self._given_weights = [(face, self._weights_of(face)) for face in given]
        self._shared: dict[Hashable, Any] = {}

    def table(self, stencil: Callable[..., Array], axis: int, *arguments: Any) -> Array:
        return stencil(self.piece.axes[axis], self.kinds[axis], *arguments)

    def inner_weights(self, axis: int) -> Array:
        return self.table(stencils.node_weights, axis, 0.0)[self.piece.ranges[axis]]

    def column_sums(self, axis: int, table: Array) -> Array:
        """What each of this rank's nodes adds to the inner mass of an operator's result."""
        weights = self.table(stencils.node_weights, axis, 0.0)
        return stencils.column_sums(weights, table)[self.piece.ranges[axis]]

    def faces_of(self, axis: int | None, *kinds: Kind) -> list[Face]:
        """This rank's faces of the given kinds, on one axis or on all."""
        return [face for face in self.faces if face.kind in kinds and axis in (None, face.axis)]

    def measure(self, values: Array) -> tuple[float, float, float]:
        """This rank's minimum, maximum and inner mass of an array with or without ghosts."""
        return measure(values, *self._inner)

    def mass(self, values: Array) -> float:
        return measure(values, *self._whole)[2]

    def widths(self, axis: int) -> Expression:
        return known(oriented(self._whole[2 - axis], axis))

    def volumes(self) -> Expression:
        return product(map(self.widths, self.axes))

    def given_masses(self, values: Array) -> Array:
        """The mass of the Dirichlet nodes of each side. A corner belongs to the earlier axis."""
        masses = np.zeros(6)
        values = values[self.piece.owned] if values.shape != self.piece.shape else values
        for face, weights in self._given_weights:
            masses[face.number] = np.vdot(weights, values[face.index])
        return masses

    def _weights_of(self, face: Face) -> Array:
        lines = [(self._inner if axis < face.axis else self._whole)[2 - axis] for axis in self.axes]
        lines[face.axis] = np.array([face.spacing / 2])
        return outer_product(lines)

    def means(self, axes: Iterable[int]) -> dict[int, Array]:
        """The product of B over some axes, as a term of a stencil."""
        return {axis: self.table(stencils.mean, axis) for axis in axes}

    def flux_term(self, axis: int, difference: Callable[..., Array]) -> dict[int, Array]:
        """A difference along one axis, and B along the others."""
        return self.means(self.axes) | {axis: self.table(difference, axis)}

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def operator(self, name: str, term: dict[int, Array]) -> Operator:
        """The operator of that name, made on first use."""
        return self.shared(name, lambda: self.engine.operator(Stencil(name, [term])))

    def name(self, symbol: str, axes: Iterable[int]) -> str:
        return "".join(f"{symbol}_{self.piece.axes[axis].name} " for axis in axes).strip()

    def close(self) -> None:
        for item in self._shared.values():
            if hasattr(item, "close"):
                item.close()
