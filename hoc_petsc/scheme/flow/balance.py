"""Makes a model's saved flows match the change in its water's volume, by the least change.

The change is the gradient of a potential over the columns, shared among the layers by their
thickness. What then gathers in a layer goes up to the next: that is the vertical flow.
"""

import math
from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.engines.linear import offset_along
from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.errors import RunError
from hoc_petsc.scheme.flow.projection import ACCEPTED, AIM, MOST_SOLVES, SHIFT
from hoc_petsc.scheme.geometry.geometry import Geometry

# How well a dry cell conducts, beside a wet one as deep. A pool that it cuts off can still drain.
_SEEPAGE = 1e-6
_OWN = slice(GHOSTS, -GHOSTS)


def _column_sums(values: Array) -> Array:
    return values.sum(axis=0, keepdims=True)


def _below_and_above(padded: Array, axis: int) -> tuple[Array, Array]:
    """Of values with horizontal ghosts, those on both sides of each of the rank's faces."""
    own = slice(None), _OWN, _OWN
    parts = slice(GHOSTS - 1, -GHOSTS), slice(GHOSTS, 1 - GHOSTS)
    return padded[along(axis, parts[0], own)], padded[along(axis, parts[1], own)]


class Balance:
    """For the time between two frames, whose cells have these thicknesses.

    Flows have each of the rank's faces, the lowest too. `passable` marks those that may carry any.
    """

    def __init__(
        self,
        geometry: Geometry,
        passable: Sequence[Array],
        thicknesses: tuple[Array, Array],
        duration: float,
    ):
        assert geometry.water
        self._engine, piece = geometry.engine, geometry.piece
        lengths = piece.grid.lengths(piece.indices())
        wet = np.broadcast_to(geometry.wet, piece.shape)
        self._growth = wet * lengths[0] * lengths[1] * np.diff(thicknesses, axis=0)[0] / duration
        thickest = np.maximum(*thicknesses)
        conducting = wet * np.where(thickest > geometry.water.film, thickest, _SEEPAGE * thickest)
        self._shares = conducting / np.maximum(_column_sums(conducting), 1e-300)
        self._conductances = []
        for axis, mask in enumerate(passable):
            padded = self._with_ghosts(conducting * lengths[1 - axis] / lengths[axis])
            for edge in geometry.edges_of(axis):  # Its own cell's, not that of a mirror image.
                ghost = -GHOSTS if edge.side else GHOSTS - 1
                lines = np.moveaxis(padded, 2 - axis, 0)
                lines[ghost] = lines[ghost + edge.inward]
            self._conductances.append(mask * np.minimum(*_below_and_above(padded, axis)))
        self._solver = self._engine.poisson("project", self._matrix(geometry))

    def _with_ghosts(self, values: Array) -> Array:
        padded = np.pad(values, [(0, 0), (GHOSTS, GHOSTS), (GHOSTS, GHOSTS)])
        self._engine.halo.fill(padded, (0, 1))
        return padded

    def _matrix(self, geometry: Geometry) -> dict[tuple[int, int, int], Array]:
        """The columns' equations stand in the lowest layer. The potential is 0 beyond the sides."""
        shape = geometry.piece.shape
        weights, diagonal = {}, np.zeros(shape)
        for axis, conductance in enumerate(self._conductances):
            for side, part in enumerate((slice(-1), slice(1, None))):
                link = np.zeros(shape)
                link[:1] = _column_sums(conductance)[along(axis, part)]
                diagonal += link
                for edge in (each for each in geometry.edges_of(axis) if each.side == side):
                    link[edge.layer] = 0
                weights[offset_along(axis, 2 * side - 1)] = -link
        return weights | {(0, 0, 0): np.where(diagonal > 0, (1 + SHIFT) * diagonal, 1)}

    def _gathering(self, flows: Sequence[Array]) -> Array:
        return -np.diff(flows[0], axis=2) - np.diff(flows[1], axis=1) - self._growth

    def _correct(self, flows: Sequence[Array], residual: Array) -> None:
        piece, work = self._engine.piece, self._engine.work
        work[...] = 0
        work[:1] = residual
        self._solver.solve(work)
        potential = self._with_ghosts(work[:1])
        for axis, flow in enumerate(flows):
            below, above = (each.copy() for each in _below_and_above(potential, axis))
            for side, beyond in enumerate((below, above)):
                if piece.neighbour(axis, side) is None:
                    np.moveaxis(beyond, 2 - axis, 0)[-side] = 0
            flow += self._conductances[axis] * (below - above)

    def balanced(self, given: Sequence[Array]) -> list[Array]:
        """The flows across x, y and the layers. Raises RunError, on every rank, if it fails."""
        team, flows = self._engine.team, [each.copy() for each in given]
        scale = team.maximum(max(_column_sums(abs(e)).max() for e in (*flows, self._growth)))
        before = math.inf
        for _ in range(MOST_SOLVES):
            residual = _column_sums(self._gathering(flows))
            left = float(team.maximum(np.abs(residual).max()))
            if not AIM * scale < left < before / 2:
                break
            self._correct(flows, residual)
            before = left
        if left > ACCEPTED * scale:
            raise RunError(
                "flow.file: its flows could not be made to match the change in its water's volume. "
                "Change the -project_ksp and -project_pc options"
            )
        gathering = self._gathering(flows)
        rising = np.cumsum(gathering - self._shares * _column_sums(gathering), axis=0)
        rising[:-1] *= (self._shares[:-1] > 0) & (self._shares[1:] > 0)
        return [*flows, np.pad(rising[:-1], [(1, 1), (0, 0), (0, 0)])]

    def close(self) -> None:
        self._solver.close()
