"""The fields at one stage of a step, and the problem's quantities evaluated on them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.fields import blend
from hoc_petsc.problem.quantities import Quantity


class Unknown(Field):
    """`inflow` is the mass that sources and boundaries have added on this rank during the step."""

    inflow = 0.0


class State:
    def __init__(self, piece: Piece, names: Sequence[str]):
        self.fields = [Unknown(piece) for _ in names]
        self.values = {name: field.owned for name, field in zip(names, self.fields, strict=True)}

    def blend(self, start: "State", end: "State", weight: float) -> None:
        """Become (1 - weight) start + weight end. Either may be this state."""
        for out, first, second in zip(self.fields, start.fields, end.fields, strict=True):
            blend(out.flat, first.flat, second.flat, weight)
            out.inflow = first.inflow + weight * (second.inflow - first.inflow)

    def copy_from(self, other: "State") -> None:
        for out, field in zip(self.fields, other.fields, strict=True):
            np.copyto(out.flat, field.flat)


class Faults:
    """Holds a rank's first error until the ranks next meet: raising it alone would hang them."""

    def __init__(self) -> None:
        self.first: Exception | None = None

    def record(self, error: Exception) -> None:
        self.first = self.first or error


class Sampler:
    """Evaluates a quantity at fixed points, for any time and state."""

    def __init__(self, quantity: Quantity, coordinates: Mapping[str, Array], faults: Faults):
        self.steady = quantity.variables <= coordinates.keys()
        self._quantity = quantity
        self._coordinates = coordinates
        self._faults = faults
        self._uses_fields = bool(quantity.variables - {*coordinates, "t"})
        self._time = np.zeros(())
        self._bound: dict[State | None, Callable[[], Array]] = {}

    def __call__(self, time: float, state: State | None = None) -> Array:
        """An array that broadcasts against the points, valid until the next call."""
        state = state if self._uses_fields else None
        if state not in self._bound:
            changing = {"t": self._time, **(state.values if state else {})}
            self._bound[state] = self._quantity.bind(self._coordinates, changing)
        self._time[()] = time
        try:
            return self._bound[state]()
        except RunError as error:
            self._faults.record(error)
            return np.zeros(())
