"""Turns a flow model's frames into flows through the faces."""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros, along
from hoc_petsc.engines.loops import Loop
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import ZERO, Expression, known, of
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.flow.balance import Balance
from hoc_petsc.scheme.flow.face_flows import FaceFlows, FlowWriter, passable
from hoc_petsc.scheme.flow.projection import Projection, Projector
from hoc_petsc.scheme.geometry.geometry import Geometry


class ModelVelocity(FlowWriter):
    """Flows in layers of some thickness are balanced. One in a single layer may be projected."""

    is_on_faces = True

    def __init__(self, geometry: Geometry, equation: Equation, step: CurrentStep):
        assert geometry.water
        self._geometry, self._water, self._step = geometry, geometry.water, step
        self._advective, self._is_balanced = equation.is_stated_advective, geometry.filling.changes
        self.axes, self.projects = list(geometry.axes), self._is_balanced or equation.project
        self._projection = None
        if self.projects and not self._is_balanced:
            self._projection = Projection(geometry, self._advective, remembers=False)
        self._passable = [self._passable_faces(axis) for axis in (0, 1)]
        self._capacities = [self._capacities_of_faces(axis) for axis in (0, 1)]
        self._slots: list[tuple[FaceFlows, Projector | None]] = []
        self._balance: tuple[tuple[float, float], Balance] | None = None
        self._change = 0.0

    def _faces(self, values: Expression, axis: int) -> Array:
        """A view of an array's values on the rank's faces, the lowest too."""
        return values.array[along(axis, slice(GHOSTS - 1, -GHOSTS), self._geometry.piece.owned)]

    def _on_faces(self, values: Expression, axis: int) -> Expression:
        piece = self._geometry.piece
        out = of(np.zeros(piece.padded_shape))
        Loop(piece, [(out, values)], {axis: range(-1, piece.sizes[axis])}).run()
        return out

    def _passable_faces(self, axis: int) -> Array:
        geometry = self._geometry
        mask = self._on_faces(geometry.open[axis], axis)
        for edge in geometry.edges_of(axis):
            through = passable(edge, advective=self._advective)
            for _, nodes in edge.of_kind(Kind.DIRICHLET):
                through += known(nodes)
            Loop(geometry.piece, [(edge.face(mask), through)], edge.region).run()
        return self._faces(mask, axis) > 0

    def _capacities_of_faces(self, axis: int) -> Array | float:
        geometry = self._geometry
        capacities = geometry.metric.capacities(geometry.points, geometry.wet)
        if capacities.size == 1:
            return capacities.item()
        nodal = of(geometry.with_ghosts(capacities))
        return self._faces(self._on_faces((nodal + nodal.shifted(axis)) / 2, axis), axis)

    def new_slot(self) -> FaceFlows:
        shape, axes = self._geometry.piece.padded_shape, self._geometry.axes
        faces = [of(aligned_zeros(shape, GHOSTS)) for _ in axes]
        nodes = [(flow + flow.shifted(axis, -1)) / 2 for axis, flow in enumerate(faces)]
        corrections = [of(np.zeros(shape)) if self._projection else ZERO for _ in axes]
        flows = FaceFlows(nodes, faces, corrections)
        self._slots.append(
            (flows, Projector(self._projection, flows) if self._projection else None)
        )
        return flows

    def write(self, slot: int, time: float, during: tuple[float, float]) -> None:
        out, projector = self._slots[slot]
        flows = [
            self._water.flows(axis, time) * self._passable[axis] * self._capacities[axis]
            for axis in (0, 1)
        ]
        try:
            flows = self._balanced(flows, during) if self._is_balanced else flows
            for axis in self._geometry.axes:
                self._faces(out.faces[axis], axis)[...] = flows[axis]
            if projector:
                projector.project("flow.file")
        except RunError as error:
            self._step.faults.record(error)

    def _balanced(self, given: Sequence[Array], during: tuple[float, float]) -> list[Array]:
        if not self._balance or self._balance[0] != during:
            self.close()
            thicknesses = self._water.thickness(during[0]), self._water.thickness(during[1])
            duration = during[1] - during[0] or 1.0
            self._balance = during, Balance(self._geometry, self._passable, thicknesses, duration)
        flows = self._balance[1].balanced(given)
        # A face between two ranks counts once.
        own = [(flows[a] - given[a], given[a]) for a in (0, 1)]
        squares = [[np.square(e[along(a, slice(1, None))]).sum() for e in own[a]] for a in (0, 1)]
        change, whole = self._geometry.engine.team.total(np.sum(squares, axis=0))
        self._change = math.sqrt(change / whole) if whole else 0.0
        return flows

    def relative_change(self) -> float:
        projector = self._slots[0][1]
        return projector.relative_change() if projector else self._change

    def close(self) -> None:
        if self._balance:
            self._balance[1].close()
            self._balance = None
        if self._projection:
            self._projection.close()
