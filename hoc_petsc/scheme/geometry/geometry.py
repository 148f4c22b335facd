"""One field's cells and faces: their volumes, areas and distances, and which of them count.

Face i lies between nodes i and i + 1, and is stored at node i. The face on a lower side of the box
is therefore a ghost, and the one on an upper side belongs to the last node.

A side cuts its nodes' cells in half. Areas and fluxes are those of whole faces all the same, and
the `halves` are applied last. So what is even along an axis is stored once for that axis.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, aligned_zeros, oriented
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.kernels.expressions import (
    ONE,
    Expression,
    known,
    maximum,
    minimum,
    of,
    product,
    total,
    where,
)
from hoc_petsc.problem.grid import NodeNumbers
from hoc_petsc.problem.model import Equation, Kind, Model
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.scheme.coefficient import CurrentStep
from hoc_petsc.scheme.data import Points
from hoc_petsc.scheme.geometry.aquifer_water import AquiferWater
from hoc_petsc.scheme.geometry.coast import Coast, Cuts
from hoc_petsc.scheme.geometry.edges import Edge, make_edge
from hoc_petsc.scheme.geometry.filling import ChangingFilling, Filling, changing_capacity
from hoc_petsc.scheme.geometry.metric import Metric, Sections
from hoc_petsc.scheme.geometry.model_water import ModelWater
from hoc_petsc.scheme.geometry.small_cells import least_part, merged_parts

_WHOLE = 1 - 1e-9


class Geometry:
    """Masks are expressions that are 1 or 0. Its methods are collective.

    A node is `within` the box unless it is a ghost beyond a side. `fluid` nodes are `free` unless
    they take Dirichlet values. A face is `inside` the box, `open` if it also joins two fluid
    nodes, and `inner` if its neighbours along the axis are open too. `wet` is `fluid` as an array.
    Where a coast cuts the cells, `apertures` has the open part of each face, and only whole faces
    are inner ones.

    Volumes are those at the step's end. Areas leave out the `filling`, which changes in time.
    """

    def __init__(
        self,
        model: Model,
        engine: Engine,
        equation: Equation,
        coast: Coast | None,
        step: CurrentStep,
    ):
        self.engine, self.piece = engine, engine.piece
        self.axes = range(len(model.axes))
        self.points = engine.piece.coordinates()
        self.metric = Metric(model.grid, equation.capacity)
        self.has_solid, self.cuts = coast is not None, coast.cuts if coast else None
        self.wet = coast.wet if coast else np.ones((1, 1, 1), bool)
        self.fluid = known(self.with_ghosts(self.wet))
        self.within, self.inside, self.halves, self._doubles = zip(
            *map(self._lines, self.axes), strict=True
        )
        self.open = [self.inside[a] * self.fluid * self.fluid.shifted(a) for a in self.axes]
        self.apertures = whole = self.open
        if self.cuts:
            self.apertures = [self._apertures(axis, self.cuts) for axis in self.axes]
            self.open = [where(each, 1, 0) for each in self.apertures]
            whole = [where(each > _WHOLE, 1, 0) for each in self.apertures]
        self.inner = [e.shifted(axis, -1) * e * e.shifted(axis) for axis, e in enumerate(whole)]
        if self.has_solid:  # One load for four, and it can be shifted further.
            self.inner = [of(self.with_ghosts(each)) for each in arrays_of(self.piece, self.inner)]
        with engine.team.together():
            self.edges = [
                make_edge(
                    self.piece,
                    self.cuts.faces[axis, side] if self.cuts else self.wet,
                    axis,
                    side,
                    equation.sides[axis][side],
                )
                for axis, side in itertools.product(self.axes, (0, 1))
                if self.piece.neighbour(axis, side) is None
            ]
            volumes = self.metric.volumes(self.piece.indices(), self.wet, self.points)
        self.fluid_parts = self.cuts.volumes if self.cuts else np.ones((1, 1, 1))
        # What the rate at which the flow crosses a cell is to be taken times, for its short parts.
        self.shortness = ONE
        if self.cuts:
            whole_volumes = known(volumes) * product(self.halves)
            parts = merged_parts(
                self.piece, self.fluid_parts, whole_volumes, self.apertures, self.with_ghosts
            )
            self.shortness = minimum(
                maximum(of(parts) / (2 * least_part(self.apertures) + 1e-300), 0.5), 1
            )
            volumes = volumes * parts
        self.crossed_edges = [edge for edge in self.edges if edge.crossed()]
        self.water: ModelWater | None = None
        self.aquifer: AquiferWater | None = None
        if model.grid.is_porous:
            self.aquifer = engine.shared("aquifer", lambda: AquiferWater(model, self.piece, step))
        elif isinstance(model.grid, ModelGrid):
            self.water = ModelWater(model.grid, engine, self.wet, self._open_columns(), step.faults)
        self.filling = self._make_filling(model, equation, step)
        # Whether a growing cell thins its field. An aquifer's storage makes up for that.
        self.thins = self.filling.changes and not self.aquifer
        self.not_given = [self._not_given(axis, equation) for axis in self.axes]
        self.free = self.fluid * product(self.not_given)
        self.cell_volume = known(volumes) * product(self.halves) * self.filling.end
        # That of the nodes whose mass the fluxes change.
        self.volume = self.free * self.cell_volume
        self._per_whole_volume = self.free * known(self.with_ghosts(1 / volumes))
        self._per_whole_volume *= self.filling.inverse

    def _lines(self, axis: int) -> tuple[Expression, ...]:
        grid, part = self.piece.axes[axis], self.piece.ranges[axis]
        if grid.periodic:
            return ONE, ONE, ONE, ONE
        node = oriented(np.arange(part.start - GHOSTS, part.stop + GHOSTS), axis)
        halves = np.where((node == 0) | (node == grid.cells), 1 if grid.whole_cells else 0.5, 1)
        masks = ((node >= 0) & (node < end) for end in (grid.nodes, grid.cells))
        return *map(known, masks), known(halves), known(1 / halves)

    def _apertures(self, axis: int, cuts: Cuts) -> Expression:
        """A face is as open as both its cells find it."""
        lower, upper = (of(self.with_ghosts(each)) for each in cuts.faces[axis])
        out = np.zeros(self.piece.padded_shape)
        out[self.piece.owned] = arrays_of(self.piece, [minimum(upper, lower.shifted(axis))])[0]
        self.engine.halo.fill(out, self.axes)
        return self.inside[axis] * of(out)

    def solid_surface(self) -> tuple[Array, Array]:
        """Its area in each cell, with the capacity, and the parts of that seen along each axis."""
        cuts, capacities = self.cuts, self.metric.capacities(self.points, self.wet)
        shut = []
        for axis, aperture in enumerate(self.apertures):
            inside, area = self.inside[axis], known(self.through_nodes(axis).areas)
            lower, upper = map(of, cuts.faces[axis]) if cuts else (self.fluid, self.fluid)
            # The faces that a cell has, but does not share.
            own = upper * inside + lower * inside.shifted(axis, -1)
            shut.append((own - aperture - aperture.shifted(axis, -1)) * area * self.face_part(axis))
        faces = np.array(arrays_of(self.piece, shut))
        if not cuts:
            return faces.sum(axis=0), faces
        return faces.sum(axis=0) + capacities * cuts.surfaces, faces + capacities * cuts.projections

    def _not_given(self, axis: int, equation: Equation) -> Expression:
        if all(normal != axis for normal, _, _ in equation.given_sides()):
            return ONE
        in_parts = any(side.parts for side in equation.sides[axis])
        values = (
            np.ones(self.piece.shape)
            if in_parts
            else oriented(np.ones(self.piece.sizes[axis]), axis)
        )
        for edge in self.edges_of(axis):
            for _, nodes in edge.of_kind(Kind.DIRICHLET):
                values[edge.layer] *= ~nodes if in_parts else 0
        return known(self.with_ghosts(values))

    def _open_columns(self) -> Array:
        is_open = np.zeros(self.piece.shape, bool)
        for edge in (each for each in self.edges if each.axis < 2):
            for _, nodes in (*edge.crossed(), *edge.of_kind(Kind.DIRICHLET)):
                is_open[edge.layer] |= nodes
        return is_open.max(axis=0, keepdims=True)

    def _make_filling(self, model: Model, equation: Equation, step: CurrentStep) -> Filling:
        grid, capacity = model.grid, equation.capacity
        water = self.water or self.aquifer
        if water and isinstance(grid, ModelGrid) and grid.output.has_thickness:
            return ChangingFilling(
                water.thickness, self.with_ghosts, step, stacked=2, film=water.film
            )
        if capacity is None or "t" not in capacity.variables:
            return Filling()
        return changing_capacity(model, self.engine, capacity, self.wet, self.with_ghosts, step)

    def edges_of(self, axis: int) -> list[Edge]:
        return [edge for edge in self.edges if edge.axis == axis]

    def given_nodes(self, edge: Edge) -> Expression:
        """The Dirichlet nodes whose mass is this side's. A corner goes to the earlier axis."""
        given = total(known(nodes) for _, nodes in edge.of_kind(Kind.DIRICHLET))
        return given * product(self.not_given[: edge.axis])

    def has_shut_faces(self, axis: int) -> bool:
        """On any rank. This rank's masks may well be 1 throughout."""
        return self.has_solid or not self.piece.axes[axis].periodic

    def is_compact(self, axis: int) -> bool:
        """Whether fluxes along an axis are of high order. If not, they are of second."""
        return self.piece.grid.is_smooth(axis)

    def through_nodes(self, axis: int) -> Sections:
        """A rank may ask for these by itself."""
        return self.metric.sections(axis, self.piece.indices(), self.wet, self.points)

    def node_areas(self, axis: int, part: float | None) -> Expression:
        """Those of whole cells, across an axis, with the filling at a part of the step."""
        return self._node_sections[axis][0] * self.filling.of_areas(axis, part)

    def node_distances(self, axis: int, part: float | None) -> Expression:
        return self._node_sections[axis][1] * self.filling.of_distances(axis, part)

    @functools.cached_property
    def _node_sections(self) -> list[list[Expression]]:
        return [[*map(known, self.through_nodes(axis)[2:])] for axis in self.axes]

    def between_nodes(self, axis: int, part: float) -> Sections:
        """A part of the way from each node to the next. At 1/2 they are the faces."""
        indices, needed = self.piece.indices(), np.array(True)
        indices[axis] = np.minimum(indices[axis] + part, self.piece.axes[axis].cells)
        if self.has_solid:
            needed = arrays_of(self.piece, [self.open[axis]])[0] > 0
        points = self._in_the_fluid(axis, indices)
        with self.engine.team.together():
            return self.metric.sections(axis, indices, needed, points)

    def _in_the_fluid(self, axis: int, indices: NodeNumbers) -> Points:
        """Between a cut cell and the next may lie the solid, so its own point stands for that."""
        if not self.cuts:
            return self.piece.grid.points(indices)
        parts, between = of(self.with_ghosts(self.fluid_parts)), self.piece.grid.points(indices)
        is_whole = arrays_of(self.piece, [parts * parts.shifted(axis)])[0] > _WHOLE
        return {name: np.where(is_whole, between[name], own) for name, own in self.points.items()}

    def cut_part(self, axis: int) -> Expression:
        """The aperture of an open face. Without cut cells it drops out."""
        return self.apertures[axis] if self.cuts else ONE

    def face_part(self, axis: int) -> Expression:
        """The part of a whole face that lies in the box."""
        return product(self.halves[other] for other in self.axes if other != axis)

    def inverse_volume(self, axis: int) -> Expression:
        """The change of a node's value for each unit of flux through a face on this axis."""
        return self._per_whole_volume * self._doubles[axis]

    def per_volume(self, inflows: Sequence[Expression]) -> Expression:
        """The change of a node's value, from what flows into it along each axis."""
        return self._per_whole_volume * total(self._doubles[a] * inflows[a] for a in self.axes)

    def per_cell(self, inflow: Expression) -> Expression:
        """The same, from what enters its cell other than by the faces."""
        return self._per_whole_volume * product(self._doubles) * inflow

    def convergence(self, fluxes: Sequence[Expression]) -> Expression:
        """The change of a node's value, from the fluxes through its faces: minus the divergence."""
        return self.per_volume([flux.shifted(a, -1) - flux for a, flux in enumerate(fluxes)])

    def with_ghosts(self, values: Array) -> Array:
        """With filled ghosts on the axes along which the values vary, as they do on every rank."""
        varies = [size > 1 for size in values.shape]
        padded = aligned_zeros(np.where(varies, self.piece.padded_shape, 1).tolist(), GHOSTS)
        padded[tuple(slice(GHOSTS, -GHOSTS) if each else slice(None) for each in varies)] = values
        self.engine.halo.fill(padded, [axis for axis in self.axes if varies[2 - axis]])
        return padded

    def new_array(self) -> Expression:
        """A value for each node or face, whose ghosts any plan fills as it needs them."""
        array = aligned_zeros(self.piece.padded_shape, GHOSTS)
        self.engine.halo.track(array)
        return of(array)

    def new_layer(self, edge: Edge) -> Expression:
        """A value for each node of an edge. A rank may make one by itself."""
        return of(np.zeros(self.engine.work[edge.layer].shape))
