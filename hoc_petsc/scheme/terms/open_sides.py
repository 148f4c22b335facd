"""The parts of the sides that a flow carries the field through."""

from typing import NamedTuple

from hoc_petsc.kernels.expressions import Expression, known, of
from hoc_petsc.problem.model import Kind, Side
from hoc_petsc.scheme.coefficient import Constant, Given, make_given
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.terms.term import FieldContext


class OpenPart(NamedTuple):
    """`outside` is what the flow brings in. On a gradient side it is None: the node's own value."""

    edge: Edge
    side: Side
    mask: Expression
    outside: Given | None


def open_parts(context: FieldContext) -> list[OpenPart]:
    """This rank's. An outflow brings in its starting value. It is collective.

    In the adjoint, a flux side and a gradient side change places as the two forms do.
    """
    own = Kind.FLUX if context.equation.is_adjoint else Kind.GRADIENT
    parts, initial = [], context.state.values[context.equation.name]
    with context.geometry.engine.team.together():
        for edge in context.geometry.edges:
            for side, nodes in edge.of_kind(Kind.OPEN, Kind.OUTFLOW, own):
                outside: Given | None = None
                if side.kind == Kind.OUTFLOW:
                    outside = Constant(of(initial[edge.layer].copy()))
                elif side.kind == Kind.OPEN and side.value:
                    outside = make_given(side.value, edge.points, nodes, context.step)
                parts.append(OpenPart(edge, side, known(nodes), outside))
    return parts


def entering_warnings(labels: list[str]) -> Warnings:
    for label in labels:
        yield f"outflow {label}", (
            f"{label}: the flow enters by this outflow, and brings in the side's starting "
            "value. To say what it brings, make the side open: { open = VALUE }"
        )  # fmt: skip
