"""Second-order diffusion: how well each face conducts, and the matrix that follows."""

from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.linear import MatrixWeights, offset_along
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.kernels.expressions import ZERO, Expression, where
from hoc_petsc.scheme.data import Points
from hoc_petsc.scheme.geometry.geometry import Geometry

GAUSS_POINTS = 0.5 - 12**-0.5, 0.5 + 12**-0.5


def conductances(
    geometry: Geometry, axis: int, diffusivity: Callable[[Points, Array], Array | float]
) -> Array:
    """A face's flux for each unit by which its nodes differ, with ghosts.

    The harmonic mean at two Gauss points is exact for a jump on a node or midway between two.
    """
    resistance = np.zeros((1, 1, 1))
    for part in GAUSS_POINTS:
        points, needed, areas, distances = geometry.between_nodes(axis, part)
        with geometry.engine.team.together(), np.errstate(divide="ignore"):
            resistance = resistance + distances / 2 / (diffusivity(points, needed) * areas)
    return geometry.with_ghosts(1 / resistance)


def laplacian(
    geometry: Geometry, conductance: Sequence[Expression], own: Expression = ZERO, shift: float = 0
) -> MatrixWeights:
    """The mass that leaves each free node, plus `own` times its value. It is symmetric.

    Other nodes, and all beyond a side, count as 0. The diagonal grows by the part `shift`.
    """
    weights, diagonal = {}, own
    for axis, above in enumerate(conductance):
        for nodes, face in (-1, above.shifted(axis, -1)), (1, above):
            link = geometry.face_part(axis) * face * geometry.free
            diagonal += link
            joined = (geometry.free * geometry.within[axis]).shifted(axis, nodes)
            weights[offset_along(axis, nodes)] = -link * joined
    weights[0, 0, 0] = where(diagonal, (1 + shift) * diagonal, 1)
    return dict(zip(weights, arrays_of(geometry.piece, list(weights.values())), strict=True))
