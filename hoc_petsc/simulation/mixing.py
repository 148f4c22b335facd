"""Follows each field's loss of variance, and the share of it that the scheme causes.

The measure is Burchard and Rennau's (Ocean Modelling 20, 2008). The scheme's loss in a step is how
much more variance its result would have without the limiter, plus what any damping takes. Sides,
sources and reactions are in both results, so nothing need be known of them.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme import variance
from hoc_petsc.scheme.ledger import RELEASES
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.scheme.state import State
from hoc_petsc.simulation.widths import CloudWidths, Sample

# Of the sum of a field's squares: a variance that is too small to follow, and a change in it.
_EVEN, _ROUND_OFF = 1e-11, 1e-14


class _Taken(NamedTuple):
    """`step` is 0 for a state that no step has led to. `sums` end with the mass released."""

    time: float
    step: float
    sums: Array


@dataclass
class FieldMixing:
    """The variance lost so far, and the last sample. A checkpoint keeps all of it."""

    by_scheme: float = 0.0
    by_diffusivity: float = 0.0
    last: Sample | None = None
    widths: CloudWidths = field(default_factory=CloudWidths)

    @property
    def share(self) -> float | None:
        """It is None for a field whose squares overflow."""
        by_scheme, by_diffusivity = max(self.by_scheme, 0.0), max(self.by_diffusivity, 0.0)
        return self.last and by_scheme and by_scheme / (by_scheme + by_diffusivity)

    def enter(self, now: Sample) -> None:
        last, self.last = self.last, now
        if last is None:
            self.widths.begin(now)
            return
        # A spill's arrival tells nothing of the time before it, and has no rate of the scheme's.
        ends = [last, last if now.by_scheme is None else now]
        if last.by_scheme is None:
            ends[0] = last._replace(by_scheme=now.by_scheme)
        for end in ends:
            self.by_scheme += (now.time - last.time) / 2 * (end.by_scheme or 0.0)
            self.by_diffusivity += (now.time - last.time) / 2 * sum(end.by_diffusivity)
            self.widths.spread(end, (now.time - last.time) / 2)


def _sample(time: float, step: float, sums: list[float]) -> Sample:
    volume, mass, squares, unlimited_mass, unlimited_squares, by_scheme = sums[: variance.BY_AXIS]
    rises, by_diffusivity = sums[variance.BY_AXIS :: 2], sums[variance.BY_AXIS + 1 :: 2]
    own = squares - mass * (mass / volume) if volume else 0.0
    if not own > _EVEN * squares:
        return Sample(time, mass, 0.0, 0.0 if step else None, *[[0.0] * len(rises)] * 2)
    if step and unlimited_squares:
        removed = unlimited_squares - unlimited_mass * (unlimited_mass / volume) - own
        by_scheme += removed / step if abs(removed) > _ROUND_OFF * squares else 0.0
    return Sample(time, mass, own, by_scheme if step else None, by_diffusivity, rises)


class Mixing:
    """A sampled step only logs this rank's sums. settle() adds them up over the ranks.

    The samples thin out with the root of the steps since the start or the last spill, after which
    the rates change fastest. They depend on the steps' numbers alone.
    """

    def __init__(self, model: Model, engine: Engine, stepper: Scheme):
        self._model, self._team, self._stepper = model, engine.team, stepper
        self._sums = stepper.variance_sums()
        self._has_releases = any(each.releases for each in model.equations)
        self._released = np.zeros(len(model.equations))
        self._log: list[_Taken] = []
        self._origin, self.due = 0, 1
        self.fields = {name: FieldMixing() for name in model.field_names}

    def watch(self) -> None:
        """Before the step whose number is `due`."""
        self._stepper.on_unlimited = self._add_unlimited

    def _add_unlimited(self, result: State) -> None:
        for sums, own in zip(self._sums, result.fields, strict=True):
            sums.add_unlimited(own.data)

    def enter(self, time: float, steps: int, step: float, *, is_fresh: bool) -> None:
        """After each step. The state `is_fresh` at the start, and when a spill has arrived."""
        if self._has_releases:
            self._released += [abs(each.gains[RELEASES]) for each in self._stepper.state.fields]
        if steps < self.due and not is_fresh:
            return
        self._stepper.on_unlimited = None
        sums = np.column_stack([[each.take() for each in self._sums], self._released])
        self._log.append(_Taken(time, 0.0 if is_fresh else step, sums))
        self._released[:] = 0
        self._origin = steps if is_fresh else self._origin
        gap = self._stepper.mixing_interval * math.sqrt(steps - self._origin)
        self.due = steps + max(int(gap), 1)

    def enter_steady(self, time: float, by_limiting: Array) -> None:
        """In place of all other samples. A steady state's share is that of its rates."""
        sums = np.array([each.take() for each in self._sums])
        sums[:, variance.DAMPING] += by_limiting
        fed = [abs(each.gains[RELEASES]) for each in self._stepper.state.fields]
        totals = self._team.total(np.column_stack([sums, fed])).tolist()
        for name, (*own, rate) in zip(self.fields, totals, strict=True):
            kept = self.fields[name] = FieldMixing()
            if math.isfinite(sum(own)):
                kept.enter(now := _sample(time, 1.0, own))
                kept.by_scheme, kept.by_diffusivity = now.by_scheme or 0.0, sum(now.by_diffusivity)
                if rate:
                    kept.widths.hold_plume(now, abs(now.mass) / rate, kept.share or 0)

    def settle(self) -> None:
        if not self._log:
            return
        totals = self._team.total([each.sums for each in self._log])
        for (time, step, _), by_field in zip(self._log, totals, strict=True):
            for equation, sums in zip(self._model.equations, by_field, strict=True):
                self._add(equation, time, step, sums.tolist())
        self._log = []

    def _add(self, equation: Equation, time: float, step: float, sums: list[float]) -> None:
        kept, released = self.fields[equation.name], sums.pop()
        if math.isfinite(sum(sums)):
            kept.enter(now := _sample(time, step, sums))
            if released:
                kept.widths.add_released(
                    released, now, kept.share or 0, in_a_flow=equation.has_flow
                )

    def record(self) -> dict[str, Any]:
        released = self._team.total(self._released) if self._has_releases else self._released
        fields = [asdict(each) for each in self.fields.values()]
        return {"steps": [self._origin, self.due], "released": released.tolist(), "fields": fields}

    def restore(self, record: dict[str, Any]) -> None:
        self._origin, self.due = record["steps"]
        self._released[:] = np.multiply(record["released"], self._team.is_root)
        for name, kept in zip(self.fields, record["fields"], strict=True):
            last, widths = kept["last"] and Sample(*kept["last"]), CloudWidths(**kept["widths"])
            self.fields[name] = FieldMixing(**kept | {"last": last, "widths": widths})
