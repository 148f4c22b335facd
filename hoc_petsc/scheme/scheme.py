"""What a scheme offers the time loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.expressions import Expression
from hoc_petsc.problem.model import Bounds
from hoc_petsc.scheme.state import Faults, State
from hoc_petsc.scheme.variance import VarianceSums

# A topic and its message. Each topic is said once in a run.
Warnings = Iterable[tuple[str, str]]


class LocalErrors(NamedTuple):
    """Of one step. Each has an array for each field, at this rank's nodes, that may be overwritten.

    `truncation` is the error of a second-order step, so it falls as the cube of the step.
    `limiting` is an error of lower order, which a limiter or a switch makes. It may be empty.
    """

    truncation: Sequence[Array]
    limiting: Sequence[Array] = ()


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

    Rates are whatever sets the step, such as speeds, in an array of any shape. Each rank measures
    its own, and the other methods get their maxima over all ranks.
    """

    name: str
    # Why the run takes this scheme, as a clause.
    reason = ""
    state: State
    faults: Faults
    gauges: Sequence[Gauge]
    rates_are_constant: bool
    # Whether set_step() needs the rates of the moment even when the user has fixed the step.
    needs_fresh_rates = False
    # Which of this rank's nodes are fluid, if not all are. The state is zero at the others.
    fluid: Array | None = None
    # A limit on the automatic step that does not depend on the rates.
    ceiling = math.inf
    # Of the step as it was last set.
    order_in_time: float = 2
    # Whether a state that the step leaves unchanged is steady whatever the step's length.
    keeps_steady_states = False
    # Where the error sets the step. An estimate costs one or two steps.
    steps_between_estimates = 4
    # Whether the step as it was last set has a solve that may not converge.
    may_fail = False
    # While it is set, each step shows it the result that it would have without its limiter.
    on_unlimited: Callable[[State], None] | None = None
    # So many steps, times the root of their number, lie between two that do. It follows the cost.
    mixing_interval = 1

    @abstractmethod
    def measure_rates(self, time: float) -> Array:
        """This rank's rates for the present state. It may use the engine's work array."""

    @abstractmethod
    def largest_step(self, rates: Array) -> float:
        """The largest step that is stable and keeps the bounds. It may be infinite."""

    def newton_step(self, rates: Array) -> float:
        """The same for a much dearer kind of step, if there is one that may be worth its cost."""
        return 0.0

    @abstractmethod
    def courant_numbers(self, step: float, rates: Array) -> Array:
        """The cells that a front crosses in a step, indexed [field, axis]."""

    @abstractmethod
    def explain_limit(self, rates: Array) -> tuple[str, str]:
        """What sets the lesser of largest_step() and `ceiling`, and what would lengthen it.

        They complete "the step is limited by ..." and "it would help to ...".
        """

    @abstractmethod
    def complaints(self, step: float, rates: Array) -> Warnings:
        """Each condition that a step breaks. Topics "stability" and "bounds" mean a long step."""

    def setup_warnings(self) -> Warnings:
        """What may be wrong with the problem as this scheme sees it, the same on every rank."""
        return ()

    def solution_warnings(self, time: float, rates: Array) -> Warnings:
        """What looks wrong with the state, at a frame or at the end, the same on every rank."""
        return ()

    @abstractmethod
    def set_step(self, step: float, rates: Array) -> None:
        """Prepare for steps of this length. It is called again whenever the rates are new."""

    @abstractmethod
    def advance(self, start: float, end: float) -> None:
        """One step. Afterwards each field's `gains` are those of this step.

        Steps are tried and retaken, so the result may depend only on the state, on these times
        and on what set_step() was given. Where data jump at `start` or `end`, that time comes
        moved into the step by a hair. So take the step's length from set_step(), and evaluate
        data only at times from `start` to `end`.
        """

    def failure(self) -> str:
        """What failed in the last step, and where, if it left no answer. All ranks agree."""
        return ""

    def arrive(self, time: float) -> None:  # noqa: B027 - a scheme may take no releases
        """Add the masses released at this time, to the fields and to the last step's gains.

        It is called once, after the step that lands there is known to stand.
        """

    @abstractmethod
    def advance_with_estimate(self, start: float, end: float, before: State) -> LocalErrors:
        """As advance(), with the same result. `before` is a copy of the state."""

    def settle(self, check_signals: Callable[[], None]) -> tuple[int, Array]:
        """Go to the steady state, with the gains as rates.

        Returns the number of iterations, and how fast the limiting removes each field's variance
        on this rank.
        """
        raise NotImplementedError

    def volumes(self, field: int) -> Array:
        """What each of this rank's values is multiplied by in a field's mass, at present.

        It is not asked of a scheme that takes only plain boxes without a capacity or land.
        """
        raise NotImplementedError

    def amounts(self) -> Sequence[Array]:
        """What a unit of volume holds of each field at present. They are always the same arrays."""
        return [field.data for field in self.state.fields]

    @abstractmethod
    def masses(self, field: int) -> Expression:
        """The mass at each of this rank's nodes, for a loop that runs after amounts()."""

    @abstractmethod
    def variance_sums(self) -> list[VarianceSums]:
        """One for each field. It is asked once."""

    def record(self) -> dict[str, Any]:
        """What a restart needs besides the fields, fit for JSON and the same on every rank."""
        return {}

    def restore(self, record: dict[str, Any]) -> None:  # noqa: B027 - a scheme may keep nothing
        """Go on from record(), with the fields already in the state."""

    @abstractmethod
    def close(self) -> None: ...
