"""Keeps the sum of fields that are limited together.

Each is limited by itself first. What their antidiffusive fluxes then add up to, beyond what they
did unlimited, is taken off those that point that way. That only shrinks them, so it is safe. One
factor for all would be simpler, but a field that lies on its bound would then hold back the rest.
"""

from collections.abc import Sequence

from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, maximum, minimum, total, where
from hoc_petsc.scheme.fct.field import SteppedField
from hoc_petsc.scheme.terms.term import NodeTerm, StageState


def _with_sum_kept(limited: Sequence[Expression], whole: Sequence[Expression]) -> list[Expression]:
    wanted, found = total(whole), total(limited)
    excess = found - minimum(maximum(found, minimum(wanted, 0)), maximum(wanted, 0))
    alike = [where(excess * each, each, 0) for each in limited]
    share = where(abs(total(alike)), excess / total(alike), 0)
    return [each - share * own for each, own in zip(limited, alike, strict=True)]


def is_together(field: SteppedField) -> bool:
    return field.operator.context.equation.name in field.operator.context.model.together


def keep_sums(
    fluxes: dict[SteppedField, list[Expression]],
    rates: dict[SteppedField, dict[NodeTerm, Expression]],
) -> None:
    """In place, for those of some fields that are limited together. Reactions have their factor."""
    fields = [*filter(is_together, fluxes)]
    for axis in fields[0].geometry.axes if fields else ():
        whole = [field.antidiffusive_fluxes[axis] for field in fields]
        kept = _with_sum_kept([fluxes[field][axis] for field in fields], whole)
        for field, flux in zip(fields, kept, strict=True):
            fluxes[field][axis] = flux
    pairs = [(field, term) for field in fields for term in rates[field] if not term.drains]
    for entry in {term.entry for _, term in pairs}:
        alike = [(field, term) for field, term in pairs if term.entry == entry]
        whole = [field.antidiffusive_rates[term] for field, term in alike]
        kept = _with_sum_kept([rates[field][term] for field, term in alike], whole)
        for (field, term), rate in zip(alike, kept, strict=True):
            rates[field][term] = rate


def bound_side_fluxes(plan: Plan, fields: Sequence[SteppedField], start: StageState) -> None:
    """Where one field's mean flux through a side must be bounded, all take the low-order one."""
    edges = [(field, edge) for field in fields for edge in field.operator.crossed_edges]
    faces = [edge.face(field.antidiffusive_fluxes[edge.axis]) for field, edge in edges]
    moves = [field.geometry.new_layer(edge) for field, edge in edges]
    for (_, edge), face, move in zip(edges, faces, moves, strict=True):
        plan.on_side([(move, face)], edge.region)
    for field in fields:
        for term in field.operator.flux_terms:
            term.bound_side_fluxes(plan, field.antidiffusive_fluxes)
    for (_, edge), face, move in zip(edges, faces, moves, strict=True):
        plan.on_side([(move, abs(move - face))], edge.region)
    for (field, edge), face in zip(edges, faces, strict=True):
        pairs = zip(edges, moves, strict=True)
        moved = total(move for (_, other), move in pairs if other.number == edge.number)
        low_order = field.operator.side_flux(plan, edge, start)
        plan.on_side([(face, where(moved, low_order, face))], edge.region)
