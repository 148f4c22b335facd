"""Looks for fronts that the grid does not resolve."""

from collections.abc import Sequence

from hoc_petsc.arrays import Array
from hoc_petsc.engines.operators import LoopOperator, Stencil
from hoc_petsc.engines.piece import Field
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme import stencils
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.split.step_limits import cell_peclet
from hoc_petsc.scheme.state import State

_RESOLVED_PECLET = 2
# Second differences, relative to the field's range: 1 at a jump, 0.3 for a Gaussian of 1.8 cells.
_RESOLVED_KINK = 0.3


def front_warnings(
    model: Model, spaces: Sequence[Space], state: State, time: float, rates: Array
) -> Warnings:
    """Warn of a front sharper than the grid, if diffusion is too weak to widen it."""
    if model.tvb is not None:
        return
    for number, equation in enumerate(model.equations):
        peclet = cell_peclet(model, equation, rates[number])
        if (
            peclet > _RESOLVED_PECLET
            and _kink(spaces[number], state.fields[number]) > _RESOLVED_KINK
        ):
            yield "resolution", (
                f"the grid does not resolve a front of {equation.name} at t = "
                f"{time:.4g}: the cell Peclet number is {peclet:.3g}, above "
                f"{_RESOLVED_PECLET}, so expect wiggles near it. Use more cells or more "
                "diffusivity, or damp them with the TVB limiter (--tvb 5)"
            )  # fmt: skip


def _kink(space: Space, field: Field) -> float:
    engine = space.engine
    low, high, _ = space.measure(field.data)
    sharpest = 0.0
    for axis in space.axes:
        term = {axis: space.table(stencils.second_difference, axis)}
        operator = LoopOperator(engine.piece, engine.halo, Stencil("kink", [term]))
        operator.apply(field, engine.work)
        lowest, highest, _ = space.measure(engine.work)
        sharpest = max(sharpest, -lowest, highest)
    sharpest, below, above = engine.team.maximum([sharpest, -low, high])
    spread = above + below
    return float(sharpest / spread) if spread > 1e-9 * max(below, above) else 0.0
