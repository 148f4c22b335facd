"""Says when a run will be long, why, and what would shorten it."""

import math

from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme, Warnings
from hoc_petsc.scheme.timing.clock import Clock

_MANY_STEPS = 1_000_000
# The error's limit on the step is short at first, and means little before so many steps.
_SETTLED_STEPS = 500
# From this size on, products with stored matrices take most of a step.
_MATRIX_FREE_PAYS_FROM_NODES = 20_000
_LONG_SECONDS = 60
_CAUSES = {
    "step": ("time.step", 'lengthen it, or to use step = "auto"'),
    "max_step": ("time.max_step", "raise it, and to list the times that matter in time.breaks"),
    "formulas": (
        "the switches, frames and time scales of the data",
        "give averages in place of what varies fastest",
    ),
    "error": ("the error in time", "raise time.tolerance"),
}


def long_run_warnings(model: Model, scheme: Scheme, clock: Clock) -> Warnings:
    left, limits = model.end - clock.time, clock.limits()
    # A step far above the mean so far is still growing.
    mean = (clock.time - model.start) / max(clock.steps, 1)
    if clock.steps < _SETTLED_STEPS or limits.get("error", 0.0) > 3 * mean:
        limits.pop("error", None)
    counts = {cause: left / step for cause, step in limits.items() if step > 0}
    if clock.is_automatic:
        counts["formulas"] = clock.schedule.fewest_steps * left / (model.end - model.start or 1)
    cause = max(counts, key=lambda each: counts[each])
    if counts[cause] > _MANY_STEPS:
        rates = clock.stability.rates
        limit, remedy = scheme.explain_limit(rates) if cause == "scheme" else _CAUSES[cause]
        if cause == "error" and scheme.name == "split":
            remedy += ', or to use scheme = "unsplit" if diffusion is fast'
        yield "long run", (
            f"at its present step, {left / counts[cause]:.3g}, this run will take about "
            f"{counts[cause]:.1e} steps, which is more than a million. The step is limited by "
            f"{limit}; it would help to {remedy}"
        )  # fmt: skip


def matrix_free_advice(engine: Engine, seconds_left: float) -> str | None:
    nodes = math.prod(engine.piece.grid_shape) / engine.team.size
    if engine.matrix_free or nodes < _MATRIX_FREE_PAYS_FROM_NODES or seconds_left < _LONG_SECONDS:
        return None
    return (
        f"note: this run needs about {seconds_left / 60:.0f} min more. With --matrix-free a grid "
        "of this size runs two to three times as fast, to the same answer"
    )
