"""What the unsplit scheme tells the user about a velocity and the sides."""

from collections.abc import Sequence

from hoc_petsc.problem.model import Kind, Model
from hoc_petsc.scheme.flux_properties import FluxSurvey
from hoc_petsc.scheme.ledger import GAINS
from hoc_petsc.scheme.operator.field import FieldTerms
from hoc_petsc.scheme.scheme import Warnings

_NOTICEABLE = 1e-3


def flow_warnings(
    model: Model, fields: Sequence[FieldTerms], surveys: Sequence[FluxSurvey]
) -> Warnings:
    for field, survey in zip(fields, surveys, strict=True):
        yield from side_warnings(field)
        flow, name = field.flow, field.equation.name
        for label in flow.enters_by if flow else survey.enters_by:
            yield f"outflow {label}", (
                f"{label}: the flow enters by this outflow, and brings in the side's starting "
                "value. To say what it brings, make the side open: { open = VALUE }"
            )  # fmt: skip
        if not flow or flow.divergence_free or field.equation.advective:
            continue
        if flow.divergence * (model.end - model.start) > _NOTICEABLE:
            yield f"divergence {name}", (
                f"the velocity of {name} has divergence on this grid, counting any flow into a "
                "wall or a coast: where it is largest, it changes an even field by 1% in a time of "
                f"{0.01 / flow.divergence:.3g}. If {name} is not meant to gather and thin out, "
                'give a stream_function, or set project = true, or form = "advective"'
            )  # fmt: skip


def side_warnings(field: FieldTerms) -> Warnings:
    """Of sides that would bring something in, if they touched the fluid. It is collective."""
    stated = [each for each in field.equation.side_parts() if each[2].value]
    held = [(*edge[:2], part) for edge in field.cells.edges for part, n in edge.parts if n.any()]
    is_wet = field.cells.engine.team.maximum([each in held for each in stated])
    # A value may be stated for several sides at once, for whichever of them the fluid touches.
    used = {part.label for (_, _, part), wet in zip(stated, is_wet, strict=True) if wet}
    for (axis, side, part), wet in zip(stated, is_wet, strict=True):
        is_lost = not wet if part.kind == Kind.FLUX else part.label not in used
        if is_lost and part.value and not part.value.is_zero:
            cause = "lies between nodes or in the solid" if part.where else "lies in the solid"
            yield f"solid {part.label}", (
                f"{part.label}: on {GAINS[2 * axis + side]} it {cause}, so its {part.kind} value "
                "has no effect. Let it reach a fluid node, or make it a wall"
            )  # fmt: skip


def projection_report(fields: Sequence[FieldTerms]) -> list[str]:
    return [
        f"the projection changed the velocity of {field.equation.name} at the start by "
        f"{100 * field.flow.relative_change:.3g}% (root mean square)"
        for field in fields
        if field.flow and field.flow.projects
    ]
