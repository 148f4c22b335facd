"""A confined aquifer of one layer, and the cells that it is cut into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array

Map = Callable[[Array, Array], Any]


class Well(NamedTuple):
    """Rows count from the north, and from 0. It has a value for each period."""

    row: int
    column: int
    flow: float
    values: Sequence[float]


@dataclass(frozen=True)
class Site:
    """Its cells are square. The `heads` hold from the centres of the outer ones on `fixed_sides`.

    A cut in an odd number keeps those centres.

    `steps` are MODFLOW's, in all the `periods`. Answers are compared at `frames` even times.
    `storage` is hoc-petsc's formula for MODFLOW's `sorption`, and `patch` a Gaussian's x, y and
    standard deviation.
    """

    rows: int
    columns: int
    width: float
    thickness: float
    conductivity: Map
    heads: Map
    fixed_sides: str
    porosity: float
    dispersivity: tuple[float, float]
    periods: Sequence[float]
    steps: int
    frames: int = 1
    wells: Sequence[Well] = ()
    patch: tuple[float, float, float] | None = None
    storage: str | None = None
    sorption: Mapping[str, Any] = field(default_factory=dict)

    def parts(self, cut: int) -> tuple[int, int]:
        """Of a row and of a column. A single row stays whole."""
        return cut if self.rows > 1 else 1, cut

    def centres(self, cut: int) -> tuple[Array, Array]:
        """x and y, with the rows from the north."""
        y, x = (
            (np.arange(count * parts) + 0.5) * self.width / parts
            for count, parts in zip((self.rows, self.columns), self.parts(cut), strict=True)
        )
        x, y = np.meshgrid(x, y[::-1])
        return x, y

    def is_fixed(self, cut: int) -> Array:
        x, y = self.centres(cut)
        depths = {"W": x, "E": self.columns * self.width - x, "S": y, "N": y[::-1]}
        return np.min([depths[side] for side in self.fixed_sides], axis=0) < 0.501 * self.width

    def cell_means(self, frames: Array) -> Array:
        """From frames on any cut of its cells."""
        count, rows, _ = frames.shape
        return frames.reshape(count, self.rows, rows // self.rows, self.columns, -1).mean((2, 4))
