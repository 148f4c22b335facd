"""A problem after it has been read and checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.problem.quantities import Quantity

LIMITERS = ("local", "paper", "none")
INTEGRATORS = ("ssprk104", "ssprk2")


class Kind(StrEnum):
    PERIODIC = "periodic"
    DIRICHLET = "dirichlet"
    WALL = "wall"
    OUTFLOW = "outflow"


class Side(NamedTuple):
    kind: Kind
    value: Quantity | None = None


class Bounds(NamedTuple):
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def any_finite(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def __str__(self) -> str:
        return f"[{self.lower:.10g}, {self.upper:.10g}]"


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


@dataclass(frozen=True)
class Equation:
    """One field. At most one of `flux`, `velocity` and `potential` is given.

    `potential` is a vector potential's three components; a stream function is the last of them.
    `bounds` is None where they are to be found from the data.
    """

    name: str
    label: str
    diffusivity: tuple[float, ...]
    flux: tuple[Quantity, ...]
    velocity: tuple[Quantity, ...]
    potential: tuple[Quantity, ...]
    source: Quantity
    initial: Quantity
    exact: Quantity | None
    bounds: Bounds | None
    sides: tuple[tuple[Side, Side], ...]

    def given_sides(self) -> Iterator[tuple[int, int, Quantity]]:
        """The axis, side and value of each Dirichlet boundary."""
        for axis, pair in enumerate(self.sides):
            for side, (_, value) in enumerate(pair):
                if value is not None:
                    yield axis, side, value

    def drivers(self) -> list[Quantity]:
        """Every quantity that enters a step."""
        values = [value for _, _, value in self.given_sides()]
        return [*self.flux, *self.velocity, *self.potential, self.source, *values]


@dataclass(frozen=True)
class Model:
    """`step` is None for the automatic step. `tables` is the problem as the user stated it."""

    name: str
    origin: str
    title: str
    axes: tuple[Axis, ...]
    equations: tuple[Equation, ...]
    start: float
    end: float
    step: float | None
    limiter: str
    integrator: str
    tvb: float | None
    output_path: Path | None
    output_times: tuple[float, ...]
    tables: dict[str, Any]

    @property
    def axis_names(self) -> tuple[str, ...]:
        return AXIS_NAMES[: len(self.axes)]

    @property
    def field_names(self) -> tuple[str, ...]:
        return tuple(equation.name for equation in self.equations)

    def sample_times(self, quantities: list[Quantity], count: int) -> list[float]:
        """Times at which to test the quantities: uneven, to miss the zeros of any rhythm."""
        if not any("t" in quantity.variables for quantity in quantities):
            return [self.start]
        fractions = [0.0, 1.0, *(np.arange(1, count - 1) * (math.sqrt(5) - 1) / 2 % 1)]
        return [self.start + (self.end - self.start) * float(part) for part in fractions]
