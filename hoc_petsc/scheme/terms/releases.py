"""What acts on single nodes: the source, releases, and the advective form's divergence."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Plan, arrays_of
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import ZERO, Expression, of
from hoc_petsc.problem.model import Equation, Release
from hoc_petsc.scheme.coefficient import (
    SIMPSON,
    SNAPSHOTS,
    Moment,
    Sampled,
    Snapshots,
    value_at,
)
from hoc_petsc.scheme.flow.flow import Flow
from hoc_petsc.scheme.geometry.geometry import Cells, sample
from hoc_petsc.scheme.geometry.places import (
    local_index,
    nearest_fluid_node,
    share_among_nodes,
    spread_along,
)
from hoc_petsc.scheme.ledger import DIVERGENCE, RELEASES, SOURCE
from hoc_petsc.scheme.state import Sampler, State, Unknown
from hoc_petsc.scheme.terms.general_flux import Transport


class LocalTerm(ABC):
    """`gain` is its place in the budget. One that `drains` takes no more than is there.

    `excess` holds its mean in the high-order step, and then that less what the low-order step
    applied. It is 0 for a term that is the same in both.
    """

    gain: int

    def __init__(self, cells: Cells, *, follows_state: bool, drains: bool):
        self.follows_state, self.drains = follows_state, drains
        self.excess = of(np.zeros(cells.piece.shape)) if follows_state or drains else ZERO

    @abstractmethod
    def during(self, plan: Plan, part: float | None, state: State) -> Expression:
        """Its rate at a part of the step, or with None its mean with the state held still."""


class Source(LocalTerm):
    gain = SOURCE

    def __init__(self, cells: Cells, equation: Equation, moment: Moment, state: State):
        with cells.engine.team.together():
            self._values = Sampled(equation.source, cells.points, cells.wet, moment, state)
        reacts = self._values.follows_state
        # Bounds that were not stated have been checked against a source that is given outright.
        super().__init__(cells, follows_state=reacts, drains=reacts or equation.bounds is not None)

    def during(self, plan: Plan, part: float | None, state: State) -> Expression:
        return self._values.during(plan, part, state)


class Divergence(LocalTerm):
    """u div c, which turns div(c u) into c . grad u."""

    gain = DIVERGENCE

    def __init__(self, cells: Cells, number: int, flow: Flow):
        super().__init__(cells, follows_state=True, drains=False)
        self._cells, self._number, self._flow = cells, number, flow

    def during(self, plan: Plan, part: float | None, state: State) -> Expression:
        values = of(state.fields[self._number].data)
        return -values * self._cells.net(self._flow.during(part).faces)


class Outlets:
    """Where each of some releases goes: this rank's nodes, and their rise for a unit of mass."""

    def __init__(self, cells: Cells, releases: Sequence[Release], transport: Transport):
        volumes = arrays_of(cells.piece, [cells.volume])[0]
        places, self._owners, rises = [], [], []
        self.shares = np.zeros(len(releases))
        for number, release in enumerate(releases):
            shares = share_among_nodes(cells.engine, volumes > 0, release.place)
            if not shares:
                nearest = nearest_fluid_node(cells.engine, volumes > 0, release.place)
                raise InputError(
                    f"{release.label}: the release at {_shown(release.place)} is on land or on a "
                    f"Dirichlet side. The nearest fluid node is at {_shown(nearest)}"
                )
            for axis in transport.main_axes(max(shares, key=shares.__getitem__)):
                shares = spread_along(cells.engine, volumes > 0, shares, axis)
            for node, share in shares.items():
                if index := local_index(cells.piece, node):
                    places.append(np.ravel_multi_index(index, cells.piece.shape))
                    self._owners.append(number)
                    rises.append(share / volumes[index])
                    self.shares[number] += share
        nodes, self._places = np.unique(np.array(places, int), return_inverse=True)
        self.nodes, self._rises = np.unravel_index(nodes, cells.piece.shape), np.array(rises)

    def rises(self, masses: Array) -> Array:
        """At `nodes`, for so much mass from each release."""
        return np.bincount(self._places, self._rises * masses[self._owners], len(self.nodes[0]))


def _shown(place: Sequence[float]) -> str:
    return "[" + ", ".join(f"{position:.8g}" for position in place) + "]"


class Discharges(LocalTerm):
    """The releases that have a rate."""

    gain = RELEASES

    def __init__(self, cells: Cells, equation: Equation, moment: Moment, transport: Transport):
        super().__init__(cells, follows_state=False, drains=equation.bounds is not None)
        releases = [release for release in equation.releases if release.rate]
        rates = [release.rate for release in releases if release.rate]
        self._outlets = Outlets(cells, releases, transport)
        with cells.engine.team.together():
            first = [sample(rate, {}, np.array(True), t=moment.start).item() for rate in rates]
        self._snapshots = np.tile(first, (len(SNAPSHOTS), 1))
        self._samplers = [
            (number, Sampler(rate, {}, moment.faults))
            for number, rate in enumerate(rates)
            if "t" in rate.variables
        ]
        self._values = np.zeros(cells.piece.shape)
        self._values[self._outlets.nodes] = self._outlets.rises(self._snapshots[0])
        if self._samplers:
            Snapshots(
                moment, self._write, lambda: np.copyto(self._snapshots[0], self._snapshots[-1])
            )

    def _write(self, slot: int, time: float) -> None:
        for number, sampler in self._samplers:
            self._snapshots[slot, number] = sampler(time).item()

    def during(self, plan: Plan, part: float | None, state: State) -> Expression:
        weights, outlets = np.array(SIMPSON if part is None else value_at(part)), self._outlets

        def write() -> None:
            self._values[outlets.nodes] = outlets.rises(weights @ self._snapshots)

        if self._samplers:
            plan.append(write)
        return of(self._values)


class Spills:
    """The releases that come all at once."""

    def __init__(self, cells: Cells, equation: Equation, transport: Transport):
        self._releases = [release for release in equation.releases if not release.rate]
        self._outlets = Outlets(cells, self._releases, transport) if self._releases else None

    def add(self, field: Unknown, time: float) -> None:
        if self._outlets:
            masses = np.array([each.mass * (each.time == time) for each in self._releases])
            field.owned[self._outlets.nodes] += self._outlets.rises(masses)
            field.gains[RELEASES] += masses @ self._outlets.shares
