"""Finds the two components of a flow among a file's variables, and which way they point."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Dataset, Variable, find
from hoc_petsc.errors import InputError, suggest

# What sets the names of a vector's components apart.
MARKS = (
    ("eastward", "northward", "upward"),
    ("east", "north", "up"),
    ("zonal", "meridional", "vertical"),
    ("zocrt", "mecrt", "vecrt"),
    ("u", "v", "w"),
    ("x", "y", "z"),
    ("0", "1", "2"),
)
# Of a file's vectors, the flow is the water's, or else the air's. Ice and waves come last.
_FLOWS = (
    r"((eastward|x)_sea_water|sea_water_x)_velocity",
    r"(surface|barotropic|baroclinic)_.*sea_water.*velocity",
    r"(grid_)?(eastward|x)_wind",
)

VariablePair = tuple[Variable, Variable]


class ChoiceNeeded(InputError):
    """The [flow] table must say more. `example` is a choice of layers, or components, that does."""

    def __init__(self, message: str, example: Any):
        super().__init__(message)
        self.example = example


class NoVelocity(InputError):
    """The files hold other data."""


class ComponentChoice(NamedTuple):
    """`points_east` is None where the problem leaves that to the file."""

    names: tuple[str, ...] = ()
    points_east: bool | None = None

    def among(self, dataset: Dataset, *usual: tuple[str, str]) -> VariablePair | None:
        """The stated variables, or else the first of the usual pairs that is there."""
        found = [find(name, dataset) for name in self.names]
        for name, spelling in zip(self.names, found, strict=True):
            if spelling is None:
                planes = [key for key, each in dataset.items() if len(each.shape) > 1]
                raise InputError(
                    f"velocity: there is no variable '{name}'; {suggest(name, planes)}"
                )
        for first, second in [tuple(filter(None, found))] if found else usual:
            if first in dataset and second in dataset:
                return dataset[first], dataset[second]
        return None


def vectors_in(dataset: Dataset) -> list[VariablePair]:
    """The pairs that are the most likely to be the flow."""
    moving = [
        each
        for each in dataset.values()
        if each.is_numeric and len(each.shape) > 1 and _kind(each) in ("speed", "none")
    ]
    pairs = {}
    for first in moving:
        second = _partner(first, moving, 0)
        if second and (_kind(first) == "speed" or re.match(r"(?i)u|.*(vel|wind)", first.name)):
            pairs[first.name] = first, second
    ranks = {name: _rank(pair[0]) for name, pair in pairs.items()}
    return [pair for name, pair in pairs.items() if ranks[name] == min(ranks.values())]


def partner_of(dataset: Dataset, variable: Variable) -> tuple[int, Variable] | None:
    """Which component of a vector it is, and the other."""
    for component in 0, 1:
        partner = _partner(variable, dataset.values(), component)
        if partner and partner.units == variable.units:
            return component, partner
    return None


def chosen_vector(dataset: Dataset, stated: ComponentChoice) -> VariablePair:
    if pair := stated.among(dataset):
        return pair
    pairs = vectors_in(dataset)
    if not pairs:
        raise NoVelocity(
            'no two variables look like a velocity: name them, as with velocity = ["u", "v"]'
        )
    if len(pairs) > 1:
        listing = " or ".join(f'["{u.name}", "{v.name}"]' for u, v in pairs)
        raise ChoiceNeeded(
            f"it has more than one flow: choose with velocity = {listing}",
            ComponentChoice(tuple(each.name for each in pairs[0])),
        )
    return pairs[0]


def says_east(component: Variable) -> bool | None:
    """Whether it points east or north, rather than along the grid. None if it does not say."""
    if relative := component.text("grib_uvrelativetogrid"):
        return relative == "0"
    standard_name = component.text("standard_name").lower()
    if re.search(r"(^|_)(x|y|grid_eastward|grid_northward)_", standard_name):
        return False
    words = standard_name or f"{component.name} {component.text('long_name')}".lower()
    if re.search("(?<![a-z])(east|north)(?!ing|ern)", words):
        return True
    is_wrf_wind = component.name in ("U10", "V10") and "west_east" in component.dimensions
    return False if is_wrf_wind else None


def direction_of(pair: VariablePair, stated: ComponentChoice) -> bool:
    """Whether it points east and north, on a grid whose axes do not."""
    points_east = says_east(pair[0]) if stated.points_east is None else stated.points_east
    if points_east is None:
        u, v = (each.name for each in pair)
        raise InputError(
            f"the grid is turned from north, and the file does not say which way {u} and {v} "
            f'point. Write velocity = {{ east = "{u}", north = "{v}" }}, or if they point along '
            f'the grid, velocity = {{ x = "{u}", y = "{v}" }}'
        )
    return points_east


def check_are_speeds(components: Iterable[Variable]) -> None:
    for each in components:
        if _kind(each) not in ("speed", "none"):
            raise InputError(
                f"velocity: {each.name} has the units '{each.units}', which are no speed"
            )


def _kind(variable: Variable) -> str:
    return measure_of(variable.units).kind


def _partner(own: Variable, others: Iterable[Variable], component: int) -> Variable | None:
    """The vector's other component, if this is that one: by names, or by standard names."""
    named = [(each, _names(each)) for each in others if len(each.shape) == len(own.shape)]
    for kind, name in enumerate(_names(own)):
        for marks in MARKS:
            for place in re.finditer(marks[component], name):
                spelling = name[: place.start()] + marks[1 - component] + name[place.end() :]
                if found := [each for each, names in named if names[kind] == spelling]:
                    return found[0]
    return None


def _names(variable: Variable) -> tuple[str, str]:
    return variable.name.lower(), variable.text("standard_name").lower()


def _rank(component: Variable) -> tuple[bool, int]:
    standard_name = component.text("standard_name")
    ranks = [rank for rank, names in enumerate(_FLOWS) if re.fullmatch(names, standard_name)]
    return _kind(component) != "speed", min(ranks, default=len(_FLOWS))
