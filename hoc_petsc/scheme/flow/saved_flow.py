"""MODFLOW's flows through the faces. Each holds as it is, over the step that it was saved for."""

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.kernels.expressions import ZERO, of
from hoc_petsc.problem.model import Equation
from hoc_petsc.scheme.flow.face_flows import FaceFlows
from hoc_petsc.scheme.flow.flow import Flow, cell_rates
from hoc_petsc.scheme.geometry.geometry import Geometry


class SavedFlow(Flow):
    """The packages and storage take up what gathers, so only evaporation changes an even field."""

    is_on_faces = True

    def __init__(self, geometry: Geometry, equation: Equation):
        assert geometry.aquifer
        self._geometry, self._water, piece = geometry, geometry.aquifer, geometry.piece
        self.axes, self.enters_by = list(geometry.axes), []
        self.steady = self._water.steady and not geometry.filling.changes
        self.divergence_free = not any(each.package.evaporates for each in equation.packages)
        faces = [of(np.zeros(piece.padded_shape)) for _ in self.axes]
        nodes = [(flow + flow.shifted(axis, -1)) / 2 for axis, flow in enumerate(faces)]
        self._flows = FaceFlows(nodes, faces, [ZERO] * len(faces), [of(np.zeros(piece.shape))])
        self._meter = Maxima(piece, cell_rates(geometry, faces, False))
        self._water.follow(self._write)

    def _write(self, frame: int) -> None:
        supply, owned = self._flows.supply[0].array, self._geometry.piece.owned
        supply[...] = 0
        for axis, flows in enumerate(self._water.faces(frame)):
            self._flows.faces[axis].array[along(axis, slice(GHOSTS - 1, -GHOSTS), owned)] = flows
            supply += np.diff(flows, axis=2 - axis)

    def at(self, part: float | None) -> FaceFlows:
        return self._flows

    def rates(self, time: float) -> Array:
        self._water.hold(time)
        return self._meter()

    def close(self) -> None:
        """It has no solver."""
