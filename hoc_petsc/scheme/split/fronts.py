"""Looks for fronts that the grid does not resolve."""

from collections.abc import Sequence

from hoc_petsc.arrays import Array
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.roughness import kink_and_wiggle
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.space import Space
from hoc_petsc.scheme.split.step_limits import cell_peclet
from hoc_petsc.scheme.state import State

_RESOLVED_PECLET = 2
# Second differences, relative to the field's range: 1 at a jump, 0.3 for a Gaussian of 1.8 cells.
_RESOLVED_KINK = 0.3
_HARMLESS_WIGGLE = 0.01


def front_warnings(
    model: Model, spaces: Sequence[Space], state: State, time: float, rates: Array
) -> Warnings:
    """Warn of wiggles, and of a front that will shed them, if diffusion is too weak to help."""
    for equation, space, field, own_rates in zip(
        model.equations, spaces, state.fields, rates, strict=True
    ):
        peclet = cell_peclet(model, equation, own_rates)
        if peclet <= _RESOLVED_PECLET:
            continue
        low, high, _ = space.measure(field.data)
        own = [*kink_and_wiggle(space.engine, field), -low, high]
        kink, wiggle, below, above = space.engine.team.maximum(own)
        spread = above + below
        if spread <= 1e-9 * max(below, above):
            continue
        if time > model.start and wiggle > _HARMLESS_WIGGLE * spread:
            effect = f"it has wiggles of {wiggle / spread:.0%} of its range"
        elif model.tvb is None and kink > _RESOLVED_KINK * spread:
            effect = "expect wiggles near it"
        else:
            continue
        remedy = 'scheme = "unsplit"' if model.tvb is None else 'scheme = "unsplit" in place of tvb'
        yield "resolution", (
            f"the grid does not resolve a front of {equation.name} at t = {time:.4g}: the cell "
            f"Peclet number is {peclet:.3g}, above {_RESOLVED_PECLET}, and {effect}. Use {remedy}, "
            "which keeps fronts monotone, or more cells or diffusivity"
        )  # fmt: skip
