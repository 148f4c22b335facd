"""A field's steady flux: the high-order one, but lower on faces where that would ring.

The share of each face only falls, and only after a solve has shown the need, as in the MOOD method
of Clain, Diot and Loubère (J. Comput. Phys. 230, 2011). So each solve is of smooth equations.
"""

import numpy as np

from hoc_petsc.engines.loops import Into
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ZERO, Expression, maximum, minimum, where
from hoc_petsc.scheme.operator.field import FieldOperator
from hoc_petsc.scheme.terms.term import StageState

# Of the diffusion that a face lacks for a cell Peclet number of 2. It damps a sawtooth a quarter
# as fast as upwinding does, which is what lets the low-order matrix precondition the solve.
_DAMPING = 1 / 64
# What a face's share loses each time that it is found wanting.
_CUT = 0.5


class BlendedFlux:
    """`shares` has that of the high-order flux, by axis. Fields that go together share them."""

    def __init__(self, field: FieldOperator, shares: list[Expression]):
        self.field, self.shares, geometry = field, shares, field.geometry
        self._lacking = {axis: geometry.new_array() for axis in field.axes}
        self._work = geometry.engine.shared("steady work", geometry.new_array)
        # How many faces the last look at the values has cut.
        self.cut = np.zeros(1)

    def add_damping(self, plan: Plan) -> None:
        """Work it out from the speeds and conductances as they are."""
        for axis, out in self._lacking.items():
            stiff, speed = self.field.stiff_fluxes.get(axis), self._work
            plan.loop([(speed, self.field.speed(axis))])
            lacking = (speed + speed.shifted(axis)) / 4 - (stiff.conductance if stiff else 0)
            plan.loop([(out, self.field.geometry.open[axis] * maximum(lacking, 0))])

    def add_fluxes(
        self, plan: Plan, stage: StageState, mixing: Into | None = None
    ) -> list[Expression]:
        """Through the sides too. `mixing` gains the variance that the blending removes."""
        field, values, third = self.field, self.field.values(stage.state), self._work
        field.add_fluxes(plan, stage)
        low_order = field.low_order_fluxes(plan, stage, ())
        for axis, lacking in self._lacking.items():
            rise = values.shifted(axis) - values
            weight = _DAMPING * field.geometry.inner[axis] * lacking * self.shares[axis]
            plan.loop([(third, weight * (rise.shifted(axis) - 2 * rise + rise.shifted(axis, -1)))])
            high, low = field.fluxes[axis], low_order[axis]
            damped = high + (2 * third - third.shifted(axis) - third.shifted(axis, -1))
            blended = low + self.shares[axis] * (damped - low)
            if mixing:
                part = field.geometry.open[axis] * field.geometry.face_part(axis)
                plan.loop([(mixing, 2 * part * (high - blended) * rise)])
            plan.loop([(high, where(field.geometry.open[axis], blended, high))])
        return field.fluxes

    def add_cuts(self, plan: Plan, values: Expression, slack: Expression, *, zigzags: bool) -> None:
        """Around nodes that pass a bound, and with `zigzags` along two crests in a row."""
        geometry, found = self.field.geometry, self._work
        plan.call(lambda: self.cut.fill(0))
        excess = abs(values - self.field.context.gauge.clipped(values))
        for axis, lacking in self._lacking.items():
            rise = geometry.open[axis] * (values.shifted(axis) - values)
            below, is_zigzag = rise.shifted(axis, -1), ZERO
            if zigzags:
                turns = [where(rise, -each, each) for each in (below, rise.shifted(axis))]
                is_zigzag = where(minimum(abs(rise), *turns) > slack, where(lacking, 1, 0), 0)
            plan.loop([(found, is_zigzag)])
            wanted = found + found.shifted(axis) + found.shifted(axis, -1)
            wanted += where(maximum(excess, excess.shifted(axis)) > slack, 1, 0)
            share = self.shares[axis]
            cut = where(geometry.open[axis] * wanted, minimum(share, _CUT), 0)
            plan.loop([(share, share - cut), (Into(self.cut, 0), cut)])
