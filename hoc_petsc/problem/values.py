"""Turns the values in a problem's tables into numbers and quantities."""

import graphlib
import math
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES
from hoc_petsc.errors import InputError
from hoc_petsc.problem import formula
from hoc_petsc.problem.formula import Node
from hoc_petsc.problem.model import Axis
from hoc_petsc.problem.quantities import Formula, Function, Quantity
from hoc_petsc.problem.samples import Samples
from hoc_petsc.problem.tables import Table, at, shown, table_of


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or _dimensions(value) == 1


def _dimensions(value: Any) -> int:
    return getattr(value, "ndim", 0)


def per_axis(value: Any, count: int, *, repeat: bool) -> list[Any]:
    """A list of `count` values. With `repeat`, a single value stands for all of them."""
    if not is_list(value) and (repeat or count == 1):
        return [value] * count
    if not is_list(value) or len(value) != count:
        raise InputError(f"needs a list of {count}, one value per axis, not {shown(value)}")
    return list(value)


def check_name(name: Any, taken: Sequence[str]) -> None:
    if not isinstance(name, str) or formula.names_in(name) != {name}:
        raise InputError("a name has only letters, digits and '_', and starts with a letter")
    if name in (*taken, *formula.KEYWORDS, "inf"):
        raise InputError(f"the name '{name}' is already in use: choose another")


class Scope:
    """The parameters and variables of one problem, which give its formulas their meaning."""

    def __init__(
        self, origin: str, folder: Path, parameters: Table, axes: int, fields: Sequence[str]
    ):
        self.origin = origin
        self.folder = folder
        self.space = AXIS_NAMES[:axes]
        self.fields = tuple(fields)
        self._variables = (*self.space, "t", *self.fields)
        self._parameters: dict[str, Node] = {}
        uses = {}
        for name, value in parameters.items():
            with at(f"parameters.{name}"):
                check_name(name, self._variables)
            mentioned = formula.names_in(value) if isinstance(value, str) else set()
            uses[name] = sorted(mentioned & parameters.keys())
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"parameters: {' -> '.join(error.args[1])} is a circle") from None
        self._names = [*self._variables, *parameters]
        for name in order:
            with at(f"parameters.{name}"):
                self._parameters[name] = self._node(parameters[name], self._variables, True)

    def number(self, value: Any, *, infinite: bool = False, h: float | None = None) -> float:
        """A number, or a formula of the parameters and, in a step, the spacing `h`."""
        if h is None:
            return self._node(value, (), infinite).value
        uses_spacing = isinstance(value, str) and "h" in formula.names_in(value)
        if uses_spacing and "h" in self._names:
            raise InputError("here h is the grid spacing: rename the parameter or field 'h'")
        return self._node(value, (), infinite, {"h": formula.number(h)}).value

    def has_parameter(self, name: str) -> bool:
        return name in self._parameters

    def rising_pair(self, value: Any, *, infinite: bool = False) -> tuple[float, float]:
        if not is_list(value) or len(value) != 2:
            raise InputError(f"must be [lower, upper], not {shown(value)}")
        lower, upper = (self.number(item, infinite=infinite) for item in value)
        if not lower < upper:
            raise InputError(f"the lower end, {lower:g}, must be below the upper end, {upper:g}")
        return lower, upper

    def counts(self, value: Any, least: int) -> list[int]:
        """One whole number per axis."""
        counts = [self.number(item) for item in per_axis(value, len(self.space), repeat=True)]
        for count in counts:
            if abs(count - round(count)) > 1e-9 or count < least:
                raise InputError(f"must be a whole number, {least} or more, not {count:g}")
        return [round(count) for count in counts]

    def quantity(
        self,
        key: str,
        value: Any,
        variables: Sequence[str],
        *,
        axes: Sequence[Axis] = (),
        usual_name: str = "",
    ) -> Quantity:
        """A number, formula or callable of `variables`; with `axes`, also an array or file."""
        label = self.label(key)
        with at(key):
            if callable(value):
                return Function(label, value, variables)
            if not isinstance(value, dict | Path) and not _dimensions(value):
                return Formula(label, self._node(value, variables, False))
            shape = tuple(axis.nodes for axis in reversed(axes))
            if not axes:
                raise InputError("takes a number or a formula here, not an array or a file")
            if not isinstance(value, dict | Path):
                return Samples(label, np.asarray(value), shape)
            table = {"file": value} if isinstance(value, Path) else value
            table = table_of(table, ("file", "variable"))
            if "file" not in table:
                raise InputError('needs file = "..."')
            variable = str(table["variable"]) if "variable" in table else None
            return Samples(label, self.folder / path_of(table["file"]), shape, variable, usual_name)

    def vector(
        self,
        key: str,
        value: Any,
        variables: Sequence[str],
        axes: Sequence[Axis] = (),
    ) -> tuple[Quantity, ...]:
        """One quantity per axis, from a list or from one callable that returns them all."""
        count = len(self.space)
        with at(key):
            if callable(value):
                return tuple(
                    Function(self.label(key), value, variables, axis, count)
                    for axis in range(count)
                )
            one_line = count == 1 and isinstance(value, np.ndarray) and value.size > 1
            if one_line or _dimensions(value) == count + 1:
                value = list(value.reshape(-1, *value.shape[-count:]))
            components = per_axis(value, count, repeat=False)
        return tuple(
            self.quantity(f"{key}[{name}]", component, variables, axes=axes)
            for name, component in zip(self.space, components, strict=True)
        )

    def label(self, key: str) -> str:
        return f"{self.origin}: {key}" if self.origin else key

    def _node(
        self,
        value: Any,
        variables: Sequence[str],
        infinite: bool,
        extra: dict[str, Node] | None = None,
    ) -> Node:
        extra = extra or {}

        def resolve(name: str) -> Node:
            return self._parameters.get(name) or extra.get(name) or formula.variable(name)

        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        if isinstance(value, str):
            node = formula.parse(value, [*self._names, *extra], resolve)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            too_large = isinstance(value, int) and value.bit_length() > 1000
            node = formula.number(math.nan if too_large else float(value))
        else:
            raise InputError(f"must be a number or a formula in quotes, not {shown(value)}")
        if strangers := sorted(node.variables - set(variables)):
            allowed = f"only on {', '.join(variables)}" if variables else "only on parameters"
            raise InputError(f"cannot depend on {', '.join(strangers)}, {allowed}")
        says_infinite = infinite and math.isinf(node.value) and "inf" in str(value)
        if not node.variables and not math.isfinite(node.value) and not says_infinite:
            raise InputError(f"{shown(value)} is not a finite number")
        return node


def path_of(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"must be the name of a file, not {shown(value)}")
    return Path(os.path.expanduser(str(value).strip()))
