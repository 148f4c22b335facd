"""The convective flux of one field, in each of the forms that a step needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Maxima, Plan, Region, add_loop, arrays_of
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, minimum, of, where
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.coefficient import Moment, Sampled
from hoc_petsc.scheme.flow.flow import Flow
from hoc_petsc.scheme.geometry.compact import CompactFlux
from hoc_petsc.scheme.geometry.geometry import Cells, Edge
from hoc_petsc.scheme.geometry.places import Node, local_index
from hoc_petsc.scheme.state import State
from hoc_petsc.scheme.terms.damping import Damping
from hoc_petsc.scheme.terms.diffusion import Conduction

# The states between a face's two at which the flux is sampled.
_SAMPLED_PARTS = 0.0, 0.25, 0.5, 0.75, 1.0


class Transport(ABC):
    """`axes` are those with any flux. States have filled ghosts. A `part` of None is the mean."""

    def __init__(self, cells: Cells, number: int, compact: dict[int, CompactFlux]):
        self._cells, self._number, self._compact = cells, number, compact
        self.axes = list(compact)

    def _values(self, state: State) -> Expression:
        return of(state.fields[self._number].data)

    @abstractmethod
    def add_compact(
        self, plan: Plan, out: Sequence[Expression], part: float, state: State, seen: State
    ) -> None:
        """Write the high-order fluxes, diffusion included. Formulas get the state as `seen`."""

    @abstractmethod
    def upwind(self, plan: Plan, state: State) -> Sequence[Expression]:
        """A flux that keeps the range, on open faces and on the lower ghost's."""

    @abstractmethod
    def main_axes(self, node: Node) -> list[int]:
        """Those along which the field is mostly carried at a node, at some time. Collective."""

    @abstractmethod
    def speed(self, axis: int) -> Expression:
        """At the nodes, the most flux that a unit of the field makes during the step."""

    @abstractmethod
    def across(
        self, plan: Plan, edge: Edge, part: float | None, state: State, outside: Expression | None
    ) -> Expression:
        """The flux through a side, given the value outside it, or with None the node's own."""


class Carried(Transport):
    """F = c u, or with no flow nothing but diffusion."""

    def __init__(
        self,
        cells: Cells,
        number: int,
        order: int,
        conductions: list[Conduction],
        flow: Flow | None,
    ):
        self._flow = flow
        self._dampings = {axis: Damping(cells, axis) for axis in (flow.axes if flow else ())}
        compact = {}
        for axis, conduction in enumerate(conductions):
            moves = flow is not None and axis in flow.axes
            carrier = flow.during(0).nodes[axis] if flow and moves and flow.steady else None
            if moves or conduction.exists:
                convects = moves and carrier is None
                compact[axis] = CompactFlux(
                    cells, axis, order, conduction, carrier=carrier, convects=convects
                )
        super().__init__(cells, number, compact)

    def add_compact(
        self, plan: Plan, out: Sequence[Expression], part: float, state: State, seen: State
    ) -> None:
        values, speeds = self._values(state), self._flow and self._flow.during(part)
        for axis, compact in self._compact.items():
            nodal, change = (speeds.nodes[axis], speeds.changes[axis]) if speeds else (ZERO, ZERO)
            extra = change * ((values + values.shifted(axis)) / 2)
            near_sides = ZERO
            if damping := self._dampings.get(axis):
                near_sides = damping.flux(nodal, values)
                if damping.is_everywhere:
                    extra, near_sides = extra + near_sides, ZERO
            compact.add(plan, out[axis], nodal * values, values, extra, near_sides)

    def upwind(self, plan: Plan, state: State) -> Sequence[Expression]:
        values = self._values(state)
        speeds = self._flow.during(None).faces if self._flow else [ZERO for _ in self._cells.axes]
        return [each * where(each, values, values.shifted(a)) for a, each in enumerate(speeds)]

    def main_axes(self, node: Node) -> list[int]:
        cells, flow = self._cells, self._flow
        if not (flow and flow.steady):
            return flow.axes if flow else []
        rates = np.zeros(len(cells.axes))
        if index := local_index(cells.piece, node):
            region = {axis: range(index[2 - axis], index[2 - axis] + 1) for axis in cells.axes}
            rates = Maxima(
                cells.piece, [cells.pull(a) * self.speed(a) for a in cells.axes], region
            )()
        squares = cells.engine.team.maximum(rates) ** 2
        return [axis for axis in cells.axes if squares[axis] > squares.max() / 2]

    def speed(self, axis: int) -> Expression:
        return abs(self._flow.during(0.5).nodes[axis]) if self._flow else ZERO

    def across(
        self, plan: Plan, edge: Edge, part: float | None, state: State, outside: Expression | None
    ) -> Expression:
        speed = edge.face(self._flow.during(part).faces[edge.axis]) if self._flow else ZERO
        values = self._values(state)
        return speed * (values if outside is None else where(edge.inward * speed, outside, values))


class General(Transport):
    """F(fields, x, t). `speeds` has the steepest slope along each axis, of any field's flux.

    The flux that keeps the range is Rusanov's, and on a side Godunov's. One that depends on other
    fields takes Lax and Friedrichs's, with those speeds.
    """

    def __init__(
        self,
        model: Model,
        cells: Cells,
        number: int,
        conductions: list[Conduction],
        moment: Moment,
        state: State,
    ):
        equation = model.equations[number]
        self._moment, self._probe = moment, State(cells.piece, model.field_names)
        self._probe.copy_from(state)
        self._fluxes = {axis: each for axis, each in enumerate(equation.flux) if not each.is_zero}
        others = set(model.field_names) - {equation.name}
        self._coupled = any(each.variables & others for each in self._fluxes.values())
        self.speeds = np.zeros((len(cells.axes), 1, 1, 1))
        self.convecting = list(self._fluxes)
        self.clipped: Callable[[Expression], Expression] = lambda values: values
        self._stored = [cells.new_array() if axis in self._fluxes else ZERO for axis in cells.axes]
        self._scratch = [of(np.zeros(cells.piece.shape)) for _ in range(2)]
        self._at_nodes, self._at_faces, self._at_sides, weights = {}, {}, {}, {}
        for axis, flux in self._fluxes.items():
            points, needed = cells.points_past(axis, 0.5), np.array(True)
            if cells.wet.size > 1:
                needed = arrays_of(cells.piece, [cells.open[axis]])[0] > 0
            with cells.engine.team.together():
                self._at_nodes[axis] = Sampled(flux, cells.points, cells.wet, moment, state)
                self._at_faces[axis] = Sampled(flux, points, needed, moment, state)
                weights[axis] = cells.weight_at(points, needed) / cells.lengths(points)[axis]
                for edge in cells.edges:
                    if edge.axis == axis and edge.crossed():
                        self._at_sides[edge.number] = Sampled(
                            flux, edge.points, cells.wet[edge.layer], moment, state, edge.layer
                        )
        self.face_weights = [
            known(cells.spread(weights[axis])) if axis in weights else ZERO for axis in cells.axes
        ]
        self._node_weights = [known(cells.across(axis)) for axis in cells.axes]
        compact = {
            axis: CompactFlux(cells, axis, model.order, each, convects=axis in self._fluxes)
            for axis, each in enumerate(conductions)
            if each.exists or axis in self._fluxes
        }
        super().__init__(cells, number, compact)

    def _exchange(self, plan: Plan, depths: tuple[int, int]) -> None:
        wanted = {axis: [self._stored[axis]] for axis in self._fluxes}
        add_exchange(plan, self._cells.engine.team, self._cells.piece, wanted, depths)

    def _store_nodal(self, plan: Plan, part: float, state: State) -> None:
        assignments = [
            (self._stored[axis], self._node_weights[axis] * flux.at(plan, part, state))
            for axis, flux in self._at_nodes.items()
        ]
        add_loop(plan, self._cells.piece, assignments)
        self._exchange(plan, (2, 2))

    def add_compact(
        self, plan: Plan, out: Sequence[Expression], part: float, state: State, seen: State
    ) -> None:
        self._store_nodal(plan, part, seen)
        for axis, compact in self._compact.items():
            compact.add(plan, out[axis], self._stored[axis], self._values(state))

    def upwind(self, plan: Plan, state: State) -> Sequence[Expression]:
        values = self._values(state)
        if self._coupled:
            self._store_nodal(plan, 0.5, state)
            return [
                (nodal + nodal.shifted(axis)) / 2
                + of(speed) * self.face_weights[axis] * (values - values.shifted(axis)) / 2
                for axis, (nodal, speed) in enumerate(zip(self._stored, self.speeds, strict=True))
            ]
        for axis, flux in self._at_faces.items():
            above = where(self._cells.open[axis], values.shifted(axis), values)
            self._rusanov(plan, self._stored[axis], flux, values, above)
        self._exchange(plan, (1, 0))
        return [weight * flux for weight, flux in zip(self.face_weights, self._stored, strict=True)]

    def main_axes(self, node: Node) -> list[int]:
        return self.convecting

    def speed(self, axis: int) -> Expression:
        return of(self.speeds[axis]) * self.face_weights[axis]

    def _rusanov(
        self, plan: Plan, out: Expression, flux: Sampled, below: Expression, above: Expression
    ) -> None:
        """Its speed is the steepest secant between samples, so it needs no derivative."""
        piece, probe = self._cells.piece, self._values(self._probe)
        last, steepest = self._scratch
        found: list[tuple[Expression, Expression]] = []
        for part in _SAMPLED_PARTS:
            between = above if part == 1 else below + known(part) * (above - below)
            add_loop(plan, piece, [*found, (probe, between)])
            value = flux.at(plan, 0.5, self._probe)
            largest = maximum(abs(value - last), steepest)
            found = [(last, value), (steepest, largest)]
            if part == 0:
                found = [(last, value), (steepest, ZERO), (out, value)]
        spread = (len(_SAMPLED_PARTS) - 1) * where(below < above, -largest, largest)
        add_loop(plan, piece, [(out, (out + value + spread) / 2)])

    def _godunov(
        self,
        plan: Plan,
        out: Expression,
        flux: Sampled,
        time: float,
        below: Expression,
        above: Expression,
        region: Region,
    ) -> None:
        """The least flux between rising states, and the greatest between falling ones."""
        piece, probe = self._cells.piece, self._values(self._probe)
        found: list[tuple[Expression, Expression]] = []
        for part in _SAMPLED_PARTS:
            between = above if part == 1 else below + known(part) * (above - below)
            add_loop(plan, piece, [*found, (probe, between)], region)
            value = flux.at(plan, time, self._probe)
            best = where(below < above, minimum(value, out), maximum(value, out))
            found = [(out, best if found else value)]
        add_loop(plan, piece, found, region)

    def across(
        self, plan: Plan, edge: Edge, part: float | None, state: State, outside: Expression | None
    ) -> Expression:
        if edge.number not in self._at_sides:
            return ZERO
        flux, time = self._at_sides[edge.number], 0.5 if part is None else part
        out = of(np.zeros(self._cells.engine.work[edge.layer].shape))
        pairs = zip(self._probe.fields, state.fields, strict=True) if self._coupled else ()
        add_loop(plan, self._cells.piece, [(of(a.data), of(b.data)) for a, b in pairs], edge.region)
        # A stage's ripples cross the bounds, and a negative value that left would bring in mass.
        inside = self.clipped(self._values(state))
        if outside is None:
            add_loop(plan, self._cells.piece, [(self._values(self._probe), inside)], edge.region)
            add_loop(
                plan, self._cells.piece, [(out, flux.at(plan, time, self._probe))], edge.region
            )
        else:
            below, above = (outside, inside)[:: edge.inward]
            self._godunov(plan, out, flux, time, below, above, edge.region)
        return self._node_weights[edge.axis] * out
