"""The fields at one stage of a step, and the problem's quantities evaluated on them."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.errors import RunError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.fields import blend
from hoc_petsc.scheme.ledger import gains_of


class Unknown(Field):
    """`gains` is the mass that came in on this rank during the step, in each way of gains_of().

    It follows the values in `memory`, so that one pass copies or blends both.
    """

    def __init__(self, piece: Piece):
        size = math.prod(piece.padded_shape)
        self.memory = aligned_zeros([size + len(gains_of(piece.grid))], GHOSTS)
        self.gains = self.memory[size:]
        super().__init__(piece, self.memory[:size].reshape(piece.padded_shape))


class State:
    """In the solution, the clock keeps `sizes` within a factor 2 of each field's largest so far."""

    def __init__(self, piece: Piece, names: Sequence[str]):
        self.sizes = np.zeros(len(names))
        self.fields = [Unknown(piece) for _ in names]
        self.values = {name: field.owned for name, field in zip(names, self.fields, strict=True)}

    def blend(self, start: "State", end: "State", weight: float) -> None:
        """Become (1 - weight) start + weight end. Either may be this state."""
        for number, out in enumerate(self.fields):
            blend(out.memory, start.fields[number].memory, end.fields[number].memory, weight)

    def copy_from(self, other: "State") -> None:
        for out, field in zip(self.fields, other.fields, strict=True):
            out.memory[:] = field.memory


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
        self.variables = quantity.variables
        self.follows_time = "t" in quantity.variables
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
