"""Reads what an equation says of the medium: its diffusivity, dispersivity and storage."""

from typing import Any

import numpy as np

from hoc_petsc.data.request import is_labelled
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.problem.tables import shown
from hoc_petsc.problem.values import Scope, is_list, per_axis

Matrix = tuple[tuple[Quantity, ...], ...]
_DISPERSIVITIES = ("along", "across", "vertical")


def read_diffusivity(scope: Scope, key: str, value: Any) -> tuple[tuple[Quantity, ...], Matrix]:
    """One for each axis, and the whole matrix if that has more than its diagonal."""
    count, variables = len(scope.space), (*scope.space, "t", *scope.fields)

    def quantity(label: str, stated: Any) -> Quantity:
        return scope.quantity(label, stated, variables, "diffusivity")

    matrix: Matrix = ()
    along_a_line = count == 1 and getattr(value, "ndim", 0) == 1 and len(value) > 1
    if isinstance(value, np.ndarray) and value.ndim == count + 1:
        value = list(value)
    elif isinstance(value, np.ndarray) and value.shape == (count, count):
        value = value.tolist()
    if isinstance(value, list | tuple) and any(isinstance(row, list | tuple) for row in value):
        if [len(row) if is_list(row) else 0 for row in value] != [count] * count:
            raise InputError(f"{key}: a matrix needs {count} rows of {count}, not {shown(value)}")
        matrix = tuple(
            tuple(quantity(f"{key}[{a}][{b}]", e) for b, e in zip(scope.space, row, strict=True))
            for a, row in zip(scope.space, value, strict=True)
        )
        diagonal = [row[axis] for axis, row in enumerate(matrix)]
    elif is_list(value) and not along_a_line and not is_labelled(value):
        with at(key):
            values = per_axis(value, count, repeat=True)
        diagonal = [quantity(key, each) for each in values]
    else:
        diagonal = [quantity(key, value)] * count
    _refuse_negative(key, diagonal)
    is_diagonal = all(each.is_zero or each in diagonal for row in matrix for each in row)
    return tuple(diagonal), () if is_diagonal else matrix


def read_dispersivity(scope: Scope, key: str, value: Any) -> tuple[Quantity, ...]:
    """One for each axis. Those that a problem with fewer axes has no use for are dropped."""
    if value is None:
        return ()
    count = len(scope.space)
    values = list(value) if is_list(value) and not is_labelled(value) else [value]
    if not count <= len(values) <= len(_DISPERSIVITIES):
        raise InputError(
            f"{key}: must be [{', '.join(_DISPERSIVITIES[:count])}], not {shown(value)}"
        )
    lengths = [
        scope.quantity(f"{key}[{name}]", each, scope.space)
        for name, each in zip(_DISPERSIVITIES[:count], values, strict=False)
    ]
    _refuse_negative(key, lengths)
    return () if all(each.is_zero for each in lengths) else tuple(lengths)


def read_storage(scope: Scope, key: str, value: Any, field: str) -> Quantity | None:
    """None if it is the field itself."""
    if isinstance(value, str) and value.strip() == field:
        return None
    storage = scope.quantity(key, value, (field, *scope.space, "t"))
    if field not in storage.variables:
        raise InputError(
            f'{key}: must rise with {field}. For a retardation factor of 3, write "3*{field}"'
        )
    return storage


def check_tensor(key: str, equation: Equation) -> None:
    """Refuse a dispersivity without a flow, and the sides that would need the tensor's normal."""
    if equation.dispersivity and not equation.has_flow:
        raise InputError(
            f"{key}.dispersivity: needs a velocity, a [flow] or wells. "
            "Without one, give a diffusivity"
        )
    if not (equation.dispersivity or equation.diffusivity_matrix):
        return
    parts = [part for _, _, part in equation.side_parts() if part.kind == Kind.GRADIENT]
    parts = [part for part in parts if part.value and not part.value.is_zero]
    surface = equation.solid.each_part if equation.solid else ()
    for part in (*parts, *(each for each in surface if each.kind == Kind.DIRICHLET)):
        raise InputError(
            f"{part.label.rpartition(': ')[2]}: a {part.kind} value cannot be held there with a "
            'dispersivity or a matrix. State the flux, such as { flux = "h*(1 - u)" }'
        )


def _refuse_negative(key: str, quantities: list[Quantity]) -> None:
    for quantity in quantities:
        if quantity.constant < 0:
            raise InputError(f"{key}: must not be negative, but is {quantity.constant:g}")
