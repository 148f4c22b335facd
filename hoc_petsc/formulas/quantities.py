"""Anything that a problem gives as a function of position, time and the fields."""

from __future__ import annotations

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError, RunError, suggest
from hoc_petsc.formulas.evaluation import Program
from hoc_petsc.formulas.tree import Tree, data_in, is_linear_between_frames, number

Inputs = Mapping[str, Array]


class DataError(RunError):
    """A data file that was sound at the start could not be read when the run came to it."""


def around(times: Array, start: float, end: float) -> slice:
    """From the last of some rising times by `start` to the first from `end` on."""
    first = max(int(np.searchsorted(times, start, "right")) - 1, 0)
    return slice(first, max(int(np.searchsorted(times, end)), first) + 1)


class Quantity(ABC):
    """`label` names the file and key that gave it; `variables` are the names it depends on."""

    label: str
    variables: frozenset[str]
    # Whether it is Python, of which nothing can be known but by calling it.
    is_callable = False

    @abstractmethod
    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        """A function that evaluates it on the current contents of the `changing` arrays.

        The result broadcasts against the inputs, and may be reused by the next call.
        """

    @abstractmethod
    def signature(self, probes: Inputs) -> str | list[float]:
        """What a checkpoint keeps to recognise it: a digest, or its values at the probes."""

    @property
    def constant(self) -> float:
        """Its value if it is just a number, and else NaN."""
        return math.nan

    @property
    def is_zero(self) -> bool:
        return self.constant == 0

    @property
    def data(self) -> list[Any]:
        """The files and arrays that it holds, as data/sampling offers them."""
        return []

    @property
    def has_data(self) -> bool:
        return bool(self.data)

    @property
    def linear_between_frames(self) -> bool:
        """Whether it is linear in t from each of its frames to the next, as a steady one is."""
        return "t" not in self.variables

    def frame_times(self, start: float, end: float) -> Array:
        """The times of its data's frames, from the last by `start` to the first from `end` on."""
        return np.empty(0)

    def evaluate(self, /, **inputs: Any) -> Array:
        arrays = {name: np.asarray(value, float) for name, value in inputs.items()}
        with np.errstate(all="ignore"):
            return self.bind(arrays, {})()


class Formula(Quantity):
    def __init__(self, label: str, node: Tree):
        self.label = label
        self.node = node
        self.variables = node.variables

    @classmethod
    def zero(cls, label: str) -> Formula:
        return cls(label, number(0.0))

    @property
    def constant(self) -> float:
        return self.node.value

    @functools.cached_property
    def data(self) -> list[Any]:
        return [node.data for node in data_in(self.node)]

    @property
    def linear_between_frames(self) -> bool:
        return is_linear_between_frames(self.node)

    def frame_times(self, start: float, end: float) -> Array:
        each = [data.frame_times(start, end) for data in self.data]
        times = np.unique(np.concatenate([np.empty(0), *each]))
        return times[around(times, start, end)]

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        if not self.data:
            return Program(self.node, fixed, changing).run
        # No file is read before the first call, which sets t and is ready for errors.
        program = functools.cache(lambda: Program(self.node, fixed, changing))
        return lambda: program().run()

    def signature(self, probes: Inputs) -> str:
        return self.node.digest


class Function(Quantity):
    """A Python callable. The names of its arguments say what it depends on.

    If it names none of `allowed`, as a ufunc does not, it gets them in that order. With
    `component`, it returns that many `components`, one per axis, and this quantity is one of them.
    """

    is_callable = True

    def __init__(
        self,
        label: str,
        call: Callable[..., Any],
        allowed: Sequence[str],
        component: int | None = None,
        components: int = 1,
    ):
        self.label = label
        self._call = call
        self._component = component
        self._components = components
        self._positional, self._keywords = _arguments(call, allowed)
        self.variables = frozenset([*self._positional, *self._keywords])

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        inputs = {**fixed, **changing}
        shape = np.broadcast_shapes(*(array.shape for array in inputs.values()))
        views = {name: np.broadcast_to(inputs[name], shape) for name in self.variables}

        def argument(name: str) -> Any:
            return views[name] if inputs[name].ndim else float(inputs[name])

        def evaluate() -> Array:
            try:
                result = self._call(
                    *map(argument, self._positional),
                    **{name: argument(name) for name in self._keywords},
                )
                if self._component is not None and not self._is_bare(result, shape):
                    result = result[self._component]
                if result is None or np.iscomplexobj(result):
                    raise TypeError("it must return real numbers")
                return np.broadcast_to(np.asarray(result, float), shape)
            except Exception as error:
                raise RunError(f"{self.label} raised {type(error).__name__}: {error}") from error

        if "t" in inputs and inputs["t"].ndim and "t" in self.variables:
            return lambda: self._time_by_time(inputs, shape)
        return evaluate

    def _is_bare(self, result: Any, shape: tuple[int, ...]) -> bool:
        """With one axis, the only component may come by itself, or in a sequence of one."""
        if self._components > 1:
            return False
        if isinstance(result, list | tuple):
            return len(result) != 1
        return bool(np.ndim(result) <= len(shape))

    def _time_by_time(self, inputs: Inputs, shape: tuple[int, ...]) -> Array:
        """Callables get t as one number, so that `if t < 1` and math.cos(t) work."""
        times = np.broadcast_to(inputs["t"], shape).ravel()
        flat = {name: np.broadcast_to(array, shape).ravel() for name, array in inputs.items()}
        order = np.argsort(times, kind="stable")
        result = np.empty(times.size)
        for group in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            points = {name: array[group] for name, array in flat.items()}
            result[group] = self.evaluate(**points | {"t": times[group[0]]})
        return result.reshape(shape)

    def signature(self, probes: Inputs) -> list[float]:
        return np.nan_to_num(self.evaluate(**probes)).ravel().tolist()


class Combination(Quantity):
    """A NumPy function of other quantities, with the first one's label."""

    def __init__(self, combine: Callable[..., Array], *parts: Quantity):
        self._combine, self._parts, self.label = combine, parts, parts[0].label
        self.variables = frozenset().union(*(part.variables for part in parts))

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        bound = [part.bind(fixed, changing) for part in self._parts]
        return lambda: self._combine(*(each() for each in bound))

    def signature(self, probes: Inputs) -> list[float]:
        return np.nan_to_num(self.evaluate(**probes)).ravel().tolist()


def _arguments(call: Callable[..., Any], allowed: Sequence[str]) -> tuple[list[str], list[str]]:
    """The variables that a callable takes by position, and by keyword."""
    if isinstance(call, np.ufunc):
        return list(allowed[: call.nin]), []
    try:
        parameters = list(inspect.signature(call).parameters.values())
    except ValueError:
        raise InputError("its arguments cannot be read: wrap it in a lambda") from None
    if any(each.kind == each.VAR_POSITIONAL for each in parameters):
        raise InputError(f"name its arguments, from {', '.join(allowed)}, instead of using *args")
    parameters = [each for each in parameters if each.kind != each.VAR_KEYWORD]
    required = [each.name for each in parameters if each.default is each.empty]
    known = [each for each in parameters if each.name in allowed]
    if not known and len(required) <= len(allowed):
        return list(allowed[: len(required)]), []
    for name in required:
        if name not in allowed:
            raise InputError(f"unknown argument '{name}'; {suggest(name, allowed)}")
    positional = [each.name for each in known if each.kind == each.POSITIONAL_ONLY]
    return positional, [each.name for each in known if each.name not in positional]
