"""Cells whose volume changes in time: it is the metric's, times a filling."""

from collections.abc import Callable, Sequence

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError, RunError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import ONE, ZERO, Expression, minimum, of, total, where
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.coefficient import SNAPSHOTS, CurrentStep, Snapshots, slope_at, value_at
from hoc_petsc.scheme.geometry.metric import positive_values
from hoc_petsc.scheme.timing.foresight import Foresight

_ABOVE_ROUND_OFF = 1 + 1e-9


class Filling:
    """This one is 1 for ever, so all of it drops out of the loops.

    Rates and volumes are those of the step's end, and the filling earlier is told relative to that.
    """

    changes = False
    end = inverse = ONE

    def at(self, part: float | None) -> Expression:
        """At a part of the step, or with None the mean over it."""
        return ONE

    def above_end(self, part: float | None) -> Expression:
        """By what part of the volume at the end it is greater then. A small one loses no digits."""
        return (self.at(part) - self.end) * self.inverse

    def growth(self, part: float | None) -> Expression:
        """Its rate of change times the step, over its value at the end."""
        return ZERO

    def of_areas(self, axis: int, part: float | None) -> Expression:
        """What multiplies the areas across an axis, at the nodes."""
        return ONE

    def of_distances(self, axis: int, part: float | None) -> Expression:
        return ONE

    def of_conductances(self, axis: int, part: float | None) -> Expression:
        return ONE

    def hold(self, time: float) -> None:
        """Make the end's volumes those of a time."""

    def version(self) -> tuple[float, ...]:
        return ()


class ChangingFilling(Filling):
    """`values_at(time)` gives it at the nodes, and `with_ghosts` adds those.

    It is a capacity, which widens every face, or the thickness of layers along the `stacked` axis.
    A cell that has no more than `film` is dry, and does not diffuse.
    """

    changes = True

    def __init__(
        self,
        values_at: Callable[[float], Array],
        with_ghosts: Callable[[Array], Array],
        step: CurrentStep,
        *,
        stacked: int | None = None,
        film: float = 0.0,
    ):
        self.values_at, self._with_ghosts = values_at, with_ghosts
        self.stacked, self._film = stacked, of(np.full((1, 1, 1), film * _ABOVE_ROUND_OFF))
        first = with_ghosts(values_at(step.start))
        self._slots = slots = [first.copy() for _ in SNAPSHOTS]
        self.end, self.inverse = of(slots[-1]), of(np.zeros(first.shape))
        self._snapshots = Snapshots(step, self._write, lambda: np.copyto(slots[0], slots[-1]))
        self.hold(step.start)

    def _write(self, slot: int, time: float) -> None:
        np.copyto(self._slots[slot], self._with_ghosts(self.values_at(time)))
        if self._slots[slot] is self.end.array:
            # The mirror image of a short axis may leave a ghost at 0.
            np.divide(1, self.end.array, out=self.inverse.array, where=self.end.array > 0)

    def _mixed(self, weights: Sequence[float]) -> Expression:
        return total(weight * of(slot) for weight, slot in zip(weights, self._slots, strict=True))

    def at(self, part: float | None) -> Expression:
        return self._mixed(value_at(part))

    def growth(self, part: float | None) -> Expression:
        pairs = zip(slope_at(0.5 if part is None else part), self._slots, strict=True)
        return total(weight * (of(slot) - self.end) for weight, slot in pairs) * self.inverse

    def rate_at(self, time: float, during: tuple[float, float]) -> Array:
        """That of the parabola which a step `during` these times takes it for."""
        start, end = during
        if start == end:  # A run of no length.
            return np.zeros_like(self.values_at(time))
        weights = slope_at((time - start) / (end - start))
        values = [self.values_at(each) for each in (start, start + (end - start) / 2, end)]
        return np.tensordot(weights, values, 1) / (end - start)

    def of_areas(self, axis: int, part: float | None) -> Expression:
        return ONE if axis == self.stacked else self.at(part)

    def of_distances(self, axis: int, part: float | None) -> Expression:
        return self.at(part) if axis == self.stacked else ONE

    def of_conductances(self, axis: int, part: float | None) -> Expression:
        below = self.at(part)
        above = below.shifted(axis)
        harmonic = 2 * (1 if axis == self.stacked else below * above) / (below + above)
        return where(minimum(below, above) > self._film, harmonic, 0)

    def hold(self, time: float) -> None:
        self._snapshots.take(len(SNAPSHOTS) - 1, time)

    def version(self) -> tuple[float, ...]:
        return (self._snapshots.times[-1],)


def changing_capacity(
    model: Model,
    engine: Engine,
    capacity: Quantity,
    wet: Array,
    with_ghosts: Callable[[Array], Array],
    step: CurrentStep,
) -> ChangingFilling:
    """It is collective."""
    points = engine.piece.coordinates()
    with engine.team.together():
        if any(each.size for each in Foresight(model, [capacity]).jumps):
            raise InputError(f"{capacity.label}: must not jump in time: give it a ramp")
        first = positive_values(capacity, points, wet, t=model.start)

    def values_at(time: float) -> Array:
        try:
            return positive_values(capacity, points, wet, t=time)
        except (InputError, RunError) as error:
            advice = "Leave a film where it falls dry, as in max(depth, 0) + 0.01"
            step.faults.record(type(error)(f"{error}, t = {time:g}. {advice}"))
            return first

    return ChangingFilling(values_at, with_ghosts, step)
