"""A MODFLOW 6 model's cells and flows, in the layers and the window that a problem asks for.

Layers count upward and rows along the model's y, both against MODFLOW's order. Numbers keep the
model's own units.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array, along
from hoc_petsc.data.models.layers import LayerChoice
from hoc_petsc.data.models.modflow_files import ModflowFiles, Package
from hoc_petsc.data.models.modflow_plan import ModelPlan
from hoc_petsc.data.models.modflow_times import SavedTimes
from hoc_petsc.data.models.output import ModelCells, ModelFrame, ModelOutput
from hoc_petsc.data.models.windows import MapWindow
from hoc_petsc.errors import InputError

# The part of its thickness that a dry cell keeps, to hold its mass and let water through. A
# pass-through cell is this part of its column's thinnest cell.
FILM = 1e-3
# What a single layer exchanges with those above and below it.
LEAKAGE = Package("LEAKAGE", "LEAKAGE")
_ALL = slice(None)


class PackageRows(NamedTuple):
    """A package's list: each row's cell as [layer, row, column], and the volume that it gains."""

    cells: tuple[Array, ...]
    flows: Array
    auxiliaries: dict[str, Array]


class AquiferOutput(ModelOutput):
    """It `has_thickness` if its water table moves. Its frames are those of `times`.

    `packages` are by their names in the budget.
    `edges` are the columns' and the rows', along the model's own axes. `cut_sides` says of each end
    of those whether the window ends there before the model does. `thickness` is the most that a
    cell's water ever has, above its `bottoms`. A cell that `is_film` never holds any, but passes
    some on.
    """

    is_geographic = False

    def __init__(self, files: ModflowFiles, choice: LayerChoice, window: MapWindow):
        self.files, self.plan = files, ModelPlan(files.grid)
        self._choice = _settled(choice, files.shape[0])
        self._window = self.plan.covering(window)
        pairs = list(zip(self.plan.edges, self._window[::-1], strict=True))
        self.cut_sides = [(own.start > 0, own.stop < len(edges) - 1) for edges, own in pairs]
        self.edges = [edges[own.start : own.stop + 1] for edges, own in pairs]
        self.packages = _by_entry(files.packages + [LEAKAGE] * (self._choice.kind == "index"))
        self._find_cells()
        self.times = SavedTimes(files, volumes_change=self.has_thickness)

    def description(self) -> str:
        (kind, number), layers = self._choice, self.files.shape[0]
        if kind == "index":
            return f"layer {int(number) % layers + 1} of {layers}"
        return f"{layers} layer{'s' * (layers > 1)}" + ", taken as one" * (kind == "mean")

    def _cut(self, values: Array, rows: slice = _ALL, columns: slice = _ALL) -> Array:
        """A block of the window, in all the model's layers, from an array in MODFLOW's order."""
        y, x = (slice(each.start, each.stop) for each in self._window)
        return np.reshape(values, self.files.shape)[::-1, ::-1][:, y, x][:, rows, columns]

    def _index_in(self, nodes: Array, rows: slice, columns: slice) -> tuple[Array, Array]:
        """The [layer, row, column] in a block of MODFLOW's cells, and which lie within it."""
        shape, y, x = self.files.shape, self._window[0][rows], self._window[1][columns]
        layer, row, column = np.unravel_index(nodes, shape)
        row, column = shape[1] - 1 - row - y.start, column - x.start
        inside = (row >= 0) & (row < len(y)) & (column >= 0) & (column < len(x))
        return np.array([shape[0] - 1 - layer, row, column]), inside

    def _in_layers(self, values: Array) -> Array:
        """Of an amount, from all the model's layers to the run's."""
        kind, number = self._choice
        if kind == "index":
            return values[::-1][int(number)][None]
        # A sum's order of terms, and so its round-off, would depend on the block's shape.
        return np.cumsum(values, axis=0)[-1:] if kind == "mean" else values

    def _water(self, step: int, rows: slice = _ALL, columns: slice = _ALL) -> Array:
        return self._in_layers(self._cut(self.files.water(step), rows, columns))

    def _find_cells(self) -> None:
        files = self.files
        self.thickness = least = self._water(0)
        for step in range(1, len(files.steps) if files.has_water_table else 1):
            water = self._water(step)
            self.thickness, least = np.maximum(self.thickness, water), np.minimum(least, water)
        self.has_thickness = not np.array_equal(least, self.thickness)
        bottoms, heights = self._cut(files.bottoms), self._cut(files.heights)
        self.bottoms = bottoms[:1] if self._choice.kind == "mean" else self._in_layers(bottoms)
        self.tops = self.bottoms + self._in_layers(heights)
        # With Newton's method, MODFLOW lets water through dry cells: recharge, above all.
        is_dry = (self.thickness == 0) & (self.tops > self.bottoms)
        self.is_film = np.zeros(is_dry.shape, bool)
        for step in range(len(files.steps) if is_dry.any() else 0):
            self.is_film |= is_dry & (self._in_layers(self._cut(files.throughflow(step))) > 0)
        whole = self.tops - self.bottoms
        if self._choice.kind == "all":
            passes = _passed_through(self._cut(files.grid.idomain))
            thinnest = np.min(heights, axis=0, where=heights > 0, initial=np.inf)
            self.is_film, whole = self.is_film | passes, np.where(passes, thinnest, whole)
        self.wet = (self.thickness > 0) | self.is_film
        self.thickness = np.where(self.wet, np.maximum(self.thickness, FILM * whole), 1.0)
        layers, rows, columns = self.wet.shape
        self.shape = layers, rows, columns

    def cells(self, rows: slice, columns: slice) -> ModelCells:
        (x, y), wet = self.edges, self.wet[:, rows, columns]
        widths = np.diff(x)[None, None, columns], np.diff(y)[None, rows, None]
        centres = x[:-1][columns] + widths[0] / 2, y[:-1][rows, None] + widths[1] / 2
        x, y = (np.broadcast_to(e, (1, *wet.shape[1:])) for e in self.plan.on_the_map(*centres))
        bottoms, tops = self.ends(rows, columns)
        return ModelCells(x, y, widths, wet, (bottoms + tops) / 2 if len(wet) > 1 else None)

    def ends(self, rows: slice, columns: slice) -> tuple[Array, Array]:
        """The heights of each cell's bottom, and of the top of its water when that is highest."""
        at = _ALL, rows, columns
        holds = self.wet[at] & ~self.is_film[at]
        return self.bottoms[at], np.where(
            holds, self.bottoms[at] + self.thickness[at], self.tops[at]
        )

    def filling(self, number: int, rows: slice, columns: slice) -> Array:
        """The part of each cell's `thickness` that holds water."""
        at = _ALL, rows, columns
        parts = self._water(self.times.steps[number], rows, columns) / self.thickness[at]
        return np.where(self.wet[at] & ~self.is_film[at], parts.clip(FILM), 1.0)

    def faces(self, number: int, rows: slice, columns: slice) -> list[Array]:
        """The volume that crosses each face along each of the run's axes, the lowest face too."""
        faces = self._through_faces(self.times.steps[number], rows, columns)
        return faces if self.shape[0] > 1 else [self._in_layers(each) for each in faces[:2]]

    def _through_faces(self, step: int, rows: slice, columns: slice) -> list[Array]:
        """MODFLOW lists what each cell gains from each neighbour."""
        grid, saved = self.files.grid, self.files.face_flows(step)
        numbers = self._cut(np.arange(math.prod(self.files.shape)), rows, columns)
        counts, starts = np.diff(grid.ia)[numbers.ravel()], grid.ia[numbers.ravel()]
        places = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        own = self._index_in(np.repeat(numbers.ravel(), counts), rows, columns)[0]
        steps, gains = self._index_in(grid.ja[places], rows, columns)[0] - own, saved[places]
        faces = []
        for dimension in 2, 1, 0:
            flows = np.zeros(np.add(numbers.shape, np.arange(3) == dimension))
            below = steps[dimension] < 0
            flows[tuple(own[:, below])] = gains[below]
            # Water passes straight through the pass-through cells between two layers.
            for reach in range(1, steps[dimension].max(initial=0) + 1):
                above = steps[dimension] >= reach
                index = own[:, above] + reach * (np.arange(3) == dimension)[:, None]
                flows[tuple(index)] = -gains[above]
            faces.append(flows)
        return faces

    def exchange(self, package: Package, number: int, rows: slice, columns: slice) -> PackageRows:
        """The rows that move any water."""
        step = self.times.steps[number]
        if package == LEAKAGE:
            rising = self._through_faces(step, rows, columns)[2]
            gains = np.array([self._in_layers(rising[:-1]), -self._in_layers(rising[1:])])
            return PackageRows(gains.nonzero()[1:], gains[gains != 0], {})
        listed = self.files.package_flows(package, step)
        index, kept = self._index_in(listed["node"] - 1, rows, columns)
        (kind, layer), layers = self._choice, self.files.shape[0]
        kept &= (listed["q"] != 0) & (kind != "index" or index[0] == (-1 - int(layer)) % layers)
        index[0] *= kind == "all"
        others = {name: listed[name][kept] for name in package.auxiliaries}
        return PackageRows(tuple(index[:, kept]), listed["q"][kept], others)

    def frame(self, number: int, rows: slice, columns: slice) -> ModelFrame:
        """The velocity is Darcy's, over the thicker of the two cells beside a face."""
        cells = self.cells(rows, columns)
        thickness = (
            cells.wet * self.thickness[:, rows, columns] * self.filling(number, rows, columns)
        )
        speeds = []
        for axis, flows in enumerate(self.faces(number, rows, columns)[:2]):
            padded = np.pad(thickness, [(int(each == 2 - axis),) * 2 for each in range(3)])
            heights = np.maximum(
                padded[along(axis, slice(-1))], padded[along(axis, slice(1, None))]
            )
            speeds.append(flows / cells.widths[1 - axis] / np.where(heights > 0, heights, np.inf))
        return ModelFrame((speeds[0], speeds[1]), thickness)

    def contents(self, number: int, rows: slice, columns: slice) -> list[Array | None]:
        found: list[Array | None] = [self.filling(number, rows, columns)]
        faces = self.faces(number, rows, columns)
        found += [flows[along(axis, slice(1, None))] for axis, flows in enumerate(faces)]
        for package in self.packages.values():
            cells, flows, auxiliaries = self.exchange(package, number, rows, columns)
            for values in flows, *auxiliaries.values():
                found.append(sums := np.zeros(self.wet[:, rows, columns].shape))
                np.add.at(sums, cells, values)
        return found


def _by_entry(packages: list[Package]) -> dict[str, Package]:
    """A package goes by its kind, as WEL. If others are of that kind, by its own name, as WEL-2."""
    kinds, names = Counter(each.kind for each in packages), {}
    for package in packages:
        names[package] = package.kind if kinds[package.kind] == 1 else package.name
    # A package has a record of another kind for the water that it hands to the mover.
    alike = Counter(names.values())
    return {name if alike[name] == 1 else f"{name}.{e.kind}": e for e, name in names.items()}


def _settled(choice: LayerChoice, layers: int) -> LayerChoice:
    if choice.kind in ("surface", "depth"):
        raise InputError(
            f'layers: MODFLOW offers "all", "mean", and {{ index = 0 }} for the top layer to '
            f"{{ index = {layers - 1} }}"
        )
    if choice.kind == "index" and not -layers <= choice.number < layers:
        raise InputError(f"layers: the index runs from 0 to {layers - 1}, not {choice.number:g}")
    return choice if choice.kind and layers > 1 else LayerChoice("all")


def _passed_through(domain: Array) -> Array:
    """The pass-through cells that lie between two active ones."""
    joined = []
    for layers in domain, domain[::-1]:
        reached = layers > 0
        for layer in range(1, len(layers)):
            reached[layer] |= reached[layer - 1] & (layers[layer] < 0)
        joined.append(reached)
    return joined[0] & joined[1][::-1] & (domain < 0)
