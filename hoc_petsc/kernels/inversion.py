"""One turn of Newton's method for m(u) = an amount at each node, kept within a bracket."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import FLAG, LINE, PLANE, REAL, helper, kernel

# The rows of the table: the amount wanted, m and its slope at the value, m at the lower bound, and
# the bracket. A node whose bracket starts with NaN is done.
ROWS = WANTED, FOUND, SLOPE, FLOOR, LOWER, UPPER = range(6)
_ROUND_OFF = 2 * float(np.finfo(float).eps)
# Of the field's size: an amount that does not count, and one that betrays a jump in m.
_NEGLIGIBLE, _JUMP = 1e-20, 1e-7


@helper
def _better(guess: float, bound: float, table: Array, node: int) -> float:
    """From afar it goes by logarithms from the lower bound, which is exact for a power."""
    wanted, found, slope = table[WANTED, node], table[FOUND, node], table[SLOPE, node]
    above, held = guess - bound, found - table[FLOOR, node]
    better = guess + (wanted - found) / slope
    if abs(better - guess) > 0.1 * above and held > 0:
        factor = ((wanted - table[FLOOR, node]) / held) ** (held / (above * slope))
        better = bound + above * factor if 0 < factor < math.inf else better
    # A move that is lost in round-off would never close the bracket.
    return np.nextafter(guess, (wanted - found) * math.inf) if better == guess else better


@kernel(LINE, PLANE, REAL, REAL, FLAG)
def take_turn(
    values: Array, table: Array, bound: float, size: float, must_halve: bool
) -> tuple[int, float]:
    """Returns how many nodes are not done, and a value at which m jumps, or NaN."""
    left, jump = 0, math.nan
    for node in range(values.size):
        lower, upper, guess = table[LOWER, node], table[UPPER, node], values[node]
        if math.isnan(lower):
            continue
        wanted = table[WANTED, node]
        error = wanted - table[FOUND, node]
        lower, upper = (guess, upper) if error > 0 else (lower, guess)
        if abs(error) <= _ROUND_OFF * abs(wanted) + _NEGLIGIBLE * size:
            # Without this last move, changes too small to notice would add up to a loss of mass.
            last = guess + error / table[SLOPE, node]
            values[node], lower = last if lower <= last <= upper else guess, math.nan
        elif upper - lower <= _ROUND_OFF * abs(guess) + _NEGLIGIBLE**2 * size:
            jump, lower = guess if abs(error) > _JUMP * (abs(wanted) + size) else jump, math.nan
        else:
            better, middle = _better(guess, bound, table, node), (lower + upper) / 2
            is_taken = (lower < better < upper and not must_halve) or not math.isfinite(middle)
            values[node], left = better if is_taken else middle, left + 1
        table[LOWER, node], table[UPPER, node] = lower, upper
    return left, jump
