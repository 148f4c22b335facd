"""Searches of a model's whole grid, made a strip or a tile at a time."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.coordinates import TURN
from hoc_petsc.data.models.horizontal import HorizontalGrid
from hoc_petsc.data.models.patches import Patch, beside_faces
from hoc_petsc.data.readers.sharing import Merged, ranks_in_step, shared_out
from hoc_petsc.errors import InputError

# The lower and upper end of x, of y, or of both.
MapWindow = Mapping[str, tuple[float, float]]


_CELLS_AT_ONCE = 2**18
# A tile's margins would outweigh a smaller one.
_LEAST_TILE = 2**12
# The fewest cells along an axis on which the scheme's stencils fit.
_LEAST_CELLS = 5


def strips(patch: Patch) -> Iterator[Patch]:
    step = max(_CELLS_AT_ONCE // len(patch.columns), 1)
    for start in range(0, len(patch.rows), step):
        yield patch._replace(rows=patch.rows[start : start + step])


def over_tiles(
    name: object,
    patch: Patch,
    work: Callable[[Patch], Merged],
    merge: Callable[[Merged, Merged], Merged],
    most: int = _CELLS_AT_ONCE,
) -> Merged:
    """The merged work on tiles of about `most` cells or fewer. Ranks in step share them out."""
    rows, columns, ranks = len(patch.rows), len(patch.columns), ranks_in_step()
    count = max(-(-rows * columns // most), min(ranks, rows * columns // _LEAST_TILE))
    # Whole rows are read fastest, but many ranks would each get a sliver.
    across = min(max(round(math.sqrt(min(count, ranks) * columns / rows)), 1), count, columns)
    across = across if ranks > 1 else 1
    down = min(max(count // across, -(-rows * columns // (most * across))), rows)

    def on_tile(number: int) -> Merged:
        row, column = divmod(number, across)
        own_rows = patch.rows[rows * row // down : rows * (row + 1) // down]
        own = patch.columns[columns * column // across : columns * (column + 1) // across]
        return work(patch._replace(rows=own_rows, columns=own))

    return shared_out((name, patch), range(down * across), on_tile, merge)


def a_cell_of(grid: HorizontalGrid, patch: Patch) -> Array:
    """The x, y and widths of the middle cell, or else of any that has them."""
    rows, columns = (each[len(each) // 2 :][:1] for each in (patch.rows, patch.columns))
    for part in Patch(rows, columns, patch.period), *strips(patch):
        cells = np.concatenate([grid.positions(part), grid.widths(part)]).reshape(4, -1)
        if (known := np.isfinite(cells).all(axis=0)).any():
            return cells[:, known.argmax(), None, None]
    raise InputError("its coordinates give no cell a place and a size")


def patch_covering(grid: HorizontalGrid, whole: Patch, window: MapWindow) -> Patch:
    """The smallest part of the whole that has each cell that reaches into the window."""
    if min(len(whole.rows), len(whole.columns)) < 2:
        raise InputError(
            f"it has {len(whole.columns)} by {len(whole.rows)} cells with all their faces, "
            "and a run needs at least 2 by 2"
        )
    if not window:
        return whole
    if whole.period and "x" in window:
        # The seam goes to the far side of the globe.
        longitudes = grid.positions(whole._replace(rows=whole.rows[:1]))[0, 0]
        far = int(np.abs(_around(longitudes - sum(window["x"]) / 2)).argmax())
        whole = whole.shifted(0, far, far)

    def reached(tile: Patch) -> tuple[set[int], set[int]]:
        """The first and the last row and column."""
        inside = _reaches(grid, tile, window)
        rows, columns = (np.array(tile[n])[inside.any(axis=1 - n)].tolist() for n in (0, 1))
        return {*rows[:1], *rows[-1:]}, {*columns[:1], *columns[-1:]}

    rows, columns = over_tiles(window, whole, reached, lambda a, b: (a[0] | b[0], a[1] | b[1]))
    if not columns:
        x, y = a_cell_of(grid, whole)[:2].ravel()
        raise InputError(f"window: holds no cell of the grid, whose middle is at {x:.6g}, {y:.6g}")
    return whole._replace(rows=_span(whole.rows, rows), columns=_span(whole.columns, columns))


def _reaches(grid: HorizontalGrid, strip: Patch, window: MapWindow) -> Array:
    inside = np.ones((len(strip.rows), len(strip.columns)), bool)
    for name, places in zip("xy", grid.positions(strip.wider(1)), strict=True):
        if name not in window:
            continue
        near = _around if name == "x" and grid.is_geographic else np.asarray
        across, along = (np.abs(near(np.subtract(*beside_faces(places, axis)))) for axis in (0, 1))
        size = np.fmax(across[:, 1:], across[:, :-1]) + np.fmax(along[1:], along[:-1])
        lower, upper = window[name]
        inside &= 2 * np.abs(near(places[1:-1, 1:-1] - (lower + upper) / 2)) < upper - lower + size
    return inside


def _around(degrees: Array) -> Array:
    return (degrees + TURN / 2) % TURN - TURN / 2


def _span(whole: range, inside: set[int]) -> range:
    found = [each - whole.start for each in sorted(inside)]
    count = max(found[-1] + 1 - found[0], _LEAST_CELLS)
    start = max(min((found[0] + found[-1] + 1 - count) // 2, len(whole) - count), 0)
    return whole[start : start + count]
