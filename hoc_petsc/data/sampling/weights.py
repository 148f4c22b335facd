"""The weights that interpolate data along one axis of the box."""

from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.coordinates import SEAM, TURN, DataAxis

_REACH = 3


class Neighbours(NamedTuple):
    """Indexed [neighbour, ...the points]. `turns` counts the periods between each and its datum."""

    stored: Array
    weights: Array
    turns: Array


class PlacedAxis:
    """An axis of the data as it lies in the box: shifted by whole turns, and joined at a seam."""

    def __init__(self, data_axis: DataAxis, axis: Axis):
        self.data_axis, self.axis = data_axis, axis
        self.slack = data_axis.slack or 1e-9 * axis.spacing
        positions = axis.position(np.arange(len(data_axis.stored)))
        positions = positions if data_axis.positions is None else data_axis.positions
        length = axis.upper - axis.lower
        # The period of the data, if they are one period of something.
        self.cycle = 0.0
        if data_axis.degrees and axis.name == "x" and data_axis.positions is not None:
            apart = (axis.lower + axis.upper - positions[0] - positions[-1]) / 2
            positions = positions + TURN * round(apart / TURN)
            self.cycle = TURN if data_axis.circles_the_globe else 0.0
        self.first, self.last = float(positions[0]), float(positions[-1])
        if axis.periodic and not self.covers(axis.lower, axis.upper):
            reach = SEAM * max(positions[1] - positions[0], positions[-1] - positions[-2])
            gap = length - (self.last - self.first)
            if self.slack < gap <= reach and abs(self.first - axis.lower) <= reach:
                self.cycle = length
        places = np.arange(len(positions))
        self._places = dict(zip(data_axis.stored.tolist(), positions.tolist(), strict=True))
        if self.cycle:
            places = np.arange(-_REACH, len(positions) + _REACH)
        self._turns, places = np.divmod(places, len(positions))
        self._positions = positions[places] + self.cycle * self._turns
        self._stored = data_axis.stored[places]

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

    def weights(self, points: Array, method: str, *, wrap: bool = True) -> Neighbours:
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
        return Neighbours(self._stored[places], weights, turns)
