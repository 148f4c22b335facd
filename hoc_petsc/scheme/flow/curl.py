"""The flow of a stream function or a vector potential.

Its derivatives are differences of compact fluxes, which commute. So it has no divergence.
"""

from collections.abc import Mapping

from hoc_petsc.engines.partition import GHOSTS
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, known, maximum, where
from hoc_petsc.scheme.flow.face_flows import FaceFlows
from hoc_petsc.scheme.geometry.compact import CompactFlux
from hoc_petsc.scheme.geometry.geometry import Geometry


def add_curl(
    plan: Plan,
    geometry: Geometry,
    interpolations: Mapping[int, CompactFlux],
    potential: Mapping[int, Expression],
    out: FaceFlows,
) -> None:
    """Write the flows at the nodes. The potential's components have ghosts, and may not wrap."""
    capacities = geometry.metric.capacities(geometry.points, geometry.wet)
    lengths = geometry.piece.grid.lengths(geometry.piece.indices(ghosts=GHOSTS))
    started = set()
    for number, component in potential.items():
        length = known(lengths[number]) if number in geometry.axes else 1.0
        values = where(geometry.fluid, length * component, 0)
        for axis, along, sign in (number + 2, number + 1, 1), (number + 1, number + 2, -1):
            axis, along = axis % 3, along % 3
            rise = _rise(plan, geometry, interpolations[axis], values, axis, out.faces[axis])
            so_far = out.nodes[along] if along in started else ZERO
            capacity = known(
                capacities * geometry.piece.grid.breadths(geometry.piece.indices(), along)
            )
            plan.loop([(out.nodes[along], so_far + sign * capacity * rise)])
            started.add(along)


def _rise(
    plan: Plan,
    geometry: Geometry,
    interpolation: CompactFlux,
    values: Expression,
    axis: int,
    scratch: Expression,
) -> Expression:
    """Over a whole cell. It is one-sided next to a shut face."""
    mean = geometry.apertures[axis] * (values + values.shifted(axis)) / 2
    interpolation.add(plan, scratch, values, extra=-mean)
    half, is_open = (values.shifted(axis) - values) / 2, geometry.open[axis]
    rise = is_open * (half + scratch) + (is_open * (half - scratch)).shifted(axis, -1)
    return 2 * rise / maximum(is_open + is_open.shifted(axis, -1), 1)
