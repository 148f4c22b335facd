"""The grid as cells and faces, for one field.

Face i lies between nodes i and i + 1, and is stored at node i. The face on a lower side of the box
is therefore a ghost, and the one on an upper side belongs to the last node.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, Index, aligned_zeros, layers, oriented
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Region
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import ONE, Expression, known, of, product, total
from hoc_petsc.problem.model import EARTH_RADIUS, Equation, Kind, Model, Side

Points = Mapping[str, Array]
_METRES_A_DEGREE = EARTH_RADIUS * math.pi / 180
# In numbers.
_PAGE, _STAGGER = 512, 72


class Edge(NamedTuple):
    """What this rank holds of one side of the box. Each part comes with its fluid nodes."""

    axis: int
    side: int
    points: Points
    region: Region
    parts: list[tuple[Side, Array]]

    @property
    def number(self) -> int:
        return 2 * self.axis + self.side

    @property
    def inward(self) -> int:
        return 1 - 2 * self.side

    @property
    def layer(self) -> Index:
        return layers(self.axis, self.side)

    def face(self, values: Expression) -> Expression:
        """Of values on faces, that on the side itself, seen from the side's node."""
        return values if self.side else values.shifted(self.axis, -1)

    def crossed(self) -> list[tuple[Side, Array]]:
        """The parts whose own faces may carry a flux."""
        return [(part, nodes) for part, nodes in self.parts if is_crossed(part)]


def is_crossed(part: Side) -> bool:
    shut = part.kind == Kind.FLUX and part.value is not None and part.value.is_zero
    return part.kind in (Kind.OPEN, Kind.OUTFLOW, Kind.FLUX, Kind.GRADIENT) and not shut


def refuse_where(wrong: Array, values: Array, points: Points, label: str, complaint: str) -> None:
    if np.any(wrong):
        shape = np.broadcast_shapes(wrong.shape, *(line.shape for line in points.values()))
        node = np.unravel_index(np.broadcast_to(wrong, shape).argmax(), shape)
        place = [f"{name} = {np.broadcast_to(at, shape)[node]:g}" for name, at in points.items()]
        value = np.broadcast_to(values, shape)[node]
        raise InputError(f"{label}: {complaint} ({value:g}) at {', '.join(place)}")


def sample(quantity: Quantity, points: Points, needed: Array, **others: Array | float) -> Array:
    """Its values, which must be finite where they are needed, and are 0 where they are not."""
    values = np.array(quantity.evaluate(**points, **others), ndmin=3)
    refuse_where(~np.isfinite(values) & needed, values, points, quantity.label, "is not finite")
    return np.nan_to_num(values, copy=False, posinf=0, neginf=0)


def find_fluid(model: Model, engine: Engine) -> Array | None:
    if model.fluid is None:
        return None
    with engine.team.together():
        values = sample(model.fluid, engine.piece.coordinates(), np.array(True))
    fluid = np.broadcast_to(values != 0, engine.piece.shape).copy()
    if not engine.team.maximum(fluid.any()):
        raise InputError(f"{model.fluid.label}: is 0 at every node, so there is no fluid")
    return fluid


class Cells:
    """Masks are expressions that are 1 or 0. Its methods are collective.

    `fluid` nodes are `free` unless they take Dirichlet values. A face is `inside` the box, `open`
    if it also joins two fluid nodes, and `inner` if its neighbours along the axis are open too.
    `weight` is the capacity, times the metres that a degree stands for.
    """

    def __init__(self, model: Model, engine: Engine, equation: Equation, fluid: Array | None):
        self.engine, self.piece = engine, engine.piece
        self.axes = range(len(model.axes))
        self.points = engine.piece.coordinates()
        self.wet = np.ones((1, 1, 1), bool) if fluid is None else fluid
        self.lonlat, self._capacity = model.lonlat, equation.capacity
        self._advective = equation.advective
        self._arrays = itertools.count(1)
        self.fluid = known(self.spread(self.wet))
        self.within, self.inside, self.widths, self._per_width = zip(
            *map(self._lines, self.axes), strict=True
        )
        self.open = [self.inside[a] * self.fluid * self.fluid.shifted(a) for a in self.axes]
        self.inner = [
            each.shifted(axis, -1) * each * each.shifted(axis)
            for axis, each in enumerate(self.open)
        ]
        self.areas = [product(self.widths[b] for b in self.axes if b != a) for a in self.axes]
        with engine.team.together():
            self.edges = [
                self._edge(axis, side, equation.sides[axis][side])
                for axis in self.axes
                for side in (0, 1)
                if self.piece.neighbour(axis, side) is None
            ]
            weight = self.weight_at(self.points, self.wet)
        self.weights = weight = np.where(weight > 0, weight, 1.0)
        self.not_given = [self._not_given(axis, equation) for axis in self.axes]
        self.free = self.fluid * product(self.not_given)
        self.volume = self.free * known(weight) * product(self.widths)
        self.per_weight = self.free * known(self.spread(1 / weight))

    def _lines(self, axis: int) -> tuple[Expression, ...]:
        grid, part = self.piece.axes[axis], self.piece.ranges[axis]
        if grid.periodic:
            return ONE, ONE, known(grid.spacing), known(1 / grid.spacing)
        node = oriented(np.arange(part.start - GHOSTS, part.stop + GHOSTS), axis)
        width = np.where((node == 0) | (node == grid.cells), 0.5, 1) * grid.spacing
        masks = ((node >= 0) & (node < end) for end in (grid.nodes, grid.cells))
        return *map(known, masks), known(width), known(1 / width)

    def _edge(self, axis: int, side: int, stated: Side) -> Edge:
        index, name = layers(axis, side), self.piece.axes[axis].name
        points = self.points | {name: self.points[name][index]}
        left, parts = self.wet[index], []
        for part in stated.each_part:
            nodes = left & (sample(part.where, points, left) != 0) if part.where else left
            parts.append((part, nodes))
            left = left & ~nodes
        node = side * (self.piece.sizes[axis] - 1)
        return Edge(axis, side, points, {axis: range(node, node + 1)}, parts)

    def _not_given(self, axis: int, equation: Equation) -> Expression:
        if all(normal != axis for normal, _, _ in equation.given_sides()):
            return ONE
        in_parts = any(side.parts for side in equation.sides[axis])
        name = self.piece.axes[axis].name
        values = np.ones(self.piece.shape if in_parts else self.points[name].shape)
        for edge in self.edges:
            for part, nodes in edge.parts if edge.axis == axis else ():
                if part.kind == Kind.DIRICHLET:
                    values[edge.layer] *= ~nodes if in_parts else 0
        return known(self.spread(values))

    def has_shut_faces(self, axis: int) -> bool:
        """On any rank. This rank's masks may well be 1 throughout."""
        return self.wet.size > 1 or not self.piece.axes[axis].periodic

    def passable(self, edge: Edge) -> Expression:
        """Where the velocity goes through a side. Advection stops at a flux side as at a wall."""
        parts = (
            n for part, n in edge.crossed() if not (self._advective and part.kind == Kind.FLUX)
        )
        return total(map(known, parts))

    def lengths(self, points: Points) -> list[Array | float]:
        """The metres in a unit of each coordinate."""
        lengths: list[Array | float] = [1.0] * len(self.axes)
        if self.lonlat:
            lengths[:2] = _METRES_A_DEGREE * np.cos(np.radians(points["y"])), _METRES_A_DEGREE
        return lengths

    def capacity_at(self, points: Points, needed: Array) -> Array:
        if self._capacity is None:
            return np.ones((1, 1, 1))
        values = sample(self._capacity, points, needed)
        label = self._capacity.label
        refuse_where((values <= 0) & needed, values, points, label, "must be positive, but is not")
        return np.maximum(values, 0)

    def weight_at(self, points: Points, needed: Array) -> Array:
        return self.capacity_at(points, needed) * math.prod(self.lengths(points))

    def across(self, axis: int) -> Array:
        """What turns a flux along an axis, at a node, into mass for each unit of the others."""
        return self.weights / self.lengths(self.points)[axis]

    def points_past(self, axis: int, part: float) -> Points:
        """A part of the way from each node to the next."""
        grid = self.piece.axes[axis]
        moved = np.minimum(self.points[grid.name] + part * grid.spacing, grid.upper)
        return self.points | {grid.name: moved}

    def spread(self, values: Array) -> Array:
        """With filled ghosts on the axes along which the values vary, as they do on every rank."""
        varies = [size > 1 for size in values.shape]
        shape = np.where(varies, self.piece.padded_shape, 1)
        padded = np.zeros(shape)
        padded[tuple(slice(GHOSTS, -GHOSTS) if each else slice(None) for each in varies)] = values
        self.engine.halo.fill(padded, [axis for axis in self.axes if varies[2 - axis]])
        return padded

    def new_array(self) -> Expression:
        """Arrays start at different places in a page, or a loop's would share a few cache sets."""
        skipped, shape = _STAGGER * next(self._arrays) % _PAGE, self.piece.padded_shape
        memory = aligned_zeros([skipped + math.prod(shape)], GHOSTS)
        return of(memory[skipped:].reshape(shape))

    def pull(self, axis: int) -> Expression:
        """The change of a node's value for each unit of flux through one of its faces."""
        return self.per_weight * self._per_width[axis]

    def summed(self, per_axis: Sequence[Expression]) -> Expression:
        """The change of a node's value, from what flows into it along each axis."""
        return self.per_weight * total(self._per_width[a] * per_axis[a] for a in self.axes)

    def net(self, fluxes: Sequence[Expression]) -> Expression:
        return self.summed([flux.shifted(a, -1) - flux for a, flux in enumerate(fluxes)])
