"""The positions of data along one axis, and the weights that interpolate between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError
from hoc_petsc.problem.data.conventions import is_geographic
from hoc_petsc.problem.data.units import measure_of
from hoc_petsc.problem.data.variables import Variable, as_decimals
from hoc_petsc.problem.model import Axis

_TURN = 360.0
# A step over a seam may be this much longer than the steps beside it.
_SEAM = 1.05
_REACH = 3


@dataclass(frozen=True, eq=False)
class Line:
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

    def is_like(self, other: "Line") -> bool:
        if self.positions is None or other.positions is None:
            return self.positions is other.positions and len(self.stored) == len(other.stored)
        return np.array_equal(self.stored, other.stored) and bool(
            np.abs(self.positions - other.positions).max() <= 2 * max(self.slack, other.slack)
        )

    @property
    def circles_the_globe(self) -> bool:
        assert self.positions is not None
        gap = self.positions[0] + _TURN - self.positions[-1]
        return bool(gap <= _SEAM * np.diff(self.positions).max())


def line_of(coordinate: Variable, values: Array, axis: str, lonlat: bool) -> Line:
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
        positions = np.unwrap(positions, period=_TURN)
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
    return Line(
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
    once = positions < positions[0] + _TURN - 2 * slack
    if once.sum() < 2:
        return positions, stored
    positions, stored = positions[once], stored[once]
    steps = np.diff(positions)
    if len(steps) > 1 and steps.max() > 2 * (positions[0] + _TURN - positions[-1]):
        after = steps.argmax() + 1
        if steps.max() > 2 * np.delete(steps, after - 1).max():
            positions = np.concatenate([positions[after:] - _TURN, positions[:after]])
            stored = np.roll(stored, -after)
    return positions, stored


class Weights(NamedTuple):
    """Indexed [neighbour, ...the points]. `turns` counts the periods between each and its datum."""

    stored: Array
    weights: Array
    turns: Array


class Ruler:
    """A line as it lies along an axis of the box: shifted by whole turns, and joined at a seam."""

    def __init__(self, line: Line, axis: Axis):
        self.line, self.axis = line, axis
        self.slack = line.slack or 1e-9 * axis.spacing
        positions = axis.position(np.arange(len(line.stored)))
        positions = positions if line.positions is None else line.positions
        length = axis.upper - axis.lower
        # The period of the data, if they are one period of something.
        self.cycle = 0.0
        if line.degrees and axis.name == "x" and line.positions is not None:
            apart = (axis.lower + axis.upper - positions[0] - positions[-1]) / 2
            positions = positions + _TURN * round(apart / _TURN)
            self.cycle = _TURN if line.circles_the_globe else 0.0
        self.first, self.last = float(positions[0]), float(positions[-1])
        if axis.periodic and not self.covers(axis.lower, axis.upper):
            reach = _SEAM * max(positions[1] - positions[0], positions[-1] - positions[-2])
            gap = length - (self.last - self.first)
            if self.slack < gap <= reach and abs(self.first - axis.lower) <= reach:
                self.cycle = length
        places = np.arange(len(positions))
        self._places = dict(zip(line.stored.tolist(), positions.tolist(), strict=True))
        if self.cycle:
            places = np.arange(-_REACH, len(positions) + _REACH)
        self._turns, places = np.divmod(places, len(positions))
        self._positions = positions[places] + self.cycle * self._turns
        self._stored = line.stored[places]

    def covers(self, lower: float, upper: float) -> bool:
        return (
            bool(self.cycle) or self.first - self.slack <= lower <= upper <= self.last + self.slack
        )

    def in_box(self, stored: Array) -> Array:
        """Where some data lie, or the nearest place to that in the box."""
        axis = self.axis
        positions = np.array([self._places.get(index, axis.lower) for index in stored.tolist()])
        if self.cycle:
            positions -= self.cycle * np.floor(
                (positions - (axis.lower + axis.upper) / 2) / self.cycle + 0.5
            )
        return positions.clip(axis.lower, axis.upper)

    def weights(self, points: Array, method: str, *, wrap: bool = True) -> Weights:
        axis, positions = self.axis, self._positions
        turns = np.zeros(points.shape)
        length = axis.upper - axis.lower
        if axis.periodic and wrap:
            turns = np.floor((points - axis.lower) / length + 1e-13)
            points = points - length * turns
        own_turns = np.zeros(points.shape)
        if self.cycle:
            own_turns = np.floor((points - self.first) / self.cycle)
            points = points - self.cycle * own_turns
        points = points.clip(positions[0], positions[-1])
        cell = (np.searchsorted(positions, points, "right") - 1).clip(0, len(positions) - 2)
        below, above = points - positions[cell], positions[cell + 1] - points
        nearest = cell + (above < below - 2 * self.slack)
        on_datum = (np.minimum(below, above) <= self.slack) | (method == "nearest")
        count = 1 if on_datum.all() else min(4 if method == "cubic" else 2, len(positions))
        offsets = np.arange(count).reshape(-1, *[1] * points.ndim)
        places = (cell + 1 - count // 2).clip(0, len(positions) - count) + offsets
        weights = np.ones(places.shape)
        for one in range(count):  # Lagrange's polynomials
            for other in set(range(count)) - {one}:
                there = positions[places[other]]
                weights[one] *= (points - there) / (positions[places[one]] - there)
        # A neighbour with no weight is not even read, so a gap there does no harm.
        places = np.where(on_datum, nearest, places)
        weights = np.where(on_datum, offsets == 0, weights)
        if abs(self.cycle - length) <= self.slack:
            turns = turns + own_turns + (weights * self._turns[places]).sum(axis=0)
        return Weights(self._stored[places], weights, turns)
