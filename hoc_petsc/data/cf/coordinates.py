"""The positions of data along one axis."""

from dataclasses import dataclass, replace

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import is_geographic
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Variable, as_decimals
from hoc_petsc.errors import InputError

TURN = 360.0
EARTH_RADIUS = 6_371_000.0
# A step over a seam may be this much longer than the steps beside it.
SEAM = 1.05


@dataclass(frozen=True, eq=False)
class DataAxis:
    """`positions` rise, in metres or degrees, and `stored` has the index of each in the file.

    Without positions, the data lie on the run's nodes. `slack` is the positions' round-off.
    """

    name: str
    stored: Array
    positions: Array | None = None
    slack: float = 0.0
    degrees: bool = False
    units: str = ""
    factor: float = 1.0
    downward: bool = False

    def is_like(self, other: "DataAxis") -> bool:
        if self.positions is None or other.positions is None:
            return self.positions is other.positions and len(self.stored) == len(other.stored)
        return np.array_equal(self.stored, other.stored) and bool(
            np.abs(self.positions - other.positions).max() <= 2 * max(self.slack, other.slack)
        )

    def as_heights(self) -> "DataAxis":
        if not self.downward or self.positions is None:
            return self
        return replace(
            self, stored=self.stored[::-1], positions=-self.positions[::-1], downward=False
        )

    @property
    def circles_the_globe(self) -> bool:
        assert self.positions is not None
        gap = self.positions[0] + TURN - self.positions[-1]
        return bool(gap <= SEAM * np.diff(self.positions).max())


def data_axis_of(coordinate: Variable, values: Array, axis: str, lonlat: bool) -> DataAxis:
    if not coordinate.is_numeric:
        raise InputError(f"the coordinate {coordinate.name} must hold numbers")
    measure = measure_of(coordinate.units)
    is_length = measure.kind == "length"
    degrees = axis != "z" and not is_length and (lonlat or is_geographic(coordinate))
    factor = measure.factor if is_length else 1.0
    positions = as_decimals(values) * factor
    if not np.isfinite(positions).all():
        raise InputError(f"the coordinate {coordinate.name} has gaps")
    steps = np.diff(positions)
    if degrees and axis == "x" and not ((steps > 0).all() or (steps < 0).all()):
        positions = np.unwrap(positions, period=TURN)
        steps = np.diff(positions)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"the coordinate {coordinate.name} neither rises nor falls throughout")
    precision = np.finfo(np.float32 if values.dtype == np.float32 else float).eps
    finest = np.abs(steps).min()
    slack = min(1e-9 * finest + 2 * float(precision) * np.abs(positions).max(), 0.01 * finest)
    stored = np.argsort(positions)
    positions = positions[stored]
    if degrees and axis == "x":
        positions, stored = _within_one_turn(positions, stored, slack)
    sense = coordinate.text("positive").lower()
    downward = sense == "down" or (not sense and "depth" in coordinate.name.lower())
    return DataAxis(
        coordinate.name,
        stored,
        positions,
        float(slack),
        degrees,
        coordinate.units,
        factor,
        downward,
    )


def _within_one_turn(positions: Array, stored: Array, slack: float) -> tuple[Array, Array]:
    """Without repeats, and from the far side of any gap: 0 ... 10, 350 ... 359 begins at -10."""
    once = positions < positions[0] + TURN - 2 * slack
    if once.sum() < 2:
        return positions, stored
    positions, stored = positions[once], stored[once]
    steps = np.diff(positions)
    if len(steps) > 1 and steps.max() > 2 * (positions[0] + TURN - positions[-1]):
        after = steps.argmax() + 1
        if steps.max() > 2 * np.delete(steps, after - 1).max():
            positions = np.concatenate([positions[after:] - TURN, positions[:after]])
            stored = np.roll(stored, -after)
    return positions, stored
