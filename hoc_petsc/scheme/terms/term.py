"""What a term is given, and what it gives. Each method adds nothing until a term overrides it.

A term states expressions, which are compiled into loops with those of the other terms. What must
be done before they can be read, such as evaluating a formula, it adds to the `plan`.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, known, of
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.flow.flow import Flow
from hoc_petsc.scheme.geometry.compact import LinearFlux
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.geometry.gauge import CellGauge
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.ledger import SOURCE
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.storage.storage import Storage

# The limit on the step times the rates that stay explicit, in a step with Newton's method.
# ARS(4,4,3) needs convective eigenvalues below 1.57, and the compact flux has up to twice the rate.
NEWTON_LIMIT = 0.7


@dataclass(frozen=True)
class FieldContext:
    """What a field's terms are made from. While they are, `state` has the initial data.

    `sizes` has a typical size for each field, by its name, and `backgrounds` its even background.
    """

    model: Model
    number: int
    geometry: Geometry
    flow: Flow | None
    gauge: CellGauge
    storage: Storage
    step: CurrentStep
    state: State
    sizes: dict[str, float]
    backgrounds: dict[str, float]

    @property
    def equation(self) -> Equation:
        return self.model.equations[self.number]

    def values(self, state: State) -> Expression:
        return of(state.fields[self.number].data)

    @functools.cached_property
    def background(self) -> Expression:
        return known(self.backgrounds[self.equation.name])

    def excess(self, state: State) -> Expression:
        """Over the background. Fluxes are those of this, so they leave out the background's."""
        return self.values(state) - self.background


class StageState(NamedTuple):
    """The fields at a `part` of the step, or with None held still through all of it.

    A stage overshoots the bounds a little. Formulas such as sqrt(u) are to be given `clipped`.
    """

    part: float | None
    state: State
    clipped: State


class Rates(NamedTuple):
    """The greatest rates on the grid, each for a unit of time. They limit the step.

    The flow crosses whole cells at the rate `crossing`, and empties a half cell at `emptying`.
    Newton's method can take `stiff_crossing` and `stiff_reacting` off those rates. The last two
    have a value for each axis.
    """

    crossing: Array | float = 0.0
    emptying: Array | float = 0.0
    reacting: Array | float = 0.0
    stiff_crossing: Array | float = 0.0
    stiff_reacting: Array | float = 0.0
    crossing_by_axis: Array | float = 0.0
    diffusing: Array | float = 0.0


class Term(ABC):
    """All but a FluxTerm's methods for an edge are collective."""

    # Whether the field stays within the range of its data, as far as this term goes, or else
    # bounds.py looks at the term for itself. If neither, only stated bounds and a sign are kept.
    keeps_range = False
    # Whether measure() always gives the same, apart from the `slopes` that it is given.
    has_constant_rates = True
    # Whether a step that is implicit at all must use Newton's method.
    needs_newton = False
    # Whether it is linear in the fields, but for a constant, if the formulas that it takes are.
    is_linear = False

    def __init__(self, context: FieldContext):
        self.context = context

    @staticmethod
    @abstractmethod
    def is_in(model: Model, equation: Equation) -> bool: ...

    @classmethod
    def made(cls, context: FieldContext) -> Sequence["Term"]:
        """There are several where each needs its own entry in the budget."""
        return [cls(context)]

    def measure(self, time: float, state: State, slopes: Array) -> Sequence[float] | Array:
        """What rates() needs of this rank. `slopes` are a RateMeter's, for all the fields."""
        return ()

    def rates(self, measured: Array) -> Rates:
        """From the greatest over all ranks of each number that measure() gave."""
        return Rates()

    def prepare(self, measured: Array) -> None:
        """For steps that are taken with these numbers."""
        return

    def begin(self, plan: Plan, start: StageState, *, is_implicit: bool) -> None:
        """Work out what it holds fixed through a step, which may be one with Newton's method."""
        return

    def arrive(self, amounts: Array, gains: Array, time: float) -> None:
        """Add what comes all at once at this time, to the amounts and to the gains."""
        return

    def feeds(self) -> Expression:
        """Not 0 where it may change fields that are at their backgrounds, other than by a side."""
        return ZERO

    def warnings(self) -> Warnings:
        return ()


class NodeTerm(Term):
    """A rate of change at each node. Its mass goes to one `entry` of the budget.

    One that `drains` takes no more than is there. What it then fails to take is also withheld
    from its `partners`, the fields that it reacts with.
    """

    entry = SOURCE
    follows_fields = drains = True
    partners: frozenset[str] = frozenset()
    # Whether it has slope(), and whether it must take the same water as the flow does.
    can_be_implicit = follows_flow = False

    @abstractmethod
    def rate(self, plan: Plan, stage: StageState) -> Expression: ...

    def feeds(self) -> Expression:
        return ONE

    def slope(self, plan: Plan, stage: StageState, name: str) -> Expression:
        """Of the rate, with respect to its own field or a partner."""
        return ZERO

    def gathering(self) -> Expression:
        """The rate at which it adds water to each cell, over the cell's volume."""
        return ZERO


class FluxTerm(Term):
    """A flux through the faces of some `axes`, times their areas. Only the sides gain or lose.

    The high-order flux is the sum of the next four methods' parts. Whether one is None must be
    the same on every rank, though an expression may be ZERO on some.
    """

    keeps_range = True
    axes: Sequence[int] = ()
    # Those on which it has a conductance or an exchange, and so can be implicit.
    stiff_axes: Sequence[int] = ()
    # Those on which it has a nodal_flux().
    nodal_axes: Sequence[int] = ()
    # By how much an implicit step must overdo its conductance.
    strength = 1.0

    def linear_flux(self, axis: int) -> LinearFlux | None:
        """A part that the engine can assemble as matrices."""
        return None

    def nodal_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        """A part that is known at the nodes, and is to be interpolated to the faces."""
        return ZERO

    def face_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        """A part that is taken as it is, on each open face."""
        return ZERO

    def amend(self, plan: Plan, fluxes: Sequence[Expression], stage: StageState) -> None:
        """Add a part that touches only a few faces, once the rest is in `fluxes`."""
        return

    def low_order_flux(self, plan: Plan, axis: int, stage: StageState) -> Expression:
        """On open faces, one that keeps the range. It leaves out the conductance's."""
        return ZERO

    def side_flux(self, plan: Plan, edge: Edge, stage: StageState) -> Expression:
        """Through a side's own faces, along the axis, at either order."""
        return ZERO

    def bound_side_fluxes(self, plan: Plan, means: Sequence[Expression]) -> None:
        """Make the high-order step's mean side fluxes ones that bounded values could give."""
        return

    def speed(self, axis: int) -> Expression:
        """At the nodes, the most flux that a unit of the field makes in being carried."""
        return ZERO

    def conductance(self, axis: int) -> Expression:
        """The low-order flux for each unit by which a face's nodes differ."""
        return ZERO

    def stiff_flow(self, axis: int) -> Expression:
        """The part of the flow through each face, the sides' too, that is implicit and upwind."""
        return ZERO

    def exchange(self, axis: int) -> Expression:
        """At a side's nodes, how fast the flux that enters falls as the field rises."""
        return ZERO

    def stiff_version(self, axis: int) -> tuple[float, ...]:
        """It changes whenever those two do, so that a matrix made from them is made again."""
        return ()
