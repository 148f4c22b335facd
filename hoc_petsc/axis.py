"""One axis of a run's grid."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array

# The compact flux needs five nodes between two sides.
FEWEST_CELLS = 4
# Nodes are smooth if a spline through them and plain differences give cells that agree to this
# part. Cells that grow by 40% from each to the next just do.
_SMOOTH = 0.02
_SPLINE_DEGREE, _WRAPPED_NODES = 5, 12


@dataclass(frozen=True)
class Axis:
    """Its nodes are evenly spaced, unless `positions` has them, with both ends.

    With `whole_cells` a side lies half a cell beyond the end node, as in a flow model, and not on
    it. An axis that is not `divisible` is held whole by each rank.
    """

    name: str
    lower: float
    upper: float
    cells: int
    periodic: bool
    positions: tuple[float, ...] = ()
    whole_cells: bool = False
    divisible: bool = True

    @property
    def nodes(self) -> int:
        return self.cells + (not self.periodic)

    @property
    def spacing(self) -> float:
        """The mean, if it is uneven."""
        return (self.upper - self.lower) / self.cells

    @property
    def least_spacing(self) -> float:
        return float(np.diff(self.positions).min()) if self.positions else self.spacing

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """Node numbers and their positions. They go on past a periodic seam."""
        if not self.periodic:
            return np.arange(self.cells + 1), np.array(self.positions)
        numbers = np.arange(-_WRAPPED_NODES, self.cells + _WRAPPED_NODES + 1)
        turns, own = np.divmod(numbers, self.cells)
        return numbers, np.array(self.positions)[own] + turns * (self.upper - self.lower)

    @functools.cached_property
    def _spline(self) -> Any:
        """The position by the node's number, or None if the nodes are too rough for one."""
        from scipy.interpolate import make_interp_spline

        numbers, positions = self._table
        if len(numbers) <= _SPLINE_DEGREE:
            return None
        spline = make_interp_spline(numbers, positions, k=_SPLINE_DEGREE)
        ratios = spline(numbers[1:-1], 1) / ((positions[2:] - positions[:-2]) / 2)
        is_smooth = np.abs(ratios - 1).max() < _SMOOTH and spline(numbers, 1).min() > 0
        return spline if is_smooth else None

    @property
    def is_smooth(self) -> bool:
        """Whether differences of high order in the nodes' numbers are of high order in space."""
        return self.cells >= FEWEST_CELLS and (not self.positions or self._spline is not None)

    def position(self, index: Array) -> Array:
        """At a node's number, which need not be whole."""
        if not self.positions:
            even = self.lower + (self.upper - self.lower) * index / self.cells
            return np.where(index == self.cells, self.upper, even)
        straight = np.interp(index, *self._table)
        return np.where(index % 1, self._spline(index), straight) if self.is_smooth else straight

    def index(self, position: float) -> float:
        """The inverse of position(). Beyond the ends it goes on at the mean spacing."""
        if not self.positions or not self.lower <= position <= self.upper:
            return (position - self.lower) / self.spacing
        index = np.interp([position], *self._table[::-1])
        for _ in range(4 * self.is_smooth):  # Newton's method
            index -= (self.position(index) - position) / self.widths(index)
        return float(index[0])

    def widths(self, index: Array) -> Array | float:
        """The length for each unit of the node's number: that of a whole cell round a node."""
        if not self.positions:
            return self.spacing
        if self.is_smooth:
            return np.asarray(self._spline(index, 1))
        numbers, positions = self._table
        cells = (np.floor(index), np.ceil(index) - 1)
        places = [(each - numbers[0]).clip(0, len(numbers) - 2).astype(int) for each in cells]
        return (np.diff(positions)[places[0]] + np.diff(positions)[places[1]]) / 2
