"""Turns a condition into a formula that is positive where it holds, and 0 on its border."""

from hoc_petsc.formulas.tree import Tree, data_in, operate

_JOINS = {"logical_and": "minimum", "multiply": "minimum", "logical_or": "maximum"}


def level_set(condition: Tree) -> Tree | None:
    """None unless it is made of comparisons of formulas, with no data."""
    operation, arguments = condition.operation, condition.arguments
    if data_in(condition):
        return None
    if operation in ("greater", "greater_equal"):
        return operate("subtract", *arguments)
    if operation in ("less", "less_equal"):
        return operate("subtract", *arguments[::-1])
    if operation not in (*_JOINS, "logical_not"):
        return None
    parts = [part for part in map(level_set, arguments) if part]
    return (
        operate(_JOINS.get(operation, "negative"), *parts) if len(parts) == len(arguments) else None
    )
