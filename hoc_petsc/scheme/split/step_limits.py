"""How large a step may be, and what to tell the user about one that is larger."""

import math
from collections.abc import Iterator, Sequence

from hoc_petsc.arrays import Array
from hoc_petsc.problem.model import Equation, Model
from hoc_petsc.scheme.split import dirichlet
from hoc_petsc.scheme.split.diffusion import KEEPS_BOUNDS_UP_TO
from hoc_petsc.scheme.split.integrators import INTEGRATORS

# Of one field: the speed along each axis, then the reaction rate.
FieldRates = Sequence[float] | Array

EULER_COURANT = 1 / 3
EULER_COURANT_WITH_TVB = 1 / 6
# ssprk2 amplifies central differences unless Courant^3 * Peclet is below this.
SSPRK2_DAMPING = 3.5
# No damping is left to find below this Courant number: it only slows the growth, to 1e-6 a step.
SSPRK2_LEAST_COURANT = 0.03
SSPRK104_STABLE_COURANT = 2.8
FEWEST_STEPS_WHEN_DRIVEN = 100
_SLACK = 1 + 1e-4  # Rates are rounded up.
_CAUSES = {
    "flow": (
        "the time that the fastest flow takes to cross a cell",
        "use fewer cells, and to check the units of the speeds and of the times",
    ),
    "damping": ("the weak instability of ssprk2", 'use integrator = "ssprk104"'),
    "reaction": (
        "the fastest reaction",
        "replace that reaction by its equilibrium, and to check the units of its rate",
    ),
    "sides": (
        "diffusion next to a Dirichlet side",
        'use scheme = "unsplit", whose steps diffusion does not limit',
    ),
}


def _over(amount: float, rate: float) -> float:
    return amount / rate if rate > 0 else math.inf


def cell_peclet(model: Model, equation: Equation, rates: FieldRates) -> float:
    return max(
        _over(speed * axis.spacing, nu) if speed > 0 else 0.0
        for speed, axis, nu in zip(rates, model.axes, equation.uniform_diffusivity, strict=False)
    )


class StepLimits:
    """Rates are as RateMeter gives them, over all ranks."""

    def __init__(self, model: Model, limited: Sequence[bool]):
        self._model = model
        self._limited = limited
        self._integrator = INTEGRATORS[model.integrator]
        self._courant = EULER_COURANT if model.tvb is None else EULER_COURANT_WITH_TVB
        self.ceiling = min(self._ceilings(), default=math.inf)

    def _ceilings(self) -> Iterator[float]:
        """The limits, for accuracy, that do not depend on the rates."""
        model = self._model
        for equation in model.equations:
            driven = any("t" in quantity.variables for quantity in equation.drivers())
            if driven or not equation.source.is_zero:
                yield (model.end - model.start) / FEWEST_STEPS_WHEN_DRIVEN or math.inf
            if any(equation.given_sides()):
                # One estimate of the boundary's share does not serve for many sub-cycles.
                for axis, nu in zip(model.axes, equation.uniform_diffusivity, strict=True):
                    yield _over(KEEPS_BOUNDS_UP_TO * axis.spacing**2, nu)

    def _crossing_rate(self, rates: FieldRates) -> float:
        return sum(
            speed / axis.spacing for speed, axis in zip(rates, self._model.axes, strict=False)
        )

    def _keeping_bounds(self, rates: FieldRates) -> float:
        demand = self._crossing_rate(rates) / self._courant + rates[-1]
        return _over(self._integrator.euler_steps, demand)

    def reaction_span(self, step: float, rates: FieldRates) -> float:
        """The time for which a source may run, by itself, and stay in bounds.

        That is an Euler step, over the part of it that convection leaves to the source.
        """
        euler = step / self._integrator.euler_steps
        left = 1 - euler * self._crossing_rate(rates) / self._courant
        # A fixed step may leave nothing. Its bounds are then kept by clamping, if need be.
        return euler / (left if left > 0 and left * _SLACK >= euler * rates[-1] else 1.0)

    def _damped_courant(self, equation: Equation, rates: FieldRates) -> float:
        if self._model.integrator != "ssprk2":
            return SSPRK104_STABLE_COURANT
        return _over(SSPRK2_DAMPING, cell_peclet(self._model, equation, rates)) ** (1 / 3)

    def _sharing_boundaries(self, equation: Equation, rates: FieldRates) -> float:
        limit = math.inf
        for axis, _, _ in equation.given_sides():
            spacing, nu = self._model.axes[axis].spacing, equation.uniform_diffusivity[axis]
            by_curvature = _over(dirichlet.CURVATURE_UP_TO_DIFFUSION_NUMBER * spacing**2, nu)
            by_balance = _over(dirichlet.BALANCE_UP_TO_COURANT_NUMBER * spacing, rates[axis])
            limit = min(limit, max(by_curvature, by_balance))
        return limit

    def _limits(self, all_rates: Array) -> Iterator[tuple[float, str]]:
        """Each limit that depends on the rates, with its key in _CAUSES."""
        for equation, rates in zip(self._model.equations, all_rates.tolist(), strict=True):
            crossing = self._crossing_rate(rates)
            reacts = rates[-1] > crossing / self._courant
            yield self._keeping_bounds(rates), "reaction" if reacts else "flow"
            courant = max(self._damped_courant(equation, rates), SSPRK2_LEAST_COURANT)
            yield _over(courant, crossing), "damping" if courant < 1 else "flow"
            yield self._sharing_boundaries(equation, rates), "sides"
            yield _over(self._integrator.reaction_limit, rates[-1]), "reaction"

    def largest(self, all_rates: Array) -> float:
        """The largest stable step that keeps the bounds and follows the reactions."""
        return min(self._limits(all_rates))[0]

    def explain(self, all_rates: Array) -> tuple[str, str]:
        return _CAUSES[min((self.ceiling, "sides"), *self._limits(all_rates))[1]]

    def complaints(self, step: float, all_rates: Array) -> Iterator[tuple[str, str]]:
        """A topic and a warning for each condition that the step breaks."""
        model = self._model
        for equation, rates, limited in zip(model.equations, all_rates, self._limited, strict=True):
            if limited and step > _SLACK * (limit := self._keeping_bounds(rates)):
                yield "bounds", (
                    f"the step, {step:.4g}, breaks the bound-preserving condition of "
                    f"{equation.name}, which allows {limit:.4g}. The bounds still hold, but "
                    'perhaps by clamping: check clamped_mass, or use step = "auto"'
                )  # fmt: skip
            courant = step * self._crossing_rate(rates)
            if courant > _SLACK * (stable := self._damped_courant(equation, rates)):
                remedy = (
                    'integrator = "ssprk104"' if model.integrator == "ssprk2" else "a smaller step"
                )
                yield "stability", (
                    f"{model.integrator} is unstable here: the Courant number is {courant:.3g}, "
                    f"and at a cell Peclet number of {cell_peclet(model, equation, rates):.3g} it "
                    f"must be below {stable:.3g}. Round-off will grow; use {remedy}"
                )  # fmt: skip
            if step > _SLACK * (limit := self._sharing_boundaries(equation, rates)):
                yield "dirichlet", (
                    f"with a step above {limit:.4g}, the Dirichlet values of {equation.name} are "
                    'held still during diffusion, which is second order at best: use step = "auto"'
                )  # fmt: skip
