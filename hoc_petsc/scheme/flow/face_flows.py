"""The form in which every kind of flow is held."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hoc_petsc.kernels.expressions import ZERO, Expression, known, total
from hoc_petsc.problem.model import Kind
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.geometry.geometry import Geometry


class FaceFlows(NamedTuple):
    """For each axis, the velocity times the area.

    `faces` is the compact flux of `nodes`, plus the `corrections` that a projection made. So it is
    what carries a constant. On a side that the flow may cross, it starts from the node's value.
    `supply` has one item: the volume that enters each cell other than by its faces, as at a well.
    """

    nodes: Sequence[Expression]
    faces: Sequence[Expression]
    corrections: Sequence[Expression]
    supply: Sequence[Expression] = (ZERO,)

    def gathering(self, geometry: Geometry) -> Expression:
        """The rate at which water gathers in each cell, over its volume."""
        return geometry.convergence(self.faces) + geometry.per_cell(self.supply[0])


class FlowWriter(ABC):
    """Works out a flow at any time, into slots. It moves along `axes`. Its methods are collective.

    If it `projects`, what flows into a cell is what its volume gains. One that `is_on_faces` knows
    only its `faces`, and its `nodes` are their means.
    """

    axes: list[int]
    projects: bool
    is_on_faces = False
    # What may be wrong with the flow as it is stated, by topic.
    doubts: Sequence[tuple[str, str]] = ()

    @abstractmethod
    def new_slot(self) -> FaceFlows:
        """Slots are numbered from 0 in the order that they are made."""

    @abstractmethod
    def write(self, slot: int, time: float, during: tuple[float, float]) -> None:
        """It is to match the change in the cells' volumes `during` a time."""

    @abstractmethod
    def relative_change(self) -> float:
        """By how much the projection changed the first slot."""

    @abstractmethod
    def close(self) -> None: ...


def combined(flows: Sequence[FaceFlows], mix: Callable[..., Expression]) -> FaceFlows:
    """`mix` gets the same part of each of the flows."""
    return FaceFlows(*([*map(mix, *kinds)] for kinds in zip(*flows, strict=True)))


def passable(edge: Edge, *, advective: bool) -> Expression:
    """The part of a side's faces that the flow goes through. Advection stops at a flux side."""
    parts = [known(n) for part, n in edge.crossed() if part.kind != Kind.FLUX or not advective]
    return total(parts) * known(edge.apertures)
