"""Turns the values in a problem's tables into numbers and quantities."""

import graphlib
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.data.cf import dates
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.request import is_data, is_labelled
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas import parser, tree
from hoc_petsc.formulas.quantities import Formula, Function, Quantity
from hoc_petsc.formulas.tree import Tree
from hoc_petsc.problem.files.catalogue import ROLES, Catalogue
from hoc_petsc.problem.tables import Table, shown

# A number, its units, and their first word.
_WITH_UNITS = re.compile(
    r"([-+]?(?>\d+\.?\d*|\.\d+)(?>[eE][-+]?\d+)?+)\s*(([^\W\d_]\w*|°)[-\w/^*.°⁻ ]{0,30})", re.U
)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def per_axis(value: Any, count: int, *, repeat: bool) -> list[Any]:
    """A list of `count` values. With `repeat`, a single value stands for all of them."""
    if not is_list(value) and (repeat or count == 1):
        return [value] * count
    if not is_list(value) or len(value) != count:
        raise InputError(f"needs a list of {count}, one value per axis, not {shown(value)}")
    return list(value)


def check_name(name: Any, taken: Sequence[str]) -> None:
    if not isinstance(name, str) or parser.names_in(name) != {name}:
        raise InputError("a name has only letters, digits and '_', and starts with a letter")
    if name in (*taken, *parser.KEYWORDS, "inf"):
        raise InputError(f"the name '{name}' is already in use: choose another")


class Scope:
    """The parameters and variables of one problem, which give its formulas their meaning."""

    def __init__(
        self, origin: str, parameters: Table, axes: int, fields: Sequence[str], unit: dates.TimeUnit
    ):
        self.origin, self.unit = origin, unit
        self.space = AXIS_NAMES[:axes]
        self.fields = tuple(fields)
        self._variables = (*self.space, "t", *self.fields)
        self._parameters: dict[str, Tree] = {}
        self._stated = parameters
        uses = {}
        for name, value in parameters.items():
            with at(f"parameters.{name}"):
                check_name(name, self._variables)
            mentioned = parser.names_in(value) if isinstance(value, str) else set()
            uses[name] = sorted(mentioned & parameters.keys())
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"parameters: {' -> '.join(error.args[1])} is a circle") from None
        self._names = [*self._variables, *parameters]
        self._catalogue: Catalogue | None = None
        # Data are placed in the box and the interval, which the other parameters may set.
        self._waiting: Table = {}
        for name in order:
            if is_data(parameters[name]) or self._waiting.keys() & uses[name]:
                self._waiting[name] = parameters[name]
            else:
                self._define(name, parameters[name])

    def take_data(self, catalogue: Catalogue) -> None:
        """From now on, quantities and parameters may be data."""
        self._catalogue = catalogue
        waiting, self._waiting = self._waiting, {}
        for name, value in waiting.items():
            self._define(name, value)

    def _define(self, name: str, value: Any) -> None:
        key = f"parameters.{name}"
        with at(key):
            if self._catalogue and is_data(value):
                node = self._catalogue.parameter(key, value).as_tree()
                _check_node(node, "its data", self._variables, False)
            else:
                span = self.unit.duration_of(value)
                node = self._node(value if span is None else span, self._variables, True)
        self._parameters[name] = node

    def number(self, value: Any, *, infinite: bool = False, h: float | None = None) -> float:
        """A number, or a formula of the parameters and, in a step, the spacing `h`."""
        if h is None:
            return self._node(value, (), infinite).value
        uses_spacing = isinstance(value, str) and "h" in parser.names_in(value)
        if uses_spacing and "h" in self._names:
            raise InputError("here h is the grid spacing: rename the parameter or field 'h'")
        return self._node(value, (), infinite, {"h": tree.number(h)}).value

    def along_a_line(self, value: Any, name: str, places: Array) -> Array:
        """A formula or a callable of one variable of its own, which hides a parameter's name."""
        quantity: Quantity
        if callable(value):
            quantity = Function("", value, [name])
        else:
            quantity = Formula("", self._node(value, [name], False, {name: tree.variable(name)}))
        return np.broadcast_to(quantity.evaluate(**{name: places}), places.shape)

    def has_parameter(self, name: str) -> bool:
        return name in self._parameters

    def has_time_units(self, value: Any) -> bool:
        """Whether it is a date or a duration, or a formula of a parameter that is one."""
        names = parser.names_in(value) & self._stated.keys() if isinstance(value, str) else ()
        is_timed = bool(dates.date_of(value)) or dates.duration_of(value) is not None
        return is_timed or any(self.has_time_units(self._stated[name]) for name in names)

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
        self, key: str, value: Any, variables: Sequence[str], kind: str = "", usual_name: str = ""
    ) -> Quantity:
        """A number, formula, callable, array or file. `kind` is the setting that it is for."""
        label = self.label(key)
        with at(key):
            if callable(value):
                return Function(label, value, variables)
            if not is_data(value):
                node = self._node(value, variables, False)
                if role := ROLES.get(kind):
                    node = tree.with_data(node, lambda data: data.as_tree(role))
                return Formula(label, node)
            assert self._catalogue is not None
            quantity = self._catalogue.quantity(key, label, value, kind, usual_name)
            if isinstance(quantity, Formula):
                _check_node(quantity.node, "its data", variables, False)
            return quantity

    def vector(
        self, key: str, value: Any, variables: Sequence[str], kind: str = ""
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
            if is_labelled(value) and count == 1:
                value = [value]
            elif one_line or (isinstance(value, np.ndarray) and value.ndim == count + 1):
                value = list(value.reshape(-1, *value.shape[-count:]))
            components = per_axis(value, count, repeat=False)
        return tuple(
            self.quantity(f"{key}[{name}]", component, variables, kind)
            for name, component in zip(self.space, components, strict=True)
        )

    def label(self, key: str) -> str:
        return f"{self.origin}: {key}" if self.origin else key

    def _node(
        self,
        value: Any,
        variables: Sequence[str],
        infinite: bool,
        extra: dict[str, Tree] | None = None,
    ) -> Tree:
        extra = extra or {}

        def resolve(name: str) -> Tree:
            if name in self._waiting:
                raise InputError(f"cannot depend on data, as the parameter '{name}' does")
            return extra.get(name) or self._parameters.get(name) or tree.variable(name)

        if (isinstance(value, np.ndarray) or is_labelled(value)) and not value.ndim:
            value = value.item()
        if isinstance(value, str):
            _check_is_a_formula(value, [*self._names, *extra], self.unit)
            node = parser.parse(value, [*self._names, *extra], resolve)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            too_large = isinstance(value, int) and value.bit_length() > 1000
            node = tree.number(math.nan if too_large else float(value))
        else:
            raise InputError(f"must be a number or a formula in quotes, not {shown(value)}")
        _check_node(node, shown(value), variables, infinite and "inf" in str(value))
        return node


def _check_is_a_formula(text: str, names: Sequence[str], unit: dates.TimeUnit) -> None:
    if date := dates.date_within(text):
        raise InputError(
            f"a formula cannot hold the date {date}: give the {unit.word} from time.start. "
            "If it is no date, put spaces around its signs"
        )
    found = _WITH_UNITS.fullmatch(text.strip())
    if found and found[3] not in (
        *names,
        *parser.FUNCTIONS,
        *parser.CONSTANTS,
        *parser.KEYWORDS,
    ):
        number, units = float(found[1]), found[2]
        measure = measure_of(units)
        advice = f"write {number:g} alone, if the rest of the problem is in those units"
        if measure.kind in ("length", "speed", "diffusivity"):
            number *= measure.factor * unit.seconds**measure.per_time
            advice = f"in metres and {unit.word}, write {number:.10g}"
        raise InputError(
            f'{shown(text)} has units, which only times may have, as in "3 h" or "2 days": {advice}'
        )


def _check_node(node: Tree, text: str, variables: Sequence[str], infinite: bool) -> None:
    if strangers := sorted(node.variables - set(variables)):
        allowed = f"only on {', '.join(variables)}" if variables else "only on parameters"
        hint = ""
        if any(each.variables & set(strangers) for each in tree.data_in(node)):
            hint = ": choose one place or frame of its data with 'select' or 'index'"
            hint += ', or time = "last"' * ("t" in strangers)
        raise InputError(f"cannot depend on {', '.join(strangers)}, {allowed}{hint}")
    says_infinite = infinite and math.isinf(node.value)
    if not node.variables and not math.isfinite(node.value) and not says_infinite:
        raise InputError(f"{text} is not a finite number")
