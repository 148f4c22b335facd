"""How long an unsplit step may be, and how a step of a given length is taken."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.terms.term import NEWTON_LIMIT, Rates

# The limit on the step times the sum of the rates. At 1, a peak on its bound falls to order 2.
# ROS34PW2 needs convective eigenvalues below 1.5, and the compact flux has up to twice the rate.
EXPLICIT_LIMIT, IMPLICIT_LIMIT = 0.9, 0.75
# Euler's step would allow 1, but RK4 on the compact flux is then unstable.
_WEIGHT_OF_DIFFUSION = 1.5
# The cost of a step by its number of stiff axes, in explicit steps.
_COSTS = 1, 2.5, 12, 15
_NEWTON_COSTS = 5, 6, 14, 16
_LOW_ORDER_LIMIT, _MOST_EULER_STEPS = 0.95, 8
_SLACK = 1 + 1e-4  # Rates are rounded up.


class Method(NamedTuple):
    """With `by_newton` the node terms are implicit too, and so is the flow through fast cells."""

    stiff: tuple[int, ...]
    euler_steps: int
    by_newton: bool = False


class Stability:
    """What follows from the operator's rates.

    `largest_step` is that of the choice of implicit axes that goes furthest for its cost.
    `newton_step` is the same with Newton's method, or 0 if that does not go further.
    """

    def __init__(self, rates: Rates, *, needs_newton: bool = False, has_fast_cells: bool = False):
        self._rates, self._has_fast_cells = Rates(*map(np.asarray, rates)), has_fast_cells
        self.crossing_by_axis = np.asarray(rates.crossing_by_axis)
        greatest = np.max(rates.diffusing, axis=0)
        stiffest = [int(axis) for axis in np.argsort(-greatest, kind="stable") if greatest[axis]]
        # More and more of the stiffest axes are implicit. The flow through fast cells needs all.
        choices = [tuple(sorted(stiffest[:count])) for count in range(len(stiffest) + 1)]
        costs = {Method(axes, 1): _COSTS[len(axes)] for axes in ([()] if needs_newton else choices)}
        if needs_newton or np.any(rates.stiff_reacting):
            choices = [tuple(range(len(greatest)))] if has_fast_cells else choices
            costs |= {Method(axes, 1, True): _NEWTON_COSTS[len(axes)] for axes in choices}
        self._limits = limits = {method: self._limit(method) for method in costs}
        worth = {method: limits[method] / cost for method, cost in costs.items()}
        self._cheapest = max(worth, key=worth.__getitem__)
        self.largest_step = limits[
            max((e for e in worth if not e.by_newton), key=worth.__getitem__)
        ]
        self.newton_step = limits[self._cheapest] if self._cheapest.by_newton else 0.0

    def _explicit(self, method: Method) -> tuple[Array, Array, Array]:
        """The rates that it leaves explicit, for each field: crossing, reacting and diffusing."""
        rates, diffusing = self._rates, np.asarray(self._rates.diffusing)
        axes = [axis for axis in range(diffusing.shape[1]) if axis not in method.stiff]
        return (
            np.subtract(rates.crossing, method.by_newton * rates.stiff_crossing),
            np.subtract(rates.reacting, method.by_newton * rates.stiff_reacting),
            diffusing[:, axes].sum(axis=1),
        )

    def _limit(self, method: Method) -> float:
        crossing, reacting, diffusing = self._explicit(method)
        rate = (crossing + reacting + _WEIGHT_OF_DIFFUSION * diffusing).max()
        limit = IMPLICIT_LIMIT if method.stiff else EXPLICIT_LIMIT
        return float((NEWTON_LIMIT if method.by_newton else limit) / rate) if rate else math.inf

    def method(self, step: float) -> Method:
        """The cheapest that will do, and enough Euler steps to keep the range."""
        enough = (method for method, limit in self._limits.items() if step <= _SLACK * limit)
        method = next(enough, self._cheapest)
        _, reacting, diffusing = self._explicit(method)
        emptying = self._rates.emptying * (not (method.by_newton and self._has_fast_cells))
        count = np.nan_to_num(
            np.ceil(step * (emptying + reacting + diffusing).max() / _LOW_ORDER_LIMIT)
        )
        return method._replace(euler_steps=int(min(max(count, 1), _MOST_EULER_STEPS)))

    def explain(self, names: Sequence[str]) -> tuple[str, str]:
        causes = np.array(self._explicit(self._cheapest)) * np.c_[[1, 1, _WEIGHT_OF_DIFFUSION]]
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
