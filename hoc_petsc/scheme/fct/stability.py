"""How long an unsplit step may be, and how a step of a given length is taken."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.loops import Maxima
from hoc_petsc.kernels.expressions import known, maximum
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.operator.field import FieldTerms
from hoc_petsc.scheme.scheme import Warnings
from hoc_petsc.scheme.terms.general_flux import General

# The limit on the step times the sum of the rates. At 1, a peak on its bound falls to order 2.
# ROS34PW2 needs convective eigenvalues below 1.5, and the compact flux has up to twice the rate.
EXPLICIT_LIMIT, IMPLICIT_LIMIT = 0.9, 0.75
# Euler's step would allow 1, but RK4 on the compact flux is then unstable.
_WEIGHT_OF_DIFFUSION = 1.5
# The cost of a step by its number of stiff axes, in explicit steps.
_COSTS = 1, 2.5, 12, 15
_LOW_ORDER_LIMIT, _MOST_EULER_STEPS = 0.95, 8
_SLACK = 1 + 1e-4  # Rates are rounded up.

# The columns of the rates. Each axis follows, with a flux's slope or the rate at which a velocity
# crosses cells; then the slope of each side's flux.
CROSSING, EMPTYING, REACTING, SLOPES = range(4)


class Method(NamedTuple):
    stiff: tuple[int, ...]
    euler_steps: int


class _Demands(NamedTuple):
    """Each field's rates: of crossing cells, of emptying them, and of diffusion along each axis."""

    crossing: Array
    emptying: Array
    reacting: Array
    diffusing: Array


def _geometry(field: FieldTerms) -> Array:
    """By axis: diffusion's rate, and what turns each slope into a rate."""
    cells, rows = field.cells, []
    for axis in cells.axes:
        pull, flux = cells.pull(axis), field.stiff_fluxes.get(axis)
        conductance = flux.conductance if flux else known(0)
        weight = known(0)
        if isinstance(field.transport, General) and axis in field.transport.convecting:
            face = cells.open[axis] * field.transport.face_weights[axis]
            weight = pull * maximum(face, face.shifted(axis, -1), known(cells.across(axis)))
        whole = cells.widths[axis] * known(1 / cells.piece.axes[axis].spacing)
        exchanges = [field.sides.exchanging(edge) for edge in cells.edges if edge.axis == axis]
        diffusing = pull * (conductance + conductance.shifted(axis, -1))
        rows += [diffusing, weight * whole, weight, pull * maximum(0, *exchanges)]
    return Maxima(cells.piece, rows)().reshape(-1, 4).T


class Limits:
    """Rates are indexed [field, column], and are the maxima over all ranks."""

    def __init__(self, model: Model, fields: Sequence[FieldTerms]):
        self._model = model
        self._count = len(model.axes)
        geometry = fields[0].cells.engine.team.maximum([_geometry(field) for field in fields])
        self._diffusing, self._crossing, self._emptying, self._exchanging = geometry.swapaxes(0, 1)

    def side_slopes(self, rates: Array) -> Array:
        """[field, axis, side]"""
        return rates[:, SLOPES + self._count :].reshape(len(rates), -1, 2)

    def steepest_slopes(self, rates: Array) -> Array:
        """Along each axis, of any field's flux."""
        return (rates[:, SLOPES : SLOPES + self._count] * (self._crossing > 0)).max(axis=0)

    def diffusing_by_axis(self, rates: Array) -> Array:
        return self._diffusing + self._exchanging * self.side_slopes(rates).max(axis=2)

    def courant_numbers(self, step: float, rates: Array) -> Array:
        scales = np.where(self._crossing > 0, self._crossing, 1)
        return step * rates[:, SLOPES : SLOPES + self._count] * scales

    def _demands(self, rates: Array) -> _Demands:
        speeds = rates[:, SLOPES : SLOPES + self._count]
        return _Demands(
            rates[:, CROSSING] + (speeds * self._crossing).sum(axis=1),
            rates[:, EMPTYING] + (speeds * self._emptying).sum(axis=1),
            rates[:, REACTING],
            self.diffusing_by_axis(rates),
        )

    def _choices(self, demands: _Demands) -> list[tuple[tuple[int, ...], float]]:
        """With more and more of the stiffest axes implicit: those axes, and the largest step."""
        rates = demands.diffusing.max(axis=0)
        stiffest = [int(axis) for axis in np.argsort(-rates, kind="stable") if rates[axis] > 0]
        choices = []
        for count in range(len(stiffest) + 1):
            diffusing = demands.diffusing[:, stiffest[count:]].sum(axis=1)
            rate = (demands.crossing + demands.reacting + _WEIGHT_OF_DIFFUSION * diffusing).max()
            limit = IMPLICIT_LIMIT if count else EXPLICIT_LIMIT
            choices.append((tuple(sorted(stiffest[:count])), limit / rate if rate else math.inf))
        return choices

    def _cheapest(self, demands: _Demands) -> tuple[tuple[int, ...], float]:
        def speed(choice: tuple[tuple[int, ...], float]) -> float:
            stiff, step = choice
            return step / _COSTS[len(stiff)]

        return max(self._choices(demands), key=speed)

    def largest(self, rates: Array) -> float:
        return float(self._cheapest(self._demands(rates))[1])

    def method(self, step: float, rates: Array) -> Method:
        """The fewest implicit axes that will do, and enough Euler steps to keep the range."""
        demands = self._demands(rates)
        enough = [stiff for stiff, limit in self._choices(demands) if step <= _SLACK * limit]
        stiff = enough[0] if enough else self._cheapest(demands)[0]
        explicit = [axis for axis in range(self._count) if axis not in stiff]
        rate = demands.emptying + demands.reacting + demands.diffusing[:, explicit].sum(axis=1)
        count = np.nan_to_num(np.ceil(step * rate.max() / _LOW_ORDER_LIMIT))
        return Method(stiff, int(np.clip(count, 1, _MOST_EULER_STEPS)))

    def explain(self, rates: Array) -> tuple[str, str]:
        demands = self._demands(rates)
        explicit = [a for a in range(self._count) if a not in self._cheapest(demands)[0]]
        diffusing = _WEIGHT_OF_DIFFUSION * demands.diffusing[:, explicit].sum(axis=1)
        causes = np.array([demands.crossing, demands.reacting, diffusing])
        cause, field = np.unravel_index(causes.argmax(), causes.shape)
        name = self._model.field_names[field]
        return [
            (f"the speed of {name} across a cell", "use fewer cells, or check the speed's units"),
            (f"the reaction rate of {name}", "put the fastest reactions in balance by hand"),
            (f"the diffusion of {name}", "use fewer cells"),
        ][cause]

    def complaints(self, step: float, rates: Array) -> Warnings:
        limit = max(limit for _, limit in self._choices(self._demands(rates)))
        if step > _SLACK * limit:
            yield "stability", (
                f"the step, {step:.4g}, is above the unsplit scheme's limit of {limit:.4g}. It may "
                'be unstable, and the limiter would hide that: use step = "auto"'
            )  # fmt: skip
