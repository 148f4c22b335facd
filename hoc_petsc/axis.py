"""One axis of a run's grid."""

from dataclasses import dataclass

import numpy as np

from hoc_petsc.arrays import Array


@dataclass(frozen=True)
class Axis:
    name: str
    lower: float
    upper: float
    cells: int
    periodic: bool

    @property
    def nodes(self) -> int:
        return self.cells + (not self.periodic)

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / self.cells

    def position(self, index: Array) -> Array:
        return np.where(
            index == self.cells,
            self.upper,
            self.lower + (self.upper - self.lower) * index / self.cells,
        )
