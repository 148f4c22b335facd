"""The form in which every kind of flow is held."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hoc_petsc.kernels.expressions import Expression, known, total
from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.geometry.edges import Edge


class FaceFlows(NamedTuple):
    """For each axis, the velocity times the area.

    `faces` is the compact flux of `nodes`, plus the `corrections` that a projection made. So it is
    what carries a constant. On a side that the flow may cross, it starts from the node's value.
    """

    nodes: Sequence[Expression]
    faces: Sequence[Expression]
    corrections: Sequence[Expression]


def combined(flows: Sequence[FaceFlows], mix: Callable[..., Expression]) -> FaceFlows:
    """`mix` gets the same part of each of the flows."""
    return FaceFlows(*([*map(mix, *kinds)] for kinds in zip(*flows, strict=True)))


def passable(edge: Edge, *, advective: bool) -> Expression:
    """Where the flow goes through a side. In advective form it stops at a flux side."""
    return total(known(n) for part, n in edge.crossed() if part.kind != Kind.FLUX or not advective)
