"""Adds one interval of time to the maps, from four samples of a field that lie around it."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import FLAG, INDICES, LINE, PLANE, helper, kernel

# Values that agree to this part are equally high, so that round-off does not time a plateau.
ROUND_OFF = 2.0**-36
# Nodes are screened in runs of this length, and few runs hold a peak or an arrival.
_RUN = 128


@helper
def _sum(weights: Array, row: int, samples: Array, slots: Array, node: int) -> float:
    total = 0.0
    for n in range(4):
        total += weights[row, n] * samples[slots[n], node]
    return total


@helper
def _is_eventful(p: float, q: float, r: float, s: float, threshold: float, noise: float) -> bool:
    """Whether a rise ends at the middle interval of four samples, or passes the threshold in it."""
    rises = r - q > noise
    goes_on = rises & (s - r > noise)
    return ((rises | (q - p > noise)) ^ goes_on) | ((q <= threshold) & (r > threshold))


@helper
def _examine(
    maps: Array, node: int, first: float, last: float, bend: float, numbers: Array, may_peak: bool
) -> None:
    """The field is first + slope s + bend s², as s runs from 0 to 1 through the interval."""
    start, length, threshold, bound = numbers[0], numbers[1], numbers[2], numbers[3]
    slope = last - first - bend
    peak, when = (last, 1.0) if last - first > ROUND_OFF * abs(last) else (max(first, last), 0.0)
    if may_peak and 0 < slope < -2 * bend:
        top = first - slope * slope / (4 * bend)
        if top <= bound and top - peak > ROUND_OFF * abs(top):
            peak, when = top, -slope / (2 * bend)
        elif top > bound > peak:
            peak, when = bound, -slope / (2 * bend)
    if peak > maps[0, node]:
        if peak - maps[0, node] > ROUND_OFF * abs(peak):
            maps[1, node] = start + when * length
        maps[0, node] = peak
    if peak > threshold and maps[2, node] == math.inf:
        gap = threshold - first
        part = 0.0
        if gap > 0:
            part = 2 * gap / (slope + math.sqrt(max(slope * slope + 4 * bend * gap, 0.0)))
        maps[2, node] = start + min(max(part, 0.0), 1.0) * length


@kernel(PLANE, PLANE, LINE, INDICES, PLANE, LINE, FLAG)
def add_interval(
    maps: Array,
    samples: Array,
    newest: Array,
    slots: Array,
    weights: Array,
    numbers: Array,
    is_inner: bool,
) -> None:
    """`maps` has the greatest value, its time, the arrival and the exposure of each node.

    `slots` has the rows of the four samples, oldest first, and then those of the interval's ends.
    `newest`, unless it is empty, is first stored as the fourth. The rows of `weights` give the
    integral, and the bend by the first three and by the last three. `numbers` are the interval's
    start and length, the threshold, the upper bound, and the greatest rise that is only noise.
    An inner interval is the middle one.
    """
    size, threshold, noise = np.uint64(samples.shape[1]), numbers[2], numbers[4]
    earlier, first, last = samples[slots[0]], samples[slots[1]], samples[slots[2]]
    stored, exposure = samples[slots[3]], maps[3]
    later = newest if newest.size else stored
    a, b, c, d = weights[0, 0], weights[0, 1], weights[0, 2], weights[0, 3]
    for begin in range(np.uint64(0), size, np.uint64(_RUN)):
        end, found = min(begin + np.uint64(_RUN), size), False
        for i in range(begin, end):
            p, q, r, s = earlier[i], first[i], last[i], later[i]
            stored[i] = s
            exposure[i] += a * p + b * q + c * r + d * s
            found |= _is_eventful(p, q, r, s, threshold, noise)
        if is_inner and not found:
            continue
        for i in range(begin, end):
            p, q, r, s = earlier[i], first[i], last[i], later[i]
            if is_inner and not _is_eventful(p, q, r, s, threshold, noise):
                continue
            # A harmonic mean, as in van Leer's limiter, raises no peak where a front levels off.
            one, other = _sum(weights, 1, samples, slots, i), _sum(weights, 2, samples, slots, i)
            agree = (one > 0 and other > 0) or (one < 0 and other < 0)
            bend = 2 * one * (other / (one + other)) if agree else 0.0
            before, after = samples[slots[4], i], samples[slots[5], i]
            # With no sample beyond an end, a peak is not told from a plateau but by a fall to it.
            fall = after - before if slots[4] == slots[0] else before - after
            may_peak = is_inner or fall > ROUND_OFF * abs(after)
            _examine(maps, i, before, after, bend, numbers, may_peak)
