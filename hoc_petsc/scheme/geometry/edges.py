"""What a rank holds of the sides of the box."""

from typing import NamedTuple

from hoc_petsc.arrays import Array, Index, layers
from hoc_petsc.engines.loops import Region
from hoc_petsc.engines.piece import Piece
from hoc_petsc.kernels.expressions import Expression
from hoc_petsc.problem.model import Kind, Side
from hoc_petsc.scheme.data import Points, sample


class Edge(NamedTuple):
    """This rank's share of one side. Each of the side's parts comes with its fluid nodes.

    `apertures` are the parts of the side's faces that lie in the fluid.
    """

    axis: int
    side: int
    points: Points
    region: Region
    parts: list[tuple[Side, Array]]
    apertures: Array

    @property
    def number(self) -> int:
        return 2 * self.axis + self.side

    @property
    def inward(self) -> int:
        return 1 - 2 * self.side

    @property
    def layer(self) -> Index:
        return layers(self.axis, self.side)

    def face(self, values: Expression) -> Expression:
        """Of values on faces, that on the side itself, seen from the side's node."""
        return values if self.side else values.shifted(self.axis, -1)

    def of_kind(self, *kinds: Kind) -> list[tuple[Side, Array]]:
        return [(part, nodes) for part, nodes in self.parts if part.kind in kinds]

    def crossed(self) -> list[tuple[Side, Array]]:
        """The parts whose own faces may carry a flux."""
        return [(part, nodes) for part, nodes in self.parts if is_crossed(part)]


def is_crossed(part: Side) -> bool:
    is_shut = part.kind == Kind.FLUX and part.value is not None and part.value.is_zero
    return part.kind in (Kind.OPEN, Kind.OUTFLOW, Kind.FLUX, Kind.GRADIENT) and not is_shut


def make_edge(piece: Piece, apertures: Array, axis: int, side: int, stated: Side) -> Edge:
    """A node belongs to the first part whose `where` is not 0 there."""
    index = layers(axis, side)
    points = {name: values[index] for name, values in piece.coordinates().items()}
    left, parts = apertures[index] > 0, []
    for part in stated.each_part:
        nodes = left & (sample(part.where, points, left) != 0) if part.where else left
        parts.append((part, nodes))
        left = left & ~nodes
    node = side * (piece.sizes[axis] - 1)
    return Edge(axis, side, points, {axis: range(node, node + 1)}, parts, 1.0 * apertures[index])
