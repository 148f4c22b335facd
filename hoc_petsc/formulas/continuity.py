"""Finds where a formula of the fields jumps or turns sharply, which Newton's method must know.

The `moving` variables have the given sizes, and the others have `ranges`.
"""

from collections.abc import Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tracing import is_polynomial, jumps_with
from hoc_petsc.formulas.tree import Tree, number, operate, substituted, variable

Ranges = Mapping[str, tuple[float, float]]

_SEGMENTS, _HALVINGS = 512, 50
# Of a variable's size: the width of a ramp, which is far below any tolerance.
_RAMP = 1e-7
# The slope at 0, over the mean one up to a tenth of the size. Monod's law is sharp for a
# half-saturation below 1% of the size: test_a_sharp_sink_fed_by_stiff_diffusion_takes_few_steps.
_SHARP = 10


def _samples(ranges: Ranges) -> dict[str, Array]:
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, _SEGMENTS) for name, ends in ranges.items()}


def _substituted(root: Tree, name: str, value: Tree) -> Tree:
    return substituted(root, {variable(name).digest: value})


def with_ramps(quantity: Quantity, moving: Mapping[str, float]) -> Quantity:
    """With a ramp in the place of a jump at 0, as where(u > 0, -k, 0) has. Else it is the same."""
    for name, size in moving.items():
        if isinstance(quantity, Formula) and jumps_with(quantity, [name]):
            own, width, zero = variable(name), number(_RAMP * size), number(0.0)
            below = _substituted(quantity.node, name, operate("minimum", own, zero))
            above = _substituted(quantity.node, name, operate("maximum", own, width))
            part = operate("maximum", operate("divide", own, width), zero)
            ramp = operate(
                "add", below, operate("multiply", operate("subtract", above, below), part)
            )
            node = operate("where", operate("less", own, width), ramp, quantity.node)
            quantity = Formula(quantity.label, node)
    return quantity


def is_sharp(quantity: Quantity, moving: Mapping[str, float], ranges: Ranges) -> bool:
    """Whether it is far steeper where a variable runs out than just before."""
    if is_polynomial(quantity, frozenset(moving)) or quantity.has_data:
        return False
    points = _samples({**ranges, **{name: (0, size) for name, size in moving.items()}})
    for name in (each for each in moving if each in quantity.variables):
        at_zero, near, far = (
            quantity.evaluate(**points | {name: np.array(part * moving[name])})
            for part in (0, _RAMP, 0.1)
        )
        if np.abs(near - at_zero).max() / _RAMP > _SHARP * np.abs(far - at_zero).max() / 0.1:
            return True
    return False


def is_continuous(quantity: Quantity, moving: Mapping[str, float], ranges: Ranges) -> bool:
    """A callable is taken to be.

    A formula with a comparison may be, as where(u > 1, u - 1, 0) is. So segments are halved towards
    the greater change in it, which at a jump does not shrink.
    """
    if not jumps_with(quantity, moving):
        return True
    if quantity.has_data:
        return False
    random, fixed = np.random.default_rng(1), _samples(ranges)
    scales = np.c_[list(moving.values())] * 10 ** random.uniform(-4, 1, _SEGMENTS)
    lower, upper = scales * random.uniform(-0.2, 1, (2, len(moving), _SEGMENTS))

    def values(point: Array) -> Array:
        return quantity.evaluate(**fixed, **dict(zip(moving, point, strict=True)))

    first = np.abs(values(upper) - values(lower))
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        is_below = abs(values(middle) - values(lower)) > abs(values(upper) - values(middle))
        lower, upper = np.where(is_below, lower, middle), np.where(is_below, middle, upper)
    left = np.abs(values(upper) - values(lower))
    return not (left > 1e-3 * first + 1e-9 * np.abs(values(upper))).any()
