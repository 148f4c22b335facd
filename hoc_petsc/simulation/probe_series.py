"""Thins a probe's values to one in each row of the history, and keeps their peaks."""

import math
from dataclasses import dataclass

import numpy as np

from hoc_petsc.arrays import Array

# Values that agree to so many bits are equally high, so that round-off does not time a plateau.
_BITS = 36


def _level(values: Array) -> Array:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(fractions, _BITS)), exponents - _BITS)


@dataclass
class ProbeSeries:
    """Of one field at one probe. A checkpoint keeps all of it."""

    last: float = math.nan
    max: float = -math.inf
    time_of_max: float = math.nan
    # The value at the time of the last row, and the range of the samples that rows have kept.
    in_last_row: float = math.nan
    kept_high: float = -math.inf
    kept_low: float = math.inf
    # The extremes since the last row, each with its time.
    high: tuple[float, float] = (-math.inf, math.nan)
    low: tuple[float, float] = (math.inf, math.nan)

    def enter(self, times: Array, values: Array, rows: Array) -> Array:
        """A value and its time for each row. `rows` are the steps at which rows end."""
        levels = _level(np.append(self.max, values))
        if peak := int(levels.argmax()):
            self.time_of_max = float(times[peak - 1])
        self.max, self.last = max(self.max, float(values.max())), float(values[-1])
        samples, begin = [], 0
        series = list(zip(values.tolist(), times.tolist(), strict=True))
        for row in rows:
            self._widen(series[begin : row + 1])
            samples.append(self._sample(series[row]))
            begin = row + 1
        self._widen(series[begin:])
        return np.reshape(samples, (-1, 2))

    def _widen(self, samples: list[tuple[float, float]]) -> None:
        self.high = max([self.high, *samples], key=lambda sample: sample[0])
        self.low = min([self.low, *samples], key=lambda sample: sample[0])

    def _sample(self, latest: tuple[float, float]) -> tuple[float, float]:
        """A new record, or else the extreme that the line between rows would miss by most."""
        above = self.high[0] - max(latest[0], self.in_last_row)
        below = min(latest[0], self.in_last_row) - self.low[0]
        if self.high[0] > self.kept_high:
            chosen = self.high
        elif self.low[0] < self.kept_low:
            chosen = self.low
        else:
            chosen = latest if max(above, below) <= 0 else self.high if above > below else self.low
        self.kept_high = max(self.kept_high, chosen[0])
        self.kept_low = min(self.kept_low, chosen[0])
        self.in_last_row = latest[0]
        self.high, self.low = ProbeSeries.high, ProbeSeries.low
        return chosen
