"""Turns a velocity or a potential, at one time, into flows through the faces."""

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.engines.loops import Action
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.plan import Plan
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import ZERO, known, of, where
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.data import sample
from hoc_petsc.scheme.flow.curl import add_curl
from hoc_petsc.scheme.flow.face_flows import FaceFlows, FlowWriter, passable
from hoc_petsc.scheme.flow.half_cells import add_half_cell_terms
from hoc_petsc.scheme.flow.projection import Projection, Projector
from hoc_petsc.scheme.flow.screens import Screens
from hoc_petsc.scheme.geometry.compact import CompactFlux
from hoc_petsc.scheme.geometry.filling import ChangingFilling
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.state import Sampler

# Of the largest speed.
_ROUND_OFF = 1e-9


class OwnVelocity(FlowWriter):
    """Writes a field's flows into slots. A potential on a stepped coast is projected too.

    So is a flow with wells, since no grid resolves the velocity beside one.

    With `remembers`, the projection reuses its earlier solutions.
    """

    def __init__(
        self,
        geometry: Geometry,
        equation: Equation,
        order: int,
        step: CurrentStep,
        *,
        remembers: bool,
    ):
        self._geometry, self._step, self._order = geometry, step, order
        self._advective, self._is_potential = equation.is_stated_advective, bool(equation.potential)
        stated = equation.velocity or equation.potential
        self._given = {number: each for number, each in enumerate(stated) if not each.is_zero}
        filling = geometry.filling
        self._filling = filling if isinstance(filling, ChangingFilling) else None
        self.projects = equation.project or (self._is_potential and geometry.has_solid)
        self.projects &= not (equation.carried and filling.changes)  # The model's flow fills them.
        self._growth = np.zeros(geometry.piece.shape) if self._filling and self.projects else None
        self._screens = Screens(geometry, equation.wells, step) if equation.wells else None
        self._should_hold_wells = not equation.project
        self._label = (equation.wells or [*self._given.values()])[0].label
        if self._screens:
            self.projects = self.is_on_faces = True
            if self._filling and not equation.carried:
                self._growth = np.zeros(geometry.piece.shape)
        grid = geometry.piece.grid
        # On a curved grid it is stated east and north, and has a part along both axes.
        self._directions = []
        self._centroids: dict[str, Array] = {}
        if isinstance(grid, ModelGrid) and not self._given.keys().isdisjoint((0, 1)):
            self._directions = grid.directions(geometry.piece.indices())
            self._given |= dict(enumerate(stated[:2]))
        self._projection = None
        if self.projects:
            self._projection = Projection(geometry, self._advective, remembers=remembers)
        self.axes = [
            a for a in geometry.axes if a in self._given or self.projects or self._is_potential
        ]
        self._interpolations = {
            axis: CompactFlux(geometry, axis, order, takes_nodal=True, assembled=False)
            for axis in self.axes
        }
        points = geometry.piece.coordinates(ghosts=GHOSTS * self._is_potential)
        self._samplers = {n: Sampler(each, points, step.faults) for n, each in self._given.items()}
        self._values: dict[int, Array] = {}
        for number, quantity in self._given.items():
            with geometry.engine.team.together():
                first = sample(quantity, geometry.points, geometry.wet, t=step.start)
            if self._filling or self._directions:
                first = np.broadcast_to(first, geometry.piece.shape)
            padded = geometry.piece.padded_shape
            self._values[number] = np.zeros(padded) if self._is_potential else first.copy()
        self._fillings = np.ones(geometry.piece.shape if self._filling else (1, 1, 1))
        self._slots: list[tuple[FaceFlows, Action, Projector | None]] = []

    def new_slot(self) -> FaceFlows:
        geometry, plan = self._geometry, self._geometry.engine.plan()
        flows = FaceFlows(
            *(
                [geometry.new_array() if a in self.axes and made else ZERO for a in geometry.axes]
                for made in (True, True, self.projects)
            )
        )
        if self._screens:
            flows = flows._replace(supply=[of(np.zeros(geometry.piece.shape))])
        if self._is_potential:
            potential = {number: of(values) for number, values in self._values.items()}
            add_curl(plan, geometry, self._interpolations, potential, flows)
        else:
            self._add_nodal_flows(plan, flows)
        if self._filling:
            filled = [flows.nodes[axis] for axis in self.axes if axis != self._filling.stacked]
            plan.loop((each, each * of(self._fillings)) for each in filled)
        for axis, interpolation in self._interpolations.items():
            interpolation.add(plan, flows.faces[axis], flows.nodes[axis])
        for edge in geometry.edges:
            through = passable(edge, advective=self._advective) * flows.nodes[edge.axis]
            plan.on_side([(edge.face(flows.faces[edge.axis]), through)], edge.region)
        for axis in self.axes:
            plan.publish(flows.nodes[axis], axis, (GHOSTS, GHOSTS))
            plan.publish(flows.faces[axis], axis, (1, 0))
            plan.publish(flows.corrections[axis], axis, (0, 0))  # The projection writes those.
        write = plan.finish()
        growth = ZERO if self._growth is None else of(self._growth) * geometry.filling.inverse
        projector = Projector(self._projection, flows, growth) if self._projection else None
        self._slots.append((flows, write, projector))
        return flows

    def _add_nodal_flows(self, plan: Plan, flows: FaceFlows) -> None:
        geometry = self._geometry
        areas = {axis: known(geometry.through_nodes(axis).areas) for axis in self._values}
        plan.loop(
            (flows.nodes[axis], where(geometry.fluid, areas[axis] * of(values), 0))
            for axis, values in self._values.items()
        )
        weighted = [axis for axis in self._given if not self._crosses_a_flux_side(axis)]
        for edge in geometry.edges:
            # Where the flow across a side does not vary across it, its difference is exact.
            across = self._given.get(edge.axis)
            if not across or geometry.piece.grid.is_curved or not geometry.is_compact(edge.axis):
                continue
            if AXIS_NAMES[edge.axis] in across.variables or geometry.metric.area_varies(edge.axis):
                for axis in (each for each in weighted if each != edge.axis):
                    add_half_cell_terms(plan, geometry, edge, self._order, flows.nodes[axis])

    def _crosses_a_flux_side(self, axis: int) -> bool:
        """Such a side's flux is stated for the flow as it is given, without half cells' terms."""
        geometry, speeds = self._geometry, np.abs(self._values[axis])
        across = [
            (nodes * speeds[edge.layer]).max()
            for edge in geometry.edges_of(axis)
            for part, nodes in edge.crossed()
            if part.kind == Kind.FLUX
        ]
        crossing, fastest = geometry.engine.team.maximum([max(across, default=0), speeds.max()])
        return bool(crossing > _ROUND_OFF * fastest)

    def write(self, slot: int, time: float, during: tuple[float, float]) -> None:
        flows, write, projector = self._slots[slot]
        for number, sampler in self._samplers.items():
            np.copyto(self._values[number], sampler(time))
            if self._is_potential and self._geometry.cuts:
                self._mend(number, time)
        if self._directions:
            east, north = self._values[0].copy(), self._values[1].copy()
            for axis, (eastward, northward) in enumerate(self._directions):
                self._values[axis][...] = east * eastward + north * northward
        if self._filling:
            self._fillings[...] = self._filling.values_at(time)
            if self._growth is not None:
                self._growth[...] = self._filling.rate_at(time, during)
        write()
        if self._screens:
            self._screens.spread(self._screens.flows(time), flows.supply[0].array)
            if self._should_hold_wells and not self.doubts:
                self.doubts = self._screens.doubts(flows.gathering(self._geometry), time)
        if projector:
            try:
                projector.project(self._label)
            except RunError as error:
                self._step.faults.record(error)

    def _mend(self, number: int, time: float) -> None:
        """A potential need not exist at a cut cell's node in the solid. Its centroid stands in."""
        geometry, values = self._geometry, self._values[number]
        if not self._centroids:
            nodes = geometry.piece.coordinates(ghosts=GHOSTS)
            own = geometry.piece.grid.points(geometry.piece.indices())
            moves = {name: geometry.with_ghosts(geometry.points[name] - own[name]) for name in own}
            self._centroids = {name: nodes[name] + moves[name] for name in own}
        gaps = ~np.isfinite(values)
        points = {name: each[gaps] for name, each in self._centroids.items()}
        values[gaps] = (
            np.nan_to_num(self._given[number].evaluate(**points, t=time)) if gaps.any() else 0
        )

    def relative_change(self) -> float:
        projector = self._slots[0][2]
        return projector.relative_change() if projector else 0.0

    def close(self) -> None:
        if self._projection:
            self._projection.close()
