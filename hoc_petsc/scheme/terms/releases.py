"""Mass that is let go at points: at a rate, or all at once."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Maxima, arrays_of
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import Expression, of, where
from hoc_petsc.problem.model import Equation, Model, Release
from hoc_petsc.scheme.coefficient import SNAPSHOTS, Snapshots, value_at
from hoc_petsc.scheme.data import sample
from hoc_petsc.scheme.geometry.places import (
    Node,
    local_index,
    nearest_fluid_node,
    share_among_nodes,
    shown_place,
    spread_along,
)
from hoc_petsc.scheme.ledger import RELEASES
from hoc_petsc.scheme.state import Sampler
from hoc_petsc.scheme.terms.term import FieldContext, NodeTerm, StageState, Term


def _main_axes(context: FieldContext, node: Node) -> list[int]:
    """Those along which the field is mostly carried through a node, at some time.

    At a well there are none: the water comes from all sides, or goes to all.
    """
    geometry, flow = context.geometry, context.flow
    if not flow:
        return [axis for axis, each in enumerate(context.equation.flux) if not each.is_zero]
    if not flow.steady:
        # A model's layers may be few, and an aquitard may lie between them.
        return flow.axes[:2] if context.equation.carried else flow.axes
    rates = np.zeros(len(geometry.axes))
    if index := local_index(geometry.piece, node):
        region = {axis: range(index[2 - axis], index[2 - axis] + 1) for axis in geometry.axes}
        speeds = [
            geometry.inverse_volume(axis) * where(above * above.shifted(axis, -1) < 0, 0, abs(mean))
            for axis, (above, mean) in enumerate(
                zip(flow.at(0).faces, flow.at(0).nodes, strict=True)
            )
        ]
        rates = Maxima(geometry.piece, speeds, region)()
    squares = geometry.engine.team.maximum(rates) ** 2
    return [axis for axis in geometry.axes if squares[axis] > squares.max() / 2]


class _Outlets:
    """Where each of some releases goes: this rank's nodes, and their rise for a unit of mass.

    That leaves out the cells' filling.
    """

    def __init__(self, context: FieldContext, releases: Sequence[Release]):
        engine, piece = context.geometry.engine, context.geometry.piece
        volumes = arrays_of(piece, [context.geometry.volume * context.geometry.filling.inverse])[0]
        places, self._owners, rises, is_free = [], [], [], volumes > 0
        self.shares = np.zeros(len(releases))
        for number, release in enumerate(releases):
            shares = share_among_nodes(engine, is_free, release.place)
            if not shares:
                nearest = nearest_fluid_node(engine, is_free, release.place)
                raise InputError(
                    f"{release.label}: the release at {shown_place(release.place)} is on land or "
                    f"on a Dirichlet side. The nearest fluid node is at {shown_place(nearest)}"
                )
            for axis in _main_axes(context, max(shares, key=shares.__getitem__)):
                shares = spread_along(engine, is_free, shares, axis)
            for node, share in shares.items():
                if index := local_index(piece, node):
                    places.append(np.ravel_multi_index(index, piece.shape))
                    self._owners.append(number)
                    rises.append(share / volumes[index])
                    self.shares[number] += share
        nodes, self._places = np.unique(np.array(places, int), return_inverse=True)
        self.nodes, self._rises = np.unravel_index(nodes, piece.shape), np.array(rises)

    def rises(self, masses: Array) -> Array:
        """At `nodes`, for so much mass from each release."""
        return np.bincount(self._places, self._rises * masses[self._owners], len(self.nodes[0]))


class Discharges(NodeTerm):
    """The releases that have a rate."""

    entry = RELEASES
    keeps_range, is_linear, follows_fields = True, True, False

    def __init__(self, context: FieldContext):
        super().__init__(context)
        step, releases = context.step, [each for each in context.equation.releases if each.rate]
        self.drains = context.equation.bounds is not None
        rates = [release.rate for release in releases if release.rate]
        self._outlets = _Outlets(context, releases)
        with context.geometry.engine.team.together():
            first = [sample(rate, {}, np.array(True), t=step.start).item() for rate in rates]
        self._snapshots = snapshots = np.tile(first, (len(SNAPSHOTS), 1))
        samplers = enumerate(Sampler(rate, {}, step.faults) for rate in rates)
        self._samplers = [(number, each) for number, each in samplers if each.follows_time]
        self._values = np.zeros(context.geometry.piece.shape)
        self._values[self._outlets.nodes] = self._outlets.rises(snapshots[0])
        if self._samplers:
            Snapshots(step, self._write, lambda: np.copyto(snapshots[0], snapshots[-1]))

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return any(release.rate for release in equation.releases)

    def _write(self, slot: int, time: float) -> None:
        for number, sampler in self._samplers:
            self._snapshots[slot, number] = sampler(time).item()

    def feeds(self) -> Expression:
        nodes = np.zeros(self._values.shape)
        nodes[self._outlets.nodes] = 1
        return of(nodes)

    def rate(self, plan: Plan, stage: StageState) -> Expression:
        weights, outlets = np.array(value_at(stage.part)), self._outlets

        def write() -> None:
            self._values[outlets.nodes] = outlets.rises(weights @ self._snapshots)

        if self._samplers:
            plan.call(write)
        return of(self._values) / self.context.geometry.filling.at(stage.part)


class Spills(Term):
    """The releases that come all at once."""

    keeps_range = is_linear = True

    def __init__(self, context: FieldContext):
        super().__init__(context)
        self._releases = [release for release in context.equation.releases if not release.rate]
        self._outlets = _Outlets(context, self._releases)

    @staticmethod
    def is_in(model: Model, equation: Equation) -> bool:
        return not all(release.rate for release in equation.releases)

    def arrive(self, amounts: Array, gains: Array, time: float) -> None:
        masses = np.array([each.mass * (each.time == time) for each in self._releases])
        rises, geometry = self._outlets.rises(masses), self.context.geometry
        if geometry.filling.changes:
            rises = (
                rises / arrays_of(geometry.piece, [geometry.filling.end])[0][self._outlets.nodes]
            )
        amounts[self._outlets.nodes] += rises
        gains[RELEASES] += masses @ self._outlets.shares
