"""A problem after it has been read and checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.dates import UNSTATED, Epoch, TimeUnit
from hoc_petsc.data.models.modflow_files import Package
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.grid import Grid

LIMITERS = ("local", "paper", "none", "monotone", "bounds")
SCHEMES = ("auto", "split", "unsplit")
ORDERS = (4, 6)
COASTS = ("cut", "stepped")
INTEGRATORS = ("ssprk104", "ssprk2")
MAPS = ("max", "time_of_max", "arrival", "exposure")

_Instants = TypeVar("_Instants", float, Array)


class Kind(StrEnum):
    PERIODIC = "periodic"
    DIRICHLET = "dirichlet"
    WALL = "wall"
    OUTFLOW = "outflow"
    OPEN = "open"
    FLUX = "flux"
    GRADIENT = "gradient"
    PARTS = "parts"


class Side(NamedTuple):
    """A side of kind PARTS has `parts`: a node takes the first whose `where` is not 0 there."""

    kind: Kind
    value: Quantity | None = None
    where: Quantity | None = None
    parts: tuple["Side", ...] = ()
    label: str = ""

    @property
    def each_part(self) -> tuple["Side", ...]:
        return self.parts or (self,)


class Release(NamedTuple):
    """A `rate`, which is a quantity of t alone, or else a `mass` that arrives at `time`."""

    label: str
    place: tuple[float, ...]
    rate: Quantity | None = None
    mass: float = 0.0
    time: float = 0.0


class Well(NamedTuple):
    """`flow` is a volume for each unit of time, inward, which brings `value`. Both are of t."""

    label: str
    place: tuple[float, ...]
    flow: Quantity
    value: Quantity


class PackageInflow(NamedTuple):
    """What a MODFLOW package's water brings: a `value`, or else that of an `auxiliary` variable.

    `entry` is its name in the budget.
    """

    entry: str
    package: Package
    value: Quantity | None
    auxiliary: str = ""


class Bounds(NamedTuple):
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def any_finite(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def __str__(self) -> str:
        return f"[{self.lower:.10g}, {self.upper:.10g}]"


@dataclass(frozen=True)
class Equation:
    """One field. At most one of `flux`, `velocity` and `potential` is given.

    `potential` is a vector potential's three components; a stream function is the last of them.
    `bounds` is None where they are to be found from the data.
    """

    name: str
    label: str
    diffusivity: tuple[Quantity, ...]
    flux: tuple[Quantity, ...]
    velocity: tuple[Quantity, ...]
    potential: tuple[Quantity, ...]
    source: Quantity
    initial: Quantity
    exact: Quantity | None
    bounds: Bounds | None
    sides: tuple[tuple[Side, Side], ...]
    capacity: Quantity | None = None
    advective: bool = False
    project: bool = False
    releases: tuple[Release, ...] = ()
    units: str = ""
    # Whether a flow model's flow carries it, besides any velocity of its own.
    carried: bool = False
    # The surface of the solid, unless it is a wall.
    solid: Side | None = None
    # m(u), unless that is u.
    storage: Quantity | None = None
    # By rows, if it has more than its diagonal, which is `diffusivity`.
    diffusivity_matrix: tuple[tuple[Quantity, ...], ...] = ()
    # Along the flow, across it, and vertically.
    dispersivity: tuple[Quantity, ...] = ()
    wells: tuple[Well, ...] = ()
    packages: tuple[PackageInflow, ...] = ()
    # Whether it is a backward run's, whose form is not the stated one.
    is_adjoint: bool = False

    @property
    def is_stated_advective(self) -> bool:
        """This decides where the flow goes, so that a backward run's is the forward one's."""
        return self.advective != self.is_adjoint

    @property
    def empties_by_inflow(self) -> bool:
        """Whether what enters a cell limits the step, and not what leaves it."""
        return self.advective and not self.exchanges_water

    @property
    def uniform_diffusivity(self) -> tuple[float, ...]:
        """NaN on an axis where it varies."""
        return tuple(each.constant for each in self.diffusivity)

    @property
    def diffusivity_changes(self) -> bool:
        """With time, or with the fields."""
        return any(each.variables - {*AXIS_NAMES} for each in self.diffusivity)

    @property
    def exchanges_water(self) -> bool:
        """Whether water enters or leaves some cells other than by their faces."""
        return bool(self.wells or self.packages)

    @property
    def capacity_changes(self) -> bool:
        return self.capacity is not None and "t" in self.capacity.variables

    @property
    def has_velocity(self) -> bool:
        return not all(each.is_zero for each in (*self.velocity, *self.potential))

    @property
    def has_flow(self) -> bool:
        return self.carried or self.has_velocity or bool(self.wells)

    def moves_along(self, axis: int) -> bool:
        """Whether a flow or diffusion can carry the field along an axis."""
        potential = [each for number, each in enumerate(self.potential) if number != axis]
        carriers = *self.flux[axis : axis + 1], *self.velocity[axis : axis + 1], *potential
        if self.project or self.carried or self.wells or self.dispersivity:
            return True
        return not all(each.is_zero for each in (*carriers, self.diffusivity[axis]))

    def side_parts(self) -> Iterator[tuple[int, int, Side]]:
        """The axis and side of each side, or of each of its parts."""
        for axis, pair in enumerate(self.sides):
            for side, whole in enumerate(pair):
                for part in whole.each_part:
                    yield axis, side, part

    def given_sides(self) -> Iterator[tuple[int, int, Quantity]]:
        """The axis, side and value of each Dirichlet boundary."""
        for axis, side, part in self.side_parts():
            if part.kind == Kind.DIRICHLET and part.value:
                yield axis, side, part.value

    def drivers(self) -> list[Quantity]:
        """Every quantity that enters a step: all that it holds but the start and the answer."""
        held = (value for name, value in vars(self).items() if name not in ("initial", "exact"))
        return list(_quantities_in(tuple(held)))


def _quantities_in(value: object) -> Iterator[Quantity]:
    if isinstance(value, Quantity):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _quantities_in(item)


@dataclass(frozen=True)
class Model:
    """`step` is None for the automatic step. `tables` is the problem as the user stated it."""

    name: str
    origin: str
    title: str
    grid: Grid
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
    fluid: Quantity | None = None
    coast: str = "stepped"
    epoch: Epoch | None = None
    unit: TimeUnit = UNSTATED
    # Whether the run solves for the state that no longer changes. It then ends where it starts.
    steady: bool = False
    backward: bool = False
    # If this is the adjoint that a backward run solves, in the time -t: the problem as stated.
    forward: "Model | None" = None
    tolerance: float = 1e-3
    max_step: float = math.inf
    breaks: tuple[float, ...] = ()
    scheme: str = "auto"
    order: int = 4
    # The fields that share one limiter.
    together: tuple[str, ...] = ()
    probes: dict[str, tuple[float, ...]] = field(default_factory=dict)
    regions: dict[str, Quantity] = field(default_factory=dict)
    maps: tuple[str, ...] = ()
    # By field. Not every field need have one.
    thresholds: dict[str, float] = field(default_factory=dict)
    single_precision: bool = False
    stride: tuple[int, ...] = (1, 1, 1)
    # The scheme of the checkpoint that the run goes on from.
    kept_scheme: str | None = None
    # The sums over each frame by which a checkpoint knows its data. A run fills them in.
    fingerprints: dict[str, Array] = field(default_factory=dict)
    flow_paths: tuple[Path, ...] = ()
    # What the run took from a flow model's files, and likely slips. It tells both once.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def stated(self) -> "Model":
        return self.forward or self

    def stated_time(self, time: _Instants) -> _Instants:
        """The user's t for one of this model's, or the other way round."""
        return 0.0 - time if self.forward else time

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.grid.axes

    @property
    def lonlat(self) -> bool:
        """Whether x and y are the longitude and the latitude."""
        return self.grid.coordinates == "lonlat"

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
