"""How long an unsplit step may be, and how a step of a given length is taken."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.terms.term import Rates

# The limit on the step times the sum of the rates. At 1, a peak on its bound falls to order 2.
# ROS34PW2 needs convective eigenvalues below 1.5, and the compact flux has up to twice the rate.
EXPLICIT_LIMIT, IMPLICIT_LIMIT = 0.9, 0.75
# Euler's step would allow 1, but RK4 on the compact flux is then unstable.
_WEIGHT_OF_DIFFUSION = 1.5
# The cost of a step by its number of stiff axes, in explicit steps.
_COSTS = 1, 2.5, 12, 15
_LOW_ORDER_LIMIT, _MOST_EULER_STEPS = 0.95, 8
_SLACK = 1 + 1e-4  # Rates are rounded up.


class Method(NamedTuple):
    stiff: tuple[int, ...]
    euler_steps: int


class Stability:
    """What follows from the operator's rates.

    `largest_step` is that of the choice of implicit axes that goes furthest for its cost.
    """

    def __init__(self, rates: Rates):
        self._crossing, self._emptying, self._reacting, self.crossing_by_axis, self._diffusing = (
            map(np.asarray, rates)
        )
        greatest = self._diffusing.max(axis=0)
        stiffest = [int(axis) for axis in np.argsort(-greatest, kind="stable") if greatest[axis]]
        # With more and more of the stiffest axes implicit, the largest step.
        self._limits: dict[tuple[int, ...], float] = {}
        for count in range(len(stiffest) + 1):
            stiff = tuple(sorted(stiffest[:count]))
            diffusing = _WEIGHT_OF_DIFFUSION * self._explicit_diffusion(stiff)
            rate = (self._crossing + self._reacting + diffusing).max()
            limit = IMPLICIT_LIMIT if count else EXPLICIT_LIMIT
            self._limits[stiff] = float(limit / rate) if rate else math.inf
        self._cheapest = max(self._limits, key=lambda axes: self._limits[axes] / _COSTS[len(axes)])
        self.largest_step = self._limits[self._cheapest]

    def _explicit_diffusion(self, stiff: tuple[int, ...]) -> np.ndarray:
        explicit = [axis for axis in range(self._diffusing.shape[1]) if axis not in stiff]
        return self._diffusing[:, explicit].sum(axis=1)

    def method(self, step: float) -> Method:
        """The fewest implicit axes that will do, and enough Euler steps to keep the range."""
        enough = (stiff for stiff, limit in self._limits.items() if step <= _SLACK * limit)
        stiff = next(enough, self._cheapest)
        rate = (self._emptying + self._reacting + self._explicit_diffusion(stiff)).max()
        count = np.nan_to_num(np.ceil(step * rate / _LOW_ORDER_LIMIT))
        return Method(stiff, int(min(max(count, 1), _MOST_EULER_STEPS)))

    def explain(self, names: Sequence[str]) -> tuple[str, str]:
        diffusing = _WEIGHT_OF_DIFFUSION * self._explicit_diffusion(self._cheapest)
        causes = np.array([self._crossing, self._reacting, diffusing])
        cause, field = np.unravel_index(causes.argmax(), causes.shape)
        name = names[int(field)]
        return [
            (f"the speed of {name} across a cell", "use fewer cells, or check the speed's units"),
            (f"the reaction rate of {name}", "put the fastest reactions in balance by hand"),
            (f"the diffusion of {name}", "use fewer cells"),
        ][cause]

    def complaints(self, step: float) -> Warnings:
        if step > _SLACK * (limit := max(self._limits.values())):
            yield "stability", (
                f"the step, {step:.4g}, is above the unsplit scheme's limit of {limit:.4g}. It may "
                'be unstable, and the limiter would hide that: use step = "auto"'
            )  # fmt: skip
