"""The box and the nodes that `domain.like` takes from a file."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import AXIS_NAMES, Array
from hoc_petsc.data.cf.axes import axis_by_name
from hoc_petsc.data.cf.coordinates import DataAxis
from hoc_petsc.data.cf.dimensions import chosen_variable, data_variables, dimensions_of
from hoc_petsc.data.cf.variables import Dataset
from hoc_petsc.data.layouts import VariableLayout, layout_of
from hoc_petsc.data.readers.formats import opened, reading
from hoc_petsc.data.request import Request
from hoc_petsc.errors import InputError
from hoc_petsc.problem.files.requests import read_request, stated_data
from hoc_petsc.problem.tables import Table

# Of a cell: how far a point may lie from its even place, as when a table rounds it.
_UNEVEN = 0.05


class Extent(NamedTuple):
    """`seam` is the step from the last point to the first again, if the axis is periodic.

    `nodes` has the points themselves, if they are uneven.
    """

    coordinate: str
    lower: float
    upper: float
    spacing: float
    seam: float
    nodes: tuple[float, ...] = ()


def extents_like(
    tables: Table, folder: Path, number: Callable[[Any], float], lonlat: bool
) -> dict[str, Extent]:
    """What all the variables that the problem reads from that file cover, by axis."""
    like = read_request(tables["domain"]["like"], folder, number)
    others = [each.request for each in stated_data(tables, folder, number)]
    store = like.stores[0]
    own = [] if like.variable else [each for each in others if _reads(each, store)]
    layouts: list[tuple[VariableLayout, dict[str, bool]]] = []
    with reading(store):
        for request in own:
            with suppress(InputError):
                if request.variable or not (like.select or like.index or like.axes):
                    layouts += _layouts(store, _merged(request, like), others, lonlat)
        if not any(layout.axes for layout, _ in layouts):
            # A table's columns may need the same hints as the problem gives elsewhere.
            hints = replace(own[0], variable=None) if own else like
            layouts = _layouts(store, _merged(hints, like), others, lonlat, every=not like.variable)
        extents = {
            axis: _common(data_axes, axis, any(closed.get(axis) for _, closed in layouts))
            for axis in AXIS_NAMES
            if (data_axes := [each.axes[axis] for each, _ in layouts if axis in each.axes])
        }
        stated = [axis for axis in AXIS_NAMES if axis in extents or axis in tables["domain"]]
        if not extents or stated != list(AXIS_NAMES[: len(stated)]):
            raise InputError(
                f"it has coordinates along {', '.join(extents) or 'no axis'}, but a box needs x, "
                'then y, then z: name them, as with { file = "...", axes = { x = "NAME" } }'
            )
    return extents


def _reads(request: Request, store: Any) -> bool:
    if not isinstance(store, Path):
        return any(each is store for each in request.stores)
    return any(
        isinstance(each, Path) and each.resolve() == store.resolve() for each in request.stores
    )


def _merged(request: Request, like: Request) -> Request:
    tables = {
        key: getattr(request, key) | getattr(like, key) for key in ("select", "index", "axes")
    }
    return replace(request, plain=False, **tables)


def _layouts(
    store: Any, request: Request, others: Sequence[Request], lonlat: bool, *, every: bool = False
) -> list[tuple[VariableLayout, dict[str, bool]]]:
    with opened(store, request) as dataset:
        if not every:
            names = [chosen_variable(dataset, request.variable, "u", 0).name]
        else:
            names = data_variables(dataset) or list(dataset)
        found, failure = [], None
        for name in names:
            try:
                found.append(_layout(dataset, name, request, others, lonlat))
            except InputError as error:
                failure = error if not failure or "[flow]" in str(error) else failure
        if failure and not any("x" in layout.axes for layout in found):
            raise failure
        most = max(len(layout.axes) for layout in found)
        return [(each, _closed(dataset, each)) for each in found if len(each.axes) == most]


def _layout(
    dataset: Dataset, name: str, request: Request, others: Sequence[Request], lonlat: bool
) -> VariableLayout:
    """A dimension that is no axis, or that the problem chooses a place on, adds nothing."""
    chosen = [key for each in (request, *others) for key in (*each.select, *each.index)]
    own = [*request.select, *request.index]
    index = {}
    for each in dimensions_of(dataset, dataset[name], request.axes, lonlat):
        in_own = any(each.is_called(key) or axis_by_name(key) == (each.axis or "") for key in own)
        elsewhere = (
            not request.variable
            and each.axis == "z"
            and any(each.is_called(key) or axis_by_name(key) == "z" for key in chosen)
        )
        unplaced = each.values is None and not each.curved
        if in_own or elsewhere or unplaced or each.axis not in AXIS_NAMES:
            index[each.name] = 0
    bare = replace(request, select={}, index=index)
    return layout_of(dataset, dataset[name], bare, AXIS_NAMES, lonlat)


def _closed(dataset: Dataset, layout: VariableLayout) -> dict[str, bool]:
    """Along which axes the last point repeats the first, judged on the line through the middle."""
    variable, closed = dataset[layout.variable], {}
    sizes = dict(zip(layout.places, layout.shape, strict=True))
    for axis in layout.axes:
        index = [slice(None) if a == axis else a if isinstance(a, int) else sizes[a] * 3 // 7
                 for a in layout.places]  # fmt: skip
        with suppress(InputError):
            line = np.nan_to_num(variable.numbers(tuple(index)))
            slack = 1e-3 * abs(line[1] - line[0]) + 1e-14 * np.abs(line).max()
            closed[axis] = bool(abs(line[-1] - line[0]) <= slack and np.ptp(line) > 0)
    return closed


def _common(data_axes: Sequence[DataAxis], axis: str, closed: bool) -> Extent:
    spans = [(own, own.positions) for own in data_axes if own.positions is not None]
    lower = max(float(positions[0]) for _, positions in spans)
    upper = min(float(positions[-1]) for _, positions in spans)
    if not lower < upper:
        raise InputError(f"its variables share no stretch of {axis}: choose one with 'variable'")
    spacing = min(float(np.ptp(positions)) / (len(positions) - 1) for _, positions in spans)
    extent = Extent(data_axes[0].name, lower, upper, spacing, 0.0)
    finest = max((each[(lower <= each) & (each <= upper)] for _, each in spans), key=len)
    if len(finest) > 2 and _is_uneven(finest):
        extent = extent._replace(nodes=tuple(finest.tolist()))
    if axis == "x" and all(own.degrees and own.circles_the_globe for own, _ in spans):
        return extent._replace(seam=lower + 360 - upper)
    # Staggered points that cover one period between them need no closing either.
    whole = max(float(each[-1]) for _, each in spans) - min(float(each[0]) for _, each in spans)
    if len({len(positions) for _, positions in spans}) == 1 and not closed:
        return extent._replace(seam=float(np.ptp(spans[0][1])) + spacing - (upper - lower))
    return extent if closed else extent._replace(seam=whole - (upper - lower))


def _is_uneven(points: Array) -> bool:
    slack = _UNEVEN * np.diff(points).min() + 2e-7 * np.abs(points).max()  # Single precision.
    return bool(np.abs(points - np.linspace(points[0], points[-1], len(points))).max() > slack)
