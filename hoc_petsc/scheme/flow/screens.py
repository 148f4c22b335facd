"""Where wells meet the grid, and how much water they move."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, array_order
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.errors import InputError
from hoc_petsc.kernels.expressions import Expression
from hoc_petsc.problem.model import Well
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.data import sample
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.geometry.places import (
    local_index,
    nearest_fluid_node,
    share_among_nodes,
    shown_place,
)
from hoc_petsc.scheme.state import Sampler

# A velocity holds a well's flow if it has all but this part of it, through a box of so many cells
# each way. A point source's velocity is resolved from there on.
_UNHELD, _REACH = 0.1, 3


class Screens:
    """Each well is shared among the nodes around it. Making them is collective."""

    def __init__(self, geometry: Geometry, wells: Sequence[Well], step: CurrentStep):
        engine, piece = geometry.engine, geometry.piece
        self._geometry, self._wells, self._surroundings = geometry, wells, []
        is_free = arrays_of(piece, [geometry.free])[0] > 0
        places, self._owners, shares = [], [], []
        for number, well in enumerate(wells):
            if not (nodes := share_among_nodes(engine, is_free, well.place)):
                nearest = nearest_fluid_node(engine, is_free, well.place)
                raise InputError(
                    f"{well.label}: the well at {shown_place(well.place)} is in the solid, or on a "
                    f"Dirichlet side. The nearest fluid node is at {shown_place(nearest)}"
                )
            for node, share in nodes.items():
                if index := local_index(piece, node):
                    places.append(np.ravel_multi_index(index, piece.shape))
                    self._owners.append(number)
                    shares.append(share)
            offsets = [at - own.start for at, own in zip(min(nodes), piece.ranges, strict=True)]
            box = [slice(max(at - _REACH, 0), max(at + _REACH + 2, 0)) for at in offsets]
            self._surroundings.append(array_order(box, slice(None)))
        nodes_held, self._places = np.unique(np.array(places, int), return_inverse=True)
        self._nodes, self._shares = np.unravel_index(nodes_held, piece.shape), np.array(shares)
        with engine.team.together():
            for quantity in (each for well in wells for each in (well.flow, well.value)):
                sample(quantity, {}, np.array(True), t=step.start)
        self._flows = [Sampler(well.flow, {}, step.faults) for well in wells]
        self._values = [Sampler(well.value, {}, step.faults) for well in wells]

    def flows(self, time: float) -> Array:
        return np.array([sampler(time).item() for sampler in self._flows])

    def values(self, time: float) -> Array:
        return np.array([sampler(time).item() for sampler in self._values])

    def spread(self, amounts: Array, out: Array) -> None:
        """Write an amount for each well at its nodes. The rest of `out` stays as it is."""
        shared = self._shares * amounts[self._owners]
        out[self._nodes] = np.bincount(self._places, shared, len(self._nodes[0]))

    def doubts(self, gathering: Expression, time: float) -> list[tuple[str, str]]:
        """Whether water gathers, by a well or elsewhere, in a flow as it is stated. Collective."""
        volumes = arrays_of(self._geometry.piece, [self._geometry.volume * gathering])[0]
        around = [volumes[box].sum() for box in self._surroundings]
        for box in self._surroundings:
            volumes[box] = 0
        *left, elsewhere = np.abs(self._geometry.engine.team.total([*around, volumes.sum()]))
        flows = np.abs(self.flows(time))
        remedy = "The run has changed the velocity to suit. If that is meant, set project = true"
        for well, flow, unheld in zip(self._wells, flows, left, strict=True):
            if unheld > _UNHELD * flow > 0:
                return [("wells", f"{well.label}: the velocity does not hold its flow. {remedy}")]
        if elsewhere > _UNHELD * flows.sum() > 0:
            return [("wells", f"the velocity has divergence away from the wells. {remedy}")]
        return []
