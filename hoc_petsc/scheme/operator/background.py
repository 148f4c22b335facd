"""An even background, such as a sea's salinity, which a flow without divergence leaves as it is.

Its own flux is left out of a step's fluxes. They are then 0 wherever the field is still at its
background, so those tiles can be skipped.
"""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.spans import TILE
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.flow.flow import Flow
from hoc_petsc.scheme.geometry.geometry import Geometry
from hoc_petsc.scheme.terms.term import Term


def can_keep_background(
    model: Model,
    equation: Equation,
    geometry: Geometry,
    flow: Flow | None,
    kinds: Sequence[type[Term]],
) -> bool:
    """Whether leaving out its flux changes nothing, and would let a step skip tiles."""
    return (
        geometry.engine.can_skip_tiles()
        and not (model.steady or equation.storage or geometry.filling.changes)
        and all(kind.is_linear for kind in kinds)
        and (flow is None or flow.divergence_free)
    )


def most_common_value(geometry: Geometry, values: Array) -> float:
    """That of over half the fluid, going by a node in each tile, or else 0. It is collective."""
    team, some = geometry.engine.team, np.s_[:, ::TILE, ::TILE]
    sample = values[some][np.broadcast_to(geometry.wet, values.shape)[some]]
    middle = float(np.sort(sample)[sample.size // 2]) if sample.size else 0.0
    _, value = team.combine((np.count_nonzero(sample == middle), middle), max)
    count, size = team.total([np.count_nonzero(sample == value), sample.size])
    return float(value) if 2 * count > size else 0.0
