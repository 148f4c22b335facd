"""What the unsplit scheme tells the user about a velocity."""

from collections.abc import Sequence

from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.terms.flux_survey import FluxSurvey
from hoc_petsc.scheme.unsplit.field import FieldTerms

_NOTICEABLE = 1e-3


def flow_warnings(
    model: Model, fields: Sequence[FieldTerms], surveys: Sequence[FluxSurvey]
) -> Warnings:
    for field, survey in zip(fields, surveys, strict=True):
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


def projection_report(fields: Sequence[FieldTerms]) -> list[str]:
    return [
        f"the projection changed the velocity of {field.equation.name} at the start by "
        f"{100 * field.flow.relative_change:.3g}% (root mean square)"
        for field in fields
        if field.flow and field.flow.projects
    ]
