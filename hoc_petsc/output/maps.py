"""Keeps the greatest value, its time, the arrival and the exposure at each node, step by step."""

import copy
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Field, Piece
from hoc_petsc.kernels.compiler import compile_kernels
from hoc_petsc.kernels.maps import ROUND_OFF, add_interval
from hoc_petsc.output.columns import MAP_MEMORY
from hoc_petsc.problem.model import MAPS, Bounds

# No curve is drawn through two steps that differ by more than this factor: it would magnify
# whatever a limiter did in the shorter.
_MOST_UNEVEN = 100
# A rise of less than these parts of the field's size and of the threshold begins no search for a
# peak. Far from a cloud, a fifth of the nodes have one of round-off in each step.
_NOISE, _NOISE_OF_A_THRESHOLD = 2.0**-44, 2.0**-16
_SAMPLES = len(MAP_MEMORY) - len(MAPS)
_UNSET = np.array([[-math.inf], [0.0], [math.inf], [0.0]])
_NOTHING = np.empty(0)


@functools.lru_cache(64)
def _weights(steps: tuple[float, ...], interval: int) -> Array:
    """As add_interval() takes them, for samples so far apart. Fewer than four are the last ones."""
    weights = np.zeros((3, _SAMPLES))
    if not steps:
        return weights
    length = steps[interval]
    times = [(sum(steps[:n]) - sum(steps[:interval])) / length for n in range(len(steps) + 1)]
    own = weights[:, -len(times) :]
    for n, time in enumerate(times):
        others = times[:n] + times[n + 1 :]
        for point in 0.5 - 12**-0.5, 0.5 + 12**-0.5:  # Gauss's two are exact for a cubic.
            own[0, n] += length / 2 * math.prod((point - o) / (time - o) for o in others)
        for row, three in (1, times[:3]), (2, times[-3:]):
            if time in three and len(three) == 3:
                own[row, n] = 1 / math.prod(time - other for other in three if other != time)
    return weights


@functools.cache
def _slots(newest: int, count: int, interval: int) -> Array:
    kept = [(newest - age) % _SAMPLES for age in reversed(range(count))]
    ends = kept[interval], kept[min(interval + 1, count - 1)]
    return np.array([*kept[:1] * (_SAMPLES - count), *kept, *ends], np.intp)


class FieldMaps:
    """Of one field, on this rank. Nothing here is collective.

    The field is known between two steps from the samples on both sides, so the maps lag by a
    step. They catch up at the end of a stretch: a time over which the field is smooth.
    """

    def __init__(self, piece: Piece, field: Field, threshold: float, bounds: Bounds):
        compile_kernels()
        self._piece, self._values, self._bounds = piece, field.flat, bounds
        self._maps = np.repeat(_UNSET, field.flat.size, axis=1)
        self._samples = np.zeros((_SAMPLES, field.flat.size))
        self._numbers = np.array([0, 0, threshold, bounds.upper, 0])
        self._most_noise = _NOISE_OF_A_THRESHOLD * abs(threshold)
        # Of the stretch: its last few times, and the steps between them.
        self._times: list[float] = []
        self._steps: tuple[float, ...] = ()
        self._newest, self._has_begun = 0, False
        # When each map began.
        self.since: dict[str, float] = {}

    def enter(self, time: float, size: float = 0.0) -> None:
        """Sample the field. If it was sampled at this time already, it has jumped.

        `size` is about its largest value so far, on any rank.
        """
        self._numbers[4] = min(_NOISE * size, self._most_noise)
        self.since = self.since or dict.fromkeys(MAPS, time)
        if self._times and time == self._times[-1]:
            self._catch_up()
            self._times, self._steps, self._has_begun = [], (), False
        if self._times:
            step = time - self._times[-1]
            if self._steps and not 1 / _MOST_UNEVEN < step / self._steps[-1] < _MOST_UNEVEN:
                self.turn_a_corner()
            self._steps = (*self._steps[-2:], step)
        self._times = [*self._times[-3:], time]
        self._newest = (self._newest + 1) % _SAMPLES
        if self._has_begun:
            self._add(1, self._values)
            return
        self._samples[self._newest] = self._values
        if len(self._times) == _SAMPLES:
            self._add(0)
            self._add(1)
            self._has_begun = True

    def cover_a_frame(self) -> None:
        """Let the greatest values be no less than the last sample, even in its noise."""
        greatest, when, values = self._maps[0], self._maps[1], self._samples[self._newest]
        when[values - greatest > ROUND_OFF * np.abs(values)] = self._times[-1]
        np.maximum(greatest, values, out=greatest)

    def turn_a_corner(self) -> None:
        """Begin another stretch at the last sample."""
        self._catch_up()
        self._times, self._steps, self._has_begun = self._times[-1:], (), False

    def _catch_up(self) -> None:
        for interval in [2] if self._has_begun else range(max(len(self._steps), 1)):
            self._add(interval)

    def _add(self, interval: int, newest: Array = _NOTHING) -> None:
        steps, numbers = self._steps, self._numbers
        numbers[0], numbers[1] = self._times[interval], steps[interval] if steps else 0.0
        slots = _slots(self._newest, len(self._times), interval)
        weights, is_inner = _weights(steps, interval), interval == 1 and len(steps) == 3
        add_interval(self._maps, self._samples, newest, slots, weights, numbers, is_inner)

    def _owned(self, rows: Iterable[Array]) -> list[Array]:
        return [row.reshape(self._piece.padded_shape)[self._piece.owned] for row in rows]

    def copy(self) -> "FieldMaps":
        other = copy.copy(self)
        other._maps, other._samples = self._maps.copy(), self._samples.copy()
        return other

    def finished(self) -> dict[str, Array]:
        """Up to the last sample, by kind. The arrival is NaN where there was none."""
        other = copy.copy(self)
        other._maps = self._maps.copy()
        other._catch_up()
        maps = dict(zip(MAPS, self._owned(other._maps), strict=True))
        maps["arrival"][np.isinf(maps["arrival"])] = np.nan
        if length := self._times[-1] - self.since["exposure"]:
            maps["exposure"].clip(*np.multiply(self._bounds, length), out=maps["exposure"])
        return maps

    def memory(self) -> Sequence[Array]:
        """The arrays that a restart needs, as MAP_MEMORY names them. They may be written to."""
        return self._owned([*self._maps, *self._samples])

    def record(self) -> dict[str, Any]:
        """All else that it needs."""
        threshold = float(self._numbers[2])
        return {
            "times": self._times,
            "newest": self._newest,
            "since": self.since,
            "threshold": threshold if threshold < math.inf else None,
        }

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from record(), with memory() filled. Another threshold begins the arrival anew."""
        self._times, self._newest, self.since = record["times"], record["newest"], record["since"]
        self._steps = tuple(np.diff(self._times).tolist())
        self._has_begun = len(self._times) == _SAMPLES
        if record["threshold"] != self.record()["threshold"]:
            self.turn_a_corner()
            self._maps[MAPS.index("arrival")] = math.inf
            self.since = self.since | {"arrival": self._times[-1]}
