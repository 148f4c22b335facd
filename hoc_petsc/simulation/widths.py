"""How much of a cloud's width is the grid's doing.

Each `square` here is that of a standard deviation, in cells, since the squares of widths add up.
The constants are checked against exact spills and plumes by benchmarks/calibration.py.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

# What sharing a release among the nodes adds, in still water and where it is spread along a flow.
_OF_A_RELEASE = {False: 0.2, True: 0.4}
# The limiter leaves a cloud nearly alone once it has added so much.
_MOST_BY_THE_GRID = 2.5
# It widens only a plume's young end, and adds up to so much in all, times its share of the mixing.
_MOST_IN_A_PLUME = 1.0
# Sums over the nodes cannot tell a narrower feature, or need tell a wider one.
_LEAST_SQUARE, _MOST_SQUARE = 0.05, 1e6


class Sample(NamedTuple):
    """A field at one time, and the rates at which it loses variance. Lists have one for each axis.

    `rises` are the sums of the squared differences between neighbours, weighted as the variance is.
    """

    time: float
    mass: float
    variance: float
    by_scheme: float | None
    by_diffusivity: list[float]
    rises: list[float]

    @property
    def squares(self) -> list[float]:
        """Of the Gaussian that would have this variance and these rises."""
        return [self.variance / max(2 * each, self.variance / _MOST_SQUARE) for each in self.rises]


@dataclass
class CloudWidths:
    """The parts of the squares. Once there is `released` mass, they are means over that.

    The last four are sums over time, weighted by how much of the cloud is in the box.
    """

    released: float = 0.0
    by_release: float = 0.0
    by_scheme: float = 0.0
    physical: list[float] = field(default_factory=list)
    weight: float = 0.0
    summed_by_grid: float = 0.0
    summed_physical: list[float] = field(default_factory=list)
    summed_whole: list[float] = field(default_factory=list)

    def begin(self, first: Sample) -> None:
        self.summed_physical, self.summed_whole = ([0.0] * len(first.rises) for _ in range(2))
        self.physical = first.squares if first.variance else [0.0] * len(first.rises)

    def add_released(self, mass: float, now: Sample, share: float, *, in_a_flow: bool) -> None:
        """`share` is the scheme's, of the mixing so far."""
        self.released = max(min(self.released + mass, abs(now.mass)), mass)
        older = 1 - mass / self.released
        self.by_release = older * self.by_release + (1 - older) * _OF_A_RELEASE[in_a_flow]
        self.by_scheme = min(older * self.by_scheme, _MOST_IN_A_PLUME * share)
        self.physical = [older * each for each in self.physical]

    def spread(self, sample: Sample, duration: float) -> None:
        """A diffusivity D adds 2 D to the square, and removes the variance 2 D times the rises."""
        if not (sample.variance and sum(sample.rises) > 0):
            return
        added = duration * (sample.by_scheme or 0.0) / sum(sample.rises)
        self.by_scheme = min(max(self.by_scheme + added, 0.0), _MOST_BY_THE_GRID)
        squares = sample.squares
        weight = duration * sample.variance * math.sqrt(math.prod(squares))
        self.weight += weight
        self.summed_by_grid += weight * (self.by_release + self.by_scheme)
        for axis, (rate, rise) in enumerate(zip(sample.by_diffusivity, sample.rises, strict=True)):
            self.physical[axis] += duration * max(rate, 0.0) / rise if rise > 0 else 0.0
            self.summed_physical[axis] += weight * self.physical[axis]
            self.summed_whole[axis] += weight * squares[axis]

    def hold_plume(self, sample: Sample, stay: float, share: float) -> None:
        """A steady plume, whose mass stays in the box for so long, and so is half that old."""
        self.add_released(abs(sample.mass) or 1.0, sample, share, in_a_flow=True)
        self.by_scheme = _MOST_IN_A_PLUME * share
        self.spread(sample._replace(by_scheme=0.0), stay / 2)

    def typical(self) -> tuple[float, list[float]]:
        """Over the run: the square that the grid added, and the true one on each axis."""
        by_grid, true = self.summed_by_grid / self.weight, []
        for summed, summed_whole in zip(self.summed_physical, self.summed_whole, strict=True):
            physical, whole = summed / self.weight, summed_whole / self.weight
            if not self.released:  # Stirring narrows it. A plume's young end only seems to.
                physical = max(min(physical, whole - by_grid), _LEAST_SQUARE)
            # Shear, a side or a source may have made it wider than diffusion has.
            true.append(max(physical, whole - _MOST_BY_THE_GRID))
        return by_grid, true
