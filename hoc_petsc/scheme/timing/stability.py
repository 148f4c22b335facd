"""The stability limit on the step, as the speeds and the reaction rates change."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme

# A dead zone, since a new step needs new factors. A step that follows changing rates stays
# between the first and the last part of the limit, and is reset to the second on leaving them.
_LOWEST, _AIM, _HIGHEST = 0.75, 0.9, 0.97
_MOST_SHRINKING = 1 / 8
# Newton's method is used only for a step that is so many times the other methods' limit. It costs
# more than that, but the controller looks no further ahead than 5 steps, less a rung of its ladder.
_NEWTON_FROM = 3
_NEWTON_STEPS_AN_OCTAVE = 8


def rounded_up(rates: Array) -> Array:
    """To five digits, so that the step does not see round-off, which depends on the rank count."""
    usable = np.where(np.isfinite(rates) & (rates > 1e-290), rates, 1.0)
    unit = 10.0 ** (np.floor(np.log10(usable)) - 4)
    return np.where(usable == rates, np.ceil(usable / unit * (1 - 1e-8)) * unit, rates)


class StabilityLimit:
    """Rates that change are watched, which costs a reduction over all ranks in each step."""

    def __init__(self, model: Model, engine: Engine, scheme: Scheme):
        self._team, self._scheme = engine.team, scheme
        are_needed = model.step is None or scheme.needs_fresh_rates
        self.is_watched = are_needed and not scheme.rates_are_constant
        self.longest_step = math.inf
        self.follow(self.measure(model.start))

    def measure(self, time: float, *, may_rescale: bool = True) -> Array:
        """The rates over all ranks. They are infinite if the fields are not finite."""
        scheme, sizes = self._scheme, self._scheme.state.sizes
        pairs = zip(scheme.gauges, scheme.state.fields, strict=True)
        measures = [gauge.measure(field.data) for gauge, field in pairs]
        own_sizes = [max(-low, high) + 0.0 * mass for low, high, mass in measures]
        while True:
            rates = scheme.measure_rates(time)
            found = np.concatenate([own_sizes, rates.ravel()])
            found[np.isnan(found)] = math.inf
            found = rounded_up(self._team.maximum(found))
            new_sizes = found[: len(sizes)]
            if new_sizes.max() == math.inf:
                return np.full(rates.shape, math.inf)
            # Slopes are measured on the scale of the fields, which may just have changed.
            if not may_rescale or (new_sizes <= 2 * sizes).all():
                return found[len(sizes) :].reshape(rates.shape)
            np.maximum(sizes, new_sizes, out=sizes)

    def follow(self, rates: Array) -> None:
        self.rates, limit = rates, self._scheme.largest_step(rates)
        self._newton_step = self._scheme.newton_step(rates)
        if self.is_watched and 0 < self._newton_step < math.inf:  # It needs no dead zone.
            rung = math.floor(_NEWTON_STEPS_AN_OCTAVE * math.log2(_HIGHEST * self._newton_step))
            self._newton_step = 2 ** (rung / _NEWTON_STEPS_AN_OCTAVE)
        if not self.is_watched:
            self.longest_step = limit
        elif not _LOWEST * limit <= self.longest_step <= _HIGHEST * limit:
            self.longest_step = _AIM * limit

    def allowed(self, wanted: float) -> float:
        """The longest step, if other causes allow the `wanted` one."""
        is_worth_it = min(wanted, self._newton_step) > _NEWTON_FROM * self.longest_step
        return self._newton_step if is_worth_it else self.longest_step

    def step_to_try(self, step: float) -> float:
        """One by Newton's method, if this step is near the others' limit, and else 0."""
        wanted = 2 * _NEWTON_FROM * self.longest_step
        return wanted if self.longest_step < 2 * step < wanted < self._newton_step else 0.0

    def judge(self, step: float, rates: Array) -> bool:
        """Whether a step was short enough for the rates that it met. If not, it sets a shorter."""
        limit = self._scheme.largest_step(rates) if rates.max() < math.inf else 0.0
        if limit and self._scheme.may_fail:
            limit = max(limit, self._scheme.newton_step(rates))
        if step > limit:
            self._newton_step = max(_AIM * limit, _MOST_SHRINKING * step)
            self.longest_step = min(self.longest_step, self._newton_step)
        return step <= limit
