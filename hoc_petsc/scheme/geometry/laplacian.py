"""The matrix of second-order diffusion along several axes at once."""

from collections.abc import Sequence

from hoc_petsc.engines.linear import MatrixWeights, offset_along
from hoc_petsc.engines.loops import arrays_of
from hoc_petsc.kernels.expressions import ZERO, Expression, where
from hoc_petsc.scheme.geometry.geometry import Cells


def laplacian(
    cells: Cells, conductances: Sequence[Expression], own: Expression = ZERO, shift: float = 0.0
) -> MatrixWeights:
    """The mass that leaves each free node, plus `own` times its value. It is symmetric.

    Other nodes, and all beyond a side, count as 0. The diagonal grows by the part `shift`.
    """
    weights, diagonal = {}, own
    for axis, conductance in enumerate(conductances):
        for nodes, face in (-1, conductance.shifted(axis, -1)), (1, conductance):
            link = cells.areas[axis] * face * cells.free
            diagonal += link
            joined = (cells.free * cells.within[axis]).shifted(axis, nodes)
            weights[offset_along(axis, nodes)] = -link * joined
    weights[0, 0, 0] = where(diagonal, (1 + shift) * diagonal, 1)
    return dict(zip(weights, arrays_of(cells.piece, list(weights.values())), strict=True))
