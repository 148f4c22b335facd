"""What a scheme offers the time loop."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from hoc_petsc.arrays import Array
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.state import Faults, State


class Gauge(Protocol):
    """Measures one field on this rank, over the fluid. `bounds` are those that are enforced."""

    @property
    def bounds(self) -> Bounds: ...

    @property
    def clamped(self) -> float:
        """The mass that clamping moved in the last step."""

    def measure(self, values: Array) -> tuple[float, float, float]:
        """The minimum, the maximum and the inner mass, which leaves out Dirichlet nodes."""

    def given_masses(self, values: Array) -> Array:
        """The rest of the mass, that of the Dirichlet nodes, by side in the order of GAINS."""


class Scheme(ABC):
    """Holds the solution, `state`, and advances it. Methods are collective.

    Rates are whatever sets the step, such as speeds. Each rank measures its own, and the other
    methods get their maxima over all ranks.
    """

    name: str
    state: State
    faults: Faults
    gauges: Sequence[Gauge]
    rates_are_constant: bool
    # Which of this rank's nodes are fluid, if not all are. The state is zero at the others.
    fluid: Array | None = None

    @abstractmethod
    def measure_rates(self, time: float) -> Array: ...

    @abstractmethod
    def largest_step(self, rates: Array) -> float:
        """The largest step that is stable and keeps the bounds."""

    @abstractmethod
    def complaints(self, step: float, rates: Array) -> Iterator[tuple[str, str]]:
        """A topic and a warning for each condition that a step breaks."""

    @abstractmethod
    def set_step(self, step: float, rates: Array) -> None: ...

    @abstractmethod
    def advance(self, start: float, end: float) -> None:
        """One step. Afterwards each field's `gains` are those of this step."""

    def record(self) -> dict[str, Any]:
        """What a restart needs besides the fields, fit for JSON."""
        return {}

    def restore(self, record: dict[str, Any]) -> None:  # noqa: B027 - a scheme may keep nothing
        """Go on from record(), with the fields already in the state."""

    @abstractmethod
    def close(self) -> None: ...
