"""The flow along a side, as the side's half cells must have it if it is to have no divergence.

Near a side, the compact difference of f across it is not f', but

    f' + h f''/6 + k h^3 f'''' at the side's node, and f' + k_j h^3 f'''' at the nodes after it.

The other terms of the divergence must be weighted in the same way, or they would not cancel it.
So the components along the side get the same terms. That also makes their sum across a channel
its true discharge, as Gregory's rule does.
"""

import math

from hoc_petsc.engines.partition import boundary_width
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import Expression, maximum, minimum, product, where
from hoc_petsc.scheme.geometry.compact import NEIGHBOUR
from hoc_petsc.scheme.geometry.edges import Edge
from hoc_petsc.scheme.geometry.geometry import Geometry

# By order: the compact flux's own error, in units of h^4 f''''.
_FLUX_ERROR = {4: -1 / 180, 6: 0.0}


def _third_difference_weights(order: int, count: int) -> list[float]:
    """k and each k_j. The end face's extrapolation errs, and B's inverse spreads that inward.

    The last of the `count` nodes takes the terms of all the later ones too.
    """
    neighbour = NEIGHBOUR[order]
    decay = (math.sqrt(1 - 4 * neighbour) + 2 * neighbour - 1) / (2 * neighbour)
    errors = [(1 - neighbour) / 6 * decay**face for face in range(count - 1)] + [0.0]
    first = 2 * (errors[0] + _FLUX_ERROR[order]) - 1 / 360
    return [first, *(later - earlier for earlier, later in zip(errors, errors[1:], strict=False))]


def add_half_cell_terms(
    plan: Plan, geometry: Geometry, edge: Edge, order: int, component: Expression
) -> None:
    """In place, where the component is smooth: at a jump the terms would turn it round."""
    count = boundary_width(geometry.piece.axes[edge.axis])
    nodes = [component.shifted(edge.axis, edge.inward * n) for n in range(count)]
    first = [nodes[n + 1] - nodes[n] for n in range(3)]
    second, third = first[1] - first[0], first[2] - 2 * first[1] + first[0]
    is_fluid = product(geometry.fluid.shifted(edge.axis, edge.inward * n) for n in range(count))
    # At a jump the third difference is at least the largest first one. From half that, they fade.
    steepest = maximum(*map(abs, first))
    fading = where(steepest, 3 - 4 * abs(third) / steepest, 0)
    is_smooth = is_fluid * minimum(maximum(fading, 0), 1)
    terms = [weight * third for weight in _third_difference_weights(order, count)]
    terms[0] += (first[0] - second / 2 + third / 3) / 6
    changed = [(node, node + is_smooth * term) for node, term in zip(nodes, terms, strict=True)]
    plan.on_side(changed, edge.region)
