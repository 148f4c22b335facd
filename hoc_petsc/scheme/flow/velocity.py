"""Works out a velocity at one time: at the nodes, and through the faces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.engines.ghosts import add_exchange
from hoc_petsc.engines.loops import Plan, add_loop, carry_out
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.errors import RunError
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, of, where
from hoc_petsc.problem.model import Equation, Kind
from hoc_petsc.scheme.coefficient import Moment
from hoc_petsc.scheme.flow.half_cells import add_half_cell_terms
from hoc_petsc.scheme.flow.projection import Projection, Projector
from hoc_petsc.scheme.geometry.compact import CompactFlux
from hoc_petsc.scheme.geometry.geometry import Cells, sample
from hoc_petsc.scheme.state import Sampler
from hoc_petsc.scheme.terms.diffusion import Conduction


class Speeds(NamedTuple):
    """For each axis, with the capacity folded in.

    `faces` is the compact flux of `nodes`, plus the `changes` that a projection made. So it is
    what carries a constant. On a side that the flow may cross, it starts from the node's value.
    """

    nodes: Sequence[Expression]
    faces: Sequence[Expression]
    changes: Sequence[Expression]


class FaceVelocity:
    """Writes a field's velocity into slots. A potential on a stepped coast is projected too."""

    def __init__(
        self, cells: Cells, equation: Equation, order: int, moment: Moment, *, remembers: bool
    ):
        self._cells, self._moment, self._order = cells, moment, order
        stated = equation.velocity or equation.potential
        self._given = {number: each for number, each in enumerate(stated) if not each.is_zero}
        self.label = next(iter(self._given.values())).label
        self._is_potential = bool(equation.potential)
        # The axes along which the flow along them varies. Across the others, differences are exact.
        weights = equation.capacity.variables if equation.capacity else frozenset()
        self._stretching = [
            axis
            for axis, each in self._given.items()
            if AXIS_NAMES[axis] in each.variables | weights or (cells.lonlat and axis == 1)
        ]
        self.projects = equation.project or (self._is_potential and cells.wet.size > 1)
        self._projection = Projection(cells, remembers=remembers) if self.projects else None
        self.axes = [
            a for a in cells.axes if a in self._given or self.projects or self._is_potential
        ]
        self._interpolations = {
            axis: CompactFlux(
                cells, axis, order, Conduction(cells, axis, None), convects=True, assembled=False
            )
            for axis in self.axes
        }
        self._values: dict[int, Array] = {}
        self._samplers = {}
        for number, quantity in self._given.items():
            with cells.engine.team.together():
                shape = sample(quantity, cells.points, cells.wet, t=moment.start).shape
            if self._is_potential:
                shape, beyond = cells.piece.padded_shape, cells.piece.coordinates(ghosts=GHOSTS)
                self._samplers[number] = Sampler(quantity, beyond, moment.faults)
            else:
                self._samplers[number] = Sampler(quantity, cells.points, moment.faults)
            self._values[number] = np.zeros(shape)
            if not self._is_potential:
                np.copyto(self._values[number], self._samplers[number](moment.start))
        self._weighted = [axis for axis in self._given if not self._crosses_a_flux_side(axis)]
        self._slots: list[tuple[Plan, Projector | None]] = []

    def _crosses_a_flux_side(self, axis: int) -> bool:
        """Such a side's flux is stated for the flow as it is given, without half cells' terms."""
        cells, speeds = self._cells, np.abs(np.nan_to_num(self._values[axis]))
        across = [
            (nodes * speeds[edge.layer]).max()
            for edge in cells.edges
            for part, nodes in edge.crossed()
            if edge.axis == axis and part.kind == Kind.FLUX and not self._is_potential
        ]
        crossing, fastest = cells.engine.team.maximum([max(across, default=0), speeds.max()])
        return bool(crossing > 1e-9 * fastest)

    def new_slot(self) -> Speeds:
        """Slots are numbered from 0 in the order that they are made."""
        cells, plan = self._cells, Plan()
        team, piece = cells.engine.team, cells.piece
        speeds = Speeds(
            *(
                [cells.new_array() if axis in self.axes and made else ZERO for axis in cells.axes]
                for made in (True, True, self.projects)
            )
        )
        if self._is_potential:
            self._add_curl(plan, speeds)
        else:
            scaled = {
                axis: where(cells.fluid, known(cells.across(axis)) * of(values), 0)
                for axis, values in self._values.items()
            }
            add_loop(plan, piece, [(speeds.nodes[axis], scaled[axis]) for axis in scaled])
            for edge in (each for each in cells.edges if each.axis in self._stretching):
                for axis in (each for each in self._weighted if each != edge.axis):
                    add_half_cell_terms(plan, cells, edge, self._order, speeds.nodes[axis])
        add_exchange(plan, team, piece, {a: [speeds.nodes[a]] for a in self.axes}, (GHOSTS, GHOSTS))
        for axis, interpolation in self._interpolations.items():
            interpolation.add(plan, speeds.faces[axis], speeds.nodes[axis], ZERO)
        for edge in cells.edges:
            through = cells.passable(edge) * speeds.nodes[edge.axis]
            add_loop(plan, piece, [(edge.face(speeds.faces[edge.axis]), through)], edge.region)
        add_exchange(plan, team, piece, {a: [speeds.faces[a]] for a in self.axes}, (1, 0))
        self._slots.append((plan, self._projection.of(*speeds[1:]) if self._projection else None))
        return speeds

    def _add_curl(self, plan: Plan, speeds: Speeds) -> None:
        """Its derivatives are differences of compact fluxes, which commute: so no divergence."""
        cells, piece = self._cells, self._cells.piece
        capacity = known(cells.capacity_at(cells.points, cells.wet))
        lengths = cells.lengths(piece.coordinates(ghosts=GHOSTS))
        started = set()
        for number, values in self._values.items():
            length = known(lengths[number]) if number in cells.axes else 1.0
            potential = where(cells.fluid, length * of(values), 0)
            for axis, along, sign in (number + 2, number + 1, 1), (number + 1, number + 2, -1):
                axis, along = axis % 3, along % 3
                slope = self._slope(plan, potential, axis, speeds.faces[axis])
                out = speeds.nodes[along]
                so_far = out if along in started else ZERO
                add_loop(plan, piece, [(out, so_far + sign * capacity * slope)])
                started.add(along)

    def _slope(self, plan: Plan, values: Expression, axis: int, scratch: Expression) -> Expression:
        """One-sided next to a shut face. The values need not be periodic, but their slope is."""
        cells = self._cells
        mean = (values + values.shifted(axis)) / 2
        self._interpolations[axis].add(plan, scratch, values, ZERO, -mean)
        add_exchange(plan, cells.engine.team, cells.piece, {axis: [scratch]}, (1, 0))
        half, is_open = (values.shifted(axis) - values) / 2, cells.open[axis]
        rise = is_open * (half + scratch) + (is_open * (half - scratch)).shifted(axis, -1)
        halves = maximum(is_open + is_open.shifted(axis, -1), 1)
        return rise * known(2 / cells.piece.axes[axis].spacing) / halves

    def write(self, slot: int, time: float) -> None:
        plan, projector = self._slots[slot]
        for number, sampler in self._samplers.items():
            np.copyto(self._values[number], sampler(time))
        carry_out(plan)
        if projector:
            try:
                projector.project(self.label)
            except RunError as error:
                self._moment.faults.record(error)

    def relative_change(self) -> float:
        """By how much the projection changed the first slot."""
        projector = self._slots[0][1]
        return projector.relative_change() if projector else 0.0

    def close(self) -> None:
        if self._projection:
            self._projection.close()
