"""What is known in advance about a run's steps: where they land, and how long they may be."""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.timing.foresight import Foresight

# A callable cannot be read, so it is at least sampled.
_FEWEST_STEPS_WITH_CALLABLES = 100
# A step covers at most this part of the way to something that needs short steps.
_APPROACH = 0.3


def _joined(arrays: list[Array]) -> Array:
    return np.unique(np.concatenate([np.empty(0), *arrays]))


class Schedule:
    """Steps land on `landings`. At `jumps`, a step must see only its own side of the data.

    A step that the user fixes lands only where they asked, and on frames that it would skip.
    """

    def __init__(self, model: Model):
        self._model = model
        self._foresight = foresight = Foresight(model)
        self.peaks, self.telling_times = foresight.peaks, foresight.telling_times
        # Times this close are the same time, but for round-off.
        self._round_off = 16 * float(np.spacing(max(abs(model.start), abs(model.end))))
        drivers = [each for equation in model.equations for each in equation.drivers()]
        self.arrivals = {
            each.time for eq in model.equations for each in eq.releases if each.rate is None
        }
        self._has_callables = any(q.is_callable and "t" in q.variables for q in drivers)
        self.ceiling = model.max_step
        if self._has_callables and model.max_step == math.inf:
            self.ceiling = (model.end - model.start) / _FEWEST_STEPS_WITH_CALLABLES or math.inf

        self._known = np.unique([model.start, model.end, *model.output_times, *self.arrivals])
        breaks = self._snapped(np.unique(model.breaks))
        series = [each.frame_times(model.start, model.end) for each in drivers]
        self.has_frames = any(map(len, series)) or model.grid.is_curved
        if model.step:
            series = [each for each in series if (np.diff(each) < model.step * (1 - 1e-9)).any()]
        # A flow model's volumes turn a corner at each frame, which no step may cut.
        frames = self._snapped(_joined([*series, model.grid.frame_times]))
        self._switches = self._snapped(_joined(foresight.jumps))
        landings = [breaks, frames, np.array(list(self.arrivals))]
        if not model.step:
            landings += [self._switches, self._snapped(_joined(foresight.kinks))]
        self.landings: list[float] = _joined(landings).tolist()
        changes = frames if model.grid.flow_jumps and len(model.grid.frame_times) > 1 else breaks
        self.jumps: list[float] = _joined([breaks, self._switches, changes]).tolist()
        self._times, self._steps = self._envelope()
        self.has_scales = bool(self._times.size)
        gaps = np.diff(self._times)
        for_scales = float((gaps / (self._steps[1:] + _APPROACH * gaps)).sum())
        # Roughly, for the whole run.
        self.fewest_steps = max(len(self.landings), for_scales)

    def _snapped(self, times: Array) -> Array:
        """Those in the run, each moved onto a known time that differs only by round-off."""
        start, end, known = self._model.start, self._model.end, self._known
        times = times[(times >= start - self._round_off) & (times <= end + self._round_off)]
        nearest = known[
            np.searchsorted(known, times - self._round_off / 2).clip(max=len(known) - 1)
        ]
        times = np.unique(np.where(abs(nearest - times) <= self._round_off / 2, nearest, times))
        apart = np.diff(times, prepend=-math.inf) > self._round_off / 2
        times = times[apart | np.isin(times, known)].clip(start, end)
        self._known = np.union1d(known, times)
        return times

    def _envelope(self) -> tuple[Array, Array]:
        """The time scales, each lowered to where it can be approached from its neighbours."""
        start, length = self._model.start, self._model.end - self._model.start
        times, steps = np.hstack([np.empty((2, 0)), *map(np.array, self._foresight.scales)])
        order = np.flatnonzero(steps < length)
        order = order[np.argsort(times[order])]
        times, steps = (
            times[order],
            np.maximum(steps[order], max(1e-10 * length, 4 * self._round_off)),
        )
        way = _APPROACH * (times - start)
        after = np.minimum.accumulate(steps - way) + way
        before = np.minimum.accumulate((steps + way)[::-1])[::-1] - way
        return times, np.minimum(after, before)

    def next_landing(self, time: float) -> float:
        index = bisect.bisect_right(self.landings, time)
        return self.landings[index] if index < len(self.landings) else math.inf

    def is_landing(self, time: float) -> bool:
        index = bisect.bisect_left(self.landings, time)
        return self.landings[index : index + 1] == [time]

    def next_jump(self, time: float) -> float:
        index = bisect.bisect_left(self.jumps, time - self._round_off / 2)
        return self.jumps[index] if index < len(self.jumps) else math.inf

    def is_jump(self, time: float) -> bool:
        return self.next_jump(time) <= time + self._round_off / 2

    def inside(self, start: float, end: float) -> tuple[float, float]:
        """A step's ends, each moved into it by a little if the data jump there."""
        inset = min(self._round_off, (end - start) / 4)
        return start + inset * self.is_jump(start), end - inset * self.is_jump(end)

    def longest_step(self, time: float) -> float:
        """That follows the formulas from this time on."""
        index = int(self._times.searchsorted(time))
        near = range(max(index - 1, 0), min(index + 1, len(self._times)))
        steps = (self._steps[n] + _APPROACH * abs(self._times[n] - time) for n in near)
        return float(min(steps, default=math.inf))

    def time_scale(self, time: float) -> float:
        """For so long the data stay much as they are. A callable may change at any time."""
        return 0.0 if self._has_callables else self.longest_step(time)

    def warnings(self) -> Iterator[tuple[str, str]]:
        model = self._model
        for label in self._foresight.lost:
            yield "too fast", (
                f"{label}: varies too fast for too long to be followed, so steps may miss some "
                "of it: set time.max_step, or give its average in its place"
            )  # fmt: skip
        if not model.step:
            return
        if self.has_scales and model.step > 4 * self._steps.min():
            yield "time scale", (
                f"the step, {model.step:.4g}, is too long to follow the formulas near t = "
                f"{self._times[self._steps.argmin()]:.6g}, which need about "
                f'{self._steps.min():.2g}, so the error in time may be large: use step = "auto"'
            )  # fmt: skip
        if (time := self._missed_switch(model.step)) is not None:
            yield "time scale", (
                f"a formula switches at t = {time:.6g}, inside a step of {model.step:.4g}, so the "
                'error in time may be large: use step = "auto", or list that time in time.breaks'
            )  # fmt: skip

    def _missed_switch(self, step: float) -> float | None:
        """The first that steps miss by enough to matter, beside the time to the next switch."""
        model, switches = self._model, self._switches
        stops = np.unique([model.start, model.end, *model.output_times, *self.landings])
        if not switches.size or self._foresight.sweeps:
            return None
        index = np.searchsorted(stops, switches).clip(1, len(stops) - 1)
        origins, lengths = stops[index - 1], np.diff(stops)[index - 1]
        steps = lengths / np.ceil(lengths / step * (1 - 1e-12))
        offsets = (switches - origins) / steps
        gaps = np.diff(np.r_[model.start, switches, model.end])
        is_off = np.abs(offsets - offsets.round()) * steps > self._round_off
        missed = is_off & (steps > 10 * model.tolerance * np.minimum(gaps[:-1], gaps[1:]))
        return float(switches[missed][0]) if missed.any() else None
