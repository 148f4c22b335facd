"""Turns a field's values into amounts, which a step conserves, and back.

In a step, a node that is not free keeps its value in the place of its amount.
"""

from hoc_petsc.arrays import Array
from hoc_petsc.engines.plan import Plan
from hoc_petsc.kernels.expressions import ONE, Expression


class Storage:
    """This one is u itself, so all of it drops out of the loops. Methods are collective.

    `least_slope` is that of m on the whole grid, and `mean_slope` each node's over the range.
    """

    is_plain = is_linear = is_constant = True
    least_slope = mean_slope = ONE

    def amounts(self, plan: Plan, values: Expression, part: float) -> Expression:
        """At a part of the step."""
        return values

    def add_values(self, plan: Plan, out: Expression, amounts: Expression, part: float) -> None:
        """The inverse. What `out` holds is a first guess."""
        plan.loop([(out, amounts)])

    def inverse_slope(self, plan: Plan, values: Expression, part: float) -> Expression:
        """du/dm, with ghosts. It is valid until the plan asks for it again."""
        return ONE

    def follow(self, time: float, values: Array) -> float:
        """Be ready for values like these at this time. Returns the least slope."""
        return 1.0

    def held(self, values: Array) -> Array:
        """m at each node, Dirichlet ones too, at the time last reached. It is always one array."""
        return values
