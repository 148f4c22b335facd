"""Where and when a run needs each of its data, and whether the files cover that."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.sampling.gridded import GriddedData, Validity
from hoc_petsc.data.sampling.weights import PlacedAxis
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.files.misreading import check_velocity_is_read_right
from hoc_petsc.problem.model import Model, Side


class Use(NamedTuple):
    """A quantity that holds data. It is needed until `end`, in the box or on a `side` of it.

    There it is needed where the last of `parts` is the first that applies.
    """

    quantity: Quantity
    kind: str
    name: str
    end: float
    side: tuple[str, float] | None = None
    parts: tuple[Side, ...] = ()

    @property
    def data(self) -> list[GriddedData]:
        return [each.data if isinstance(each, Validity) else each for each in self.quantity.data]

    @property
    def values(self) -> list[GriddedData]:
        """Those of its data whose values it uses, not just their validity."""
        return [each for each in self.quantity.data if isinstance(each, GriddedData)]

    @property
    def units(self) -> str:
        """Those of its data, if they are the whole quantity up to a sign."""
        if isinstance(self.quantity, Formula):
            node = self.quantity.node
            node = node.arguments[0] if node.operation == "negative" else node
            if not isinstance(node.data, GriddedData):
                return ""
        return self.data[0].series.layout.units


def uses_of(model: Model) -> list[Use]:
    uses = [Use(model.fluid, "fluid", "fluid", model.start)] if model.fluid else []
    for equation in model.equations:
        kinds: dict[str, Sequence[Quantity | None]] = {
            "initial": [equation.initial],
            "velocity": equation.velocity,
            "potential": equation.potential,
            "flux": equation.flux,
            "source": [equation.source],
            "exact": [equation.exact],
            "diffusivity": list(dict.fromkeys(equation.diffusivity)),
            "solid": [
                q
                for p in (equation.solid.each_part if equation.solid else ())
                for q in (p.value, p.where)
            ],
            "capacity": [equation.capacity],
            "releases": [release.rate for release in equation.releases],
            "storage": [equation.storage],
            "dispersivity": equation.dispersivity,
            "matrix": [
                each
                for row in equation.diffusivity_matrix
                for each in row
                if each not in equation.diffusivity
            ],
            "wells": [each for well in equation.wells for each in (well.flow, well.value)],
        }
        for kind, quantities in kinds.items():
            end = model.start if kind == "initial" and not model.backward else model.end
            uses += [
                Use(each, kind, f"{kind} {number} of {equation.name}", end)
                for number, each in enumerate(quantities)
                if each
            ]
        for axis, pair in zip(model.axes, equation.sides, strict=True):
            for place, whole in zip((axis.lower, axis.upper), pair, strict=True):
                for number, part in enumerate(whole.each_part):
                    name = f"part {number} of the side {axis.name} = {place!r} of {equation.name}"
                    side = axis.name, place
                    if part.where:
                        uses.append(Use(part.where, "side", f"place of {name}", model.start, side))
                    if part.value:
                        parts = whole.each_part[: number + 1]
                        uses.append(Use(part.value, "side", name, model.end, side, parts))
    return [use for use in uses if use.quantity.has_data]


def check_headers(model: Model) -> None:
    """Refuse what the files' headers already show to be wrong. Only formulas have read theirs."""
    first_dates = {}
    for use in (each for each in uses_of(model) if isinstance(each.quantity, Formula)):
        with at(use.quantity.label.removeprefix(f"{model.origin}: ")):
            for data in use.values if use.kind == "velocity" else ():
                check_velocity_is_read_right(data)
            for data in use.data:
                _check_box(data, use.side)
            for data in use.values:
                if data.timeline:
                    remedy = ', or add time = "repeat" or "last"'
                    data.timeline.check_covers(data.target.start, use.end, remedy)
            if use.kind == "velocity" and measure_of(use.units).kind not in (
                "speed",
                "grid",
                "none",
            ):
                raise InputError(
                    f"{use.data[0].series.name} has the units '{use.units}', which are no speed: "
                    "choose another 'variable', or if the file is wrong, give the right ones, "
                    'as with units = "cm/s"'
                )
        for data in use.data:
            time_axis = data.series.time_axis
            if data.timeline and time_axis and time_axis.origin and not model.epoch:
                first_dates[time_axis.label(0)] = data.series.name
    if len(first_dates) > 1:
        listing = ", and ".join(f"{name} at {date}" for date, name in first_dates.items())
        raise InputError(f"time.start: must be a date, as the data begin apart: {listing}")


def _check_box(data: GriddedData, side: tuple[str, float] | None) -> None:
    for name, placed in data.axes.items():
        own, lower, upper = placed.data_axis, placed.axis.lower, placed.axis.upper
        if data.curved and name != "z":  # Each point is checked, when it is located.
            continue
        if side and side[0] == name and not data.target.is_model_grid:
            lower = upper = side[1]
        if name == "z" and data.target.is_model_grid and data.series.axes[name].downward:
            upper = min(upper, max(placed.last, lower))  # The top level stands for the surface.
        if placed.covers(lower, upper):
            continue
        converted = f" (in metres, from {own.units})" * (own.factor != 1)
        remedy = f"change domain.{name}, or take the box from the file with domain.like"
        if data.target.is_model_grid:
            remedy = "take a smaller part of the flow, with flow.window"
        if _covers_swapped_box(data):
            x, y = (data.series.axes[each].name for each in "xy")
            remedy = f"are x and y swapped? In the file, x is {x} and y is {y}"
        raise InputError(
            f"{data.series.name} covers {own.name} from {placed.first:.10g} to "
            f"{placed.last:.10g}{converted}, but the box needs {name} from {lower:.10g} to "
            f"{upper:.10g}, and nothing is extrapolated: {remedy}"
        )


def _covers_swapped_box(data: GriddedData) -> bool:
    if not data.axes.keys() >= {"x", "y"}:
        return False
    x, y = data.axes["x"], data.axes["y"]
    return all(
        PlacedAxis(own.data_axis, replace(other.axis, name=own.axis.name)).covers(
            other.axis.lower, other.axis.upper
        )
        for own, other in ((x, y), (y, x))
    )
