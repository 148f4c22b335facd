"""The rule that takes an array with one value for each node as it is, whatever comes with it.

It holds for bare arrays, and for files with coordinates in problems that ask nothing more of
their files. It ends here: the rest of the package sees data whose axes have no positions.
"""

import functools
import hashlib
import math
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.data.cf.axes import axis_by_name, axis_of, is_geographic
from hoc_petsc.data.cf.coordinates import DataAxis
from hoc_petsc.data.cf.dimensions import chosen_variable, own_coordinate
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Dataset, Variable, as_decimals
from hoc_petsc.data.layouts import VariableLayout, shape_error
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.windows import over_tiles
from hoc_petsc.data.readers.extras import opener_of
from hoc_petsc.data.readers.formats import format_of, opened, reading
from hoc_petsc.data.request import Request
from hoc_petsc.data.sampling.gridded import GriddedData, Target
from hoc_petsc.data.series import Series
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Inputs, Quantity
from hoc_petsc.problem.files.requests import StatedData

# Given directly for these keys, in a run without dates, a file means its last frame.
LAST_FRAME_KEYS = ("initial", "velocity", "stream_function")
LAST_FRAME_WARNING = (
    "only the last of its frames is used, as a steady flow. To follow them all, give "
    'time.start as a date, or add time = "interpolate"; time = "last" keeps this'
)
# It begins the signature of such an array.
SUM_MARK = "sum of nodes "
_VALUES_AT_ONCE = 2**16


def asks_nothing_more(stated: Sequence[StatedData]) -> bool:
    for kind, _, request in stated:
        with suppress(InputError, OSError):  # Reported under its key, when that is read.
            if not request.plain:
                return False
            if kind not in LAST_FRAME_KEYS and format_of(request.stores[0]) != "array":
                return False
    return True


def is_node_for_node(
    request: Request, kind: str, usual_name: str, target: Target, is_simple: bool
) -> bool:
    """`is_simple` is whether the problem has no `like`, and asks nothing more of its files."""
    if not request.plain or kind not in (*LAST_FRAME_KEYS, "diffusivity", "capacity", "fluid"):
        return False
    if target.is_model_grid:
        return False
    (store,) = request.stores
    labelled_too = is_simple and kind in LAST_FRAME_KEYS
    labelled_too &= not (target.epoch or target.lonlat or target.unit.name)
    try:
        form = format_of(store)
    except (OSError, InputError):
        return labelled_too  # It may be written before the run.
    if form == "array" or (isinstance(store, Path) and opener_of(store)):
        return form == "array"
    with reading(store), opened(store, request, target.shape) as dataset:
        variable = chosen_variable(dataset, request.variable, usual_name, len(target.axes))
        if form == "text" or not labelled_too:
            return "_bare" in variable.attributes
        with suppress(InputError):
            return bool(_node_order(dataset, variable, target.axes))
    return False


class NodeForNode(Quantity):
    """Exact on the nodes that it was given for, and linear between them.

    Its file is first opened when it is needed.
    """

    def __init__(self, label: str, request: Request, target: Target, usual_name: str, role: str):
        self.label = label
        self.variables = frozenset(axis.name for axis in target.axes)
        self._request, self._target = request, target
        self._usual_name, self._role = usual_name, role
        self._has_coordinates = False

    @property
    def has_data(self) -> bool:
        return True

    @property
    def has_coordinates(self) -> bool:
        return bool(self.data and self._has_coordinates)

    @functools.cached_property
    def data(self) -> list[GriddedData]:
        with at(self.label):
            series = Series(self._request, self._lay_out, self._target.shape)
        return [GriddedData(self.label, series, self._target, self._role)]

    def bind(self, fixed: Inputs, changing: Inputs) -> Callable[[], Array]:
        return self.data[0].bind(fixed, changing)

    def signature(self, probes: Inputs) -> str:
        """A sum over the values that are used, which ranks in step share out."""
        series = self.data[0].series
        shape = [len(each.stored) for each in series.axes.values()]
        # The last two axes are cut into tiles.
        *layers, rows, columns = map(range, [1] * (len(shape) == 1) + shape)

        def sum_of(tile: Patch) -> int:
            indices = tuple(map(np.array, [*layers, tile.rows, tile.columns][-len(shape) :]))
            with at(self.label):
                values = series.read(0, indices, keep=False)
            return _mixed_sum(values, np.ravel_multi_index(np.ix_(*indices), shape))

        most = max(_VALUES_AT_ONCE // math.prod(map(len, layers)), 1)
        total = over_tiles(self.label, Patch(rows, columns), sum_of, operator.add, most)
        return f"{SUM_MARK}{total % 2**64:x}"

    def file_digest(self) -> str:
        """The signature that older checkpoints have."""
        (store,) = self._request.stores
        if isinstance(store, Path):
            with store.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            return digest + (self._request.variable or "")
        if hasattr(store, "data_vars"):
            store = store[self.data[0].series.layout.variable]
        return hashlib.sha256(np.ascontiguousarray(store, float).data).hexdigest()

    def _lay_out(self, dataset: Dataset) -> VariableLayout:
        box = self._target.axes
        variable = chosen_variable(dataset, self._request.variable, self._usual_name, len(box))
        places = _node_order(dataset, variable, box)
        if not variable.is_numeric:
            raise InputError(f"the data must be real numbers, not {variable.dtype}")
        axes, ignored = {}, []
        for axis in reversed(box):
            dimension = variable.dimensions[places.index(axis.name)]
            coordinate = own_coordinate(dataset, variable, dimension)
            stored = np.arange(axis.nodes)
            if coordinate and coordinate.is_numeric:
                self._has_coordinates = True
                positions = as_decimals(coordinate.whole())
                stored = stored[::-1] if np.median(np.diff(positions)) < 0 else stored
                ignored += _disagreement(coordinate, positions[stored], axis)
            degrees = bool(coordinate and is_geographic(coordinate))
            axes[axis.name] = DataAxis(dimension, stored, degrees=degrees)
        measure = measure_of(variable.units)
        if measure.kind in ("length", "speed") and measure.factor != 1:
            ignored.append(f"its units, {variable.units}, are not converted")
        frames = variable.shape[0] if len(places) > len(box) else 1
        # Only an initial field has a usual name, and a last frame is what is expected of it.
        warnings = [LAST_FRAME_WARNING] * (frames > 1 and not self._usual_name)
        if ignored:
            warnings.append(
                "it has one value for each node, and is taken node for node, but "
                f"{', and '.join(ignored)}. To go by its coordinates and units, "
                'add interpolation = "linear"'
            )
        return VariableLayout(
            variable.name,
            places,
            variable.shape,
            axes,
            units=variable.units,
            choices=(f"the last of its {frames} frames",) * (frames > 1),
            warnings=tuple(warnings),
        )


def _mixed_sum(values: Array, nodes: Array) -> int:
    """Each value's bits are stirred with its node's number, by the steps of SplitMix64."""
    bits = np.where(np.isnan(values), np.nan, values).view(np.uint64)
    bits += nodes.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return int(bits.sum())


def _disagreement(coordinate: Variable, positions: Array, axis: Axis) -> list[str]:
    nodes = axis.position(np.arange(axis.nodes))
    if np.abs(positions - nodes).max() <= 0.01 * axis.spacing + 2e-7 * np.abs(nodes).max():
        return []
    span = f"{positions[0]:.8g} to {positions[-1]:.8g} {coordinate.units}".strip()
    return [
        f"its coordinate {coordinate.name}, from {span}, disagrees with the box, whose "
        f"nodes run evenly from {nodes[0]:.8g} to {nodes[-1]:.8g} along {axis.name}"
    ]


def _node_order(
    dataset: Dataset, variable: Variable, axes: Sequence[Axis]
) -> tuple[int | str, ...]:
    """The axis of each dimension, or the last position in time. Refuses another shape."""
    found = []
    for name in variable.dimensions:
        coordinate = own_coordinate(dataset, variable, name)
        found.append(axis_of(coordinate) if coordinate else axis_by_name(name))
    index: list[int | str] = []
    if len(found) == len(axes) + 1 and (found[0] == "t" or "_unlimited" in variable.attributes):
        index.append(variable.shape[0] - 1)
    nodes = {axis.name: axis.nodes for axis in reversed(axes)}
    named, shape = [str(each) for each in found[len(index) :]], variable.shape[len(index) :]
    # One telling name of two is enough to show which way round they lie.
    if named.count("None") == 1 and len(vacant := nodes.keys() - set(named)) == 1:
        named[named.index("None")] = min(vacant)
    if sorted(named) == sorted(nodes):
        shape = tuple(shape[named.index(axis)] for axis in nodes)
    elif "t" in named:
        raise InputError("it is a series in time")
    else:
        named = list(nodes)
    if shape != tuple(nodes.values()):
        raise shape_error(shape, list(nodes.values()))
    return (*index, *named)
