"""The account of one field's mass and bounds."""

import math
from dataclasses import dataclass, field

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.model import Equation, Model

# The ways in which a field gains mass.
GAINS = (
    *(f"{axis}_{end}" for axis in AXIS_NAMES for end in ("lower", "upper")),
    "source",
    "releases",
    "divergence",
    "solid",
    "wells",
)
SIDES = 6
SOURCE, RELEASES, DIVERGENCE, SOLID, WELLS = 6, 7, 8, 9, 10


def gains_of(grid: Grid) -> tuple[str, ...]:
    return (*GAINS, *grid.exchanges)


def budget_entries(model: Model, equation: Equation) -> list[str]:
    """The start, and each way in which this field can gain mass. A steady run has no start."""
    sides = [GAINS[side] for side in range(2 * len(model.axes))]
    sides = [name for side, name in enumerate(sides) if not model.axes[side // 2].periodic]
    others = ["divergence"] * equation.advective + ["solid"] * bool(equation.solid)
    others += ["wells"] * bool(equation.wells)
    start = ["start"] * (not model.steady)
    return [*start, "source", "releases", *sides, *others, *model.grid.exchanges]


@dataclass
class Ledger:
    """One field's totals over all ranks, as a checkpoint keeps them.

    start: the whole mass at the start.
    initial_mass, gains: the inner mass at the start, and what it has gained, as in gains_of().
    given: the mass of each side's Dirichlet nodes when the gains began to be counted.
    inflow: what the inner mass gained before that. Format 1 kept only this total.
    """

    start: float = 0.0
    initial_mass: float = 0.0
    gains: list[float] = field(default_factory=lambda: [0.0] * len(GAINS))
    given: list[float] = field(default_factory=lambda: [0.0] * SIDES)
    inflow: float = 0.0
    clamped_mass: float = 0.0
    run_min: float = math.inf
    run_max: float = -math.inf


class RunningSums:
    """Sums of many small terms, with the round-off of each addition kept beside them."""

    def __init__(self, start: Array):
        self._sums, self._round_off = start, np.zeros_like(start)

    def add(self, terms: Array) -> Array:
        """The sums before the first row of terms, and after each. Batching changes no bit."""
        sums = np.cumsum(np.concatenate([self._sums[None], terms]), axis=0)
        taken = sums[1:] - sums[:-1]
        lost = (sums[:-1] - (sums[1:] - taken)) + (terms - taken)
        round_off = np.cumsum(np.concatenate([self._round_off[None], lost]), axis=0)
        self._sums, self._round_off = sums[-1], round_off[-1]
        return sums + round_off
