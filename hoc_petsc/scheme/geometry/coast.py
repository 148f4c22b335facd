"""Which of a rank's cells hold fluid, and how much of their volumes and faces does."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.level_sets import level_set
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.data import Points, sample
from hoc_petsc.scheme.geometry import lattices
from hoc_petsc.scheme.geometry.metric import Metric

# A cell with less fluid than this part is solid: round-off puts it there.
_LEAST_VOLUME = 1e-9
_POINTS_AT_ONCE = 2**18


@dataclass
class Cuts:
    """At each node, as in lattices.Measures. Areas leave out the capacity.

    `shifts` lead from a node in the solid to the centroid of its cell's fluid, in node numbers.
    """

    volumes: Array
    faces: Array
    surfaces: Array
    projections: Array
    shifts: Array


@dataclass
class Coast:
    """`wet` marks the cells with any fluid. Without `cuts` they are whole."""

    wet: Array
    cuts: Cuts | None = None


def find_coast(model: Model, engine: Engine) -> Coast | None:
    """It is collective. The piece's data are from now on sampled in the fluid of each cell."""
    piece, cuts = engine.piece, None
    wet = model.grid.wet(piece.indices())
    if model.fluid:
        with engine.team.together():
            wet = sample(model.fluid, piece.coordinates(), np.array(True)) != 0
            if model.coast == "cut":
                cuts = _cut(model, engine, model.fluid, np.broadcast_to(wet, piece.shape))
                wet = cuts.volumes > 0
                indices = np.broadcast_arrays(*_oriented(piece.indices()))
                piece.sample_at(_points(model, list(indices + cuts.shifts)))
    if wet is None:
        return None
    if not engine.team.maximum(wet.any()):
        cause = f"{model.fluid.label}: is 0" if model.fluid else "flow.file: has land"
        raise InputError(f"{cause} at every node, so there is no fluid")
    return Coast(np.broadcast_to(wet, piece.shape).copy(), cuts)


def _oriented(lines: Sequence[Array]) -> list[Array]:
    return [oriented(line, axis) for axis, line in enumerate(lines)]


def _points(model: Model, indices: Sequence[Array]) -> dict[str, Array]:
    """At node numbers that broadcast against one another."""
    return {
        axis.name: axis.position(index % axis.cells if axis.periodic else index)
        for axis, index in zip(model.axes, indices, strict=True)
    }


def _levels(fluid: Quantity) -> Callable[[Points], Array]:
    """Positive in the fluid. Of a mask, only the sign is known."""
    if isinstance(fluid, Formula) and (tree := level_set(fluid.node)):
        formula = Formula(fluid.label, tree)
        return lambda points: np.nan_to_num(formula.evaluate(**points), nan=-1, posinf=1, neginf=-1)
    return lambda points: np.where(fluid.evaluate(**points) != 0, 1.0, -1.0)


def _cell_ends(model: Model, axis: int, index: Array) -> tuple[Array, Array]:
    lower, upper, cells = index - 0.5, index + 0.5, model.axes[axis].cells
    return (lower, upper) if model.axes[axis].periodic else (lower.clip(0), upper.clip(max=cells))


def _cut(model: Model, engine: Engine, fluid: Quantity, is_fluid: Array) -> Cuts:
    piece, levels, count = engine.piece, _levels(fluid), len(model.axes)
    indices = _oriented(piece.indices())
    # A coast may cross a cell if the levels at its node, corners and faces come near 0.
    least, greatest = np.full(piece.shape, np.inf), np.full(piece.shape, -np.inf)
    places = [(index, *_cell_ends(model, axis, index)) for axis, index in enumerate(indices)]
    for place in itertools.product(*places):
        values = levels(_points(model, place))
        least, greatest = np.minimum(least, values), np.maximum(greatest, values)
    is_cut = np.maximum(least, -greatest) <= (greatest - least) / 2
    whole, zeros = is_fluid.astype(float, order="C"), np.zeros((count, *piece.shape))
    cuts = Cuts(whole, np.tile(whole, (count, 2, 1, 1, 1)), zeros[0].copy(), zeros.copy(), zeros)
    metric = Metric(model.grid, None)
    areas = [metric.sections(axis, piece.indices(), is_cut, {}).areas for axis in range(count)]
    found = np.argwhere(is_cut)
    batch = _POINTS_AT_ONCE // (lattices.PARTS[count] + 1) ** count
    for first in range(0, len(found), batch):
        cells = tuple(found[first : first + batch].T)
        own_areas = np.array([np.broadcast_to(each, piece.shape)[cells] for each in areas])
        numbers = [line[place] for line, place in zip(piece.indices(), cells[::-1], strict=False)]
        _cut_cells(model, levels, cuts, cells, np.array(numbers), own_areas, is_fluid[cells])
    return cuts


def _cut_cells(
    model: Model,
    levels: Callable[[Points], Array],
    cuts: Cuts,
    cells: tuple[Array, ...],
    numbers: Array,
    areas: Array,
    is_fluid: Array,
) -> None:
    """Enter some cells' measures. Their node `numbers` and `areas` are indexed [axis, cell]."""
    count = len(model.axes)
    parts = lattices.PARTS[count]
    lower, upper = np.swapaxes([_cell_ends(model, *each) for each in enumerate(numbers)], 0, 1)
    lines, widths = np.linspace(lower, upper, parts + 1, axis=-1), upper - lower
    shapes = [[-1, *np.where(np.arange(count) == axis, parts + 1, 1)] for axis in range(count)]
    values = levels(_points(model, [*map(np.reshape, lines, shapes)]))
    values = np.broadcast_to(values, (len(is_fluid), *[parts + 1] * count))
    nodes = np.rint(parts * (numbers - lower) / widths).astype(int)
    values = lattices.one_body(values, nodes, is_fluid)
    found = lattices.measure(values, areas * widths.prod(axis=0) / widths)
    is_wet = found.volumes > _LEAST_VOLUME
    cuts.volumes[cells], cuts.surfaces[cells] = is_wet * found.volumes, is_wet * found.surfaces
    z, y, x = cells
    cuts.faces[..., z, y, x] = is_wet * found.faces
    cuts.projections[..., z, y, x] = is_wet * found.projections
    # A node on a side stays on it. A sliver's centroid may miss it, unlike its deepest point.
    inside = np.where(widths == 1, lower + widths * found.centroids, numbers)
    deepest = np.unravel_index(values.reshape(len(values), -1).argmax(axis=1), values.shape[1:])
    is_inside = levels(_points(model, list(inside))) > 0
    inside = np.where(is_inside, inside, lower + widths * np.array(deepest) / parts)
    cuts.shifts[..., z, y, x] = (is_wet & ~is_fluid) * (inside - numbers)
