"""The account of one field's mass and bounds."""

import math
from dataclasses import dataclass

from hoc_petsc.arrays import AXIS_NAMES

# The ways in which a field gains mass.
GAINS = (
    *(f"{axis}_{end}" for axis in AXIS_NAMES for end in ("lower", "upper")),
    "source",
    "releases",
    "divergence",
)
SOURCE, RELEASES, DIVERGENCE = 6, 7, 8


@dataclass
class Ledger:
    """One rank's share, or after a restart the totals on one rank. Masses are inner masses."""

    initial_mass: float = 0.0
    inflow: float = 0.0
    inflow_round_off: float = 0.0
    clamped_mass: float = 0.0
    run_min: float = math.inf
    run_max: float = -math.inf

    def enter_step(self, inflow: float, clamped_mass: float) -> None:
        term = inflow - self.inflow_round_off
        total = self.inflow + term
        self.inflow_round_off = (total - self.inflow) - term
        self.inflow = total
        self.clamped_mass += clamped_mass

    def enter_range(self, minimum: float, maximum: float) -> None:
        self.run_min = min(self.run_min, minimum)
        self.run_max = max(self.run_max, maximum)

    def mass_error(self, mass: float) -> float:
        return mass - self.initial_mass - self.inflow + self.inflow_round_off
