"""Whether a quantity is a linear function of the fields, plus a part that is free of them."""

from collections.abc import Sequence

from hoc_petsc.formulas.derivatives import derivative
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tracing import is_polynomial


def is_linear(quantity: Quantity, names: Sequence[str]) -> bool:
    """A callable of the fields is not taken to be."""
    if not (used := quantity.variables & frozenset(names)):
        return True
    if not (isinstance(quantity, Formula) and is_polynomial(quantity, used)):
        return False
    return all(derivative(quantity, name).variables.isdisjoint(names) for name in used)
