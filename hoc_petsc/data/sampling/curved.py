"""Data on a projected, rotated or curvilinear grid: where a run's points lie among their cells."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dimensions import plane_of
from hoc_petsc.data.models.components import partner_of, says_east
from hoc_petsc.data.models.files import ModelFiles
from hoc_petsc.data.models.horizontal import points_in_space
from hoc_petsc.data.models.patches import Patch
from hoc_petsc.data.models.placing import PlacedGrid, placed_grid
from hoc_petsc.data.models.windows import strips
from hoc_petsc.data.readers.formats import holding_open
from hoc_petsc.data.series import Indices, Series

# From the nearest centre, Newton's method reaches round-off in this many steps.
_STEPS = 5


class CurvedData:
    """The x and y of its series count columns and rows.

    A component of a vector along the grid is read as the one toward the east, or the north.
    `points_east` is None if the file does not say how its components point.
    """

    @holding_open()
    def __init__(self, series: Series):
        self._series = series
        files = ModelFiles(replace(series.request, stores=series.request.stores[:1]))
        variable = files[series.layout.variable]
        self.placed: PlacedGrid = placed_grid(files, variable, plane_of(files, variable))
        self.points_east = says_east(variable)
        self._partner: tuple[int, Series] | None = None
        if self.points_east is False and series.layout.is_curved:
            found = partner_of(files, variable)
            if found and found[1].dimensions == variable.dimensions:
                self._partner = found[0], series.of_another(found[1].name)

    @property
    def series(self) -> list[Series]:
        return [self._series, self._partner[1]] if self._partner else [self._series]

    @property
    def turned_to(self) -> str:
        return ("east", "north")[self._partner[0]] if self._partner else ""

    def read(self, frame: int, indices: Indices, *, keep: bool) -> Array:
        own = self._series.read(frame, indices, keep=keep)
        if not self._partner:
            return own
        component, partner = self._partner
        rows, columns = indices[-2:]
        patch = Patch(range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1))
        shares = self.placed.grid.directions(patch)[:, component]
        shares = shares[:, (rows - rows[0])[:, None], columns - columns[0]]
        pair = [own, partner.read(frame, indices, keep=keep)][:: -1 if component else 1]
        x, y = map(np.multiply, shares, self.placed.signs)
        return pair[0] * x + pair[1] * y

    @holding_open()
    def locate(self, coordinates: Mapping[str, Array]) -> tuple[dict[str, Array], Array]:
        """The points with x and y as the column and the row, and which lie outside the cells."""
        places = np.array(np.broadcast_arrays(coordinates["x"], coordinates["y"]))
        wanted = self._in_space(places.reshape(2, -1))
        nearest, found = self._nearest(wanted)
        index = nearest.astype(float)
        if found.any():
            index[:, found] = self._refined(wanted[:, found], nearest[:, found])
        last = np.array(self.placed.grid.shape[::-1])[:, None] - 1
        inside = found & (np.abs(index - index.clip(0, last)) <= 0.5 + 1e-3).all(axis=0)
        x, y = np.where(np.isnan(index), nearest, index).reshape(places.shape)
        return {**coordinates, "x": x, "y": y}, ~inside.reshape(x.shape)

    def _in_space(self, places: Array) -> Array:
        return points_in_space(places) if self.placed.grid.is_geographic else places

    def _nearest(self, wanted: Array) -> tuple[Array, Array]:
        """The column and row of the nearest centre, and whether there is one near."""
        from scipy.spatial import KDTree

        grid = self.placed.grid
        nearest, least = np.zeros((2, wanted.shape[1]), int), np.full(wanted.shape[1], np.inf)
        lower, upper = wanted.min(axis=1)[:, None, None], wanted.max(axis=1)[:, None, None]
        for strip in strips(Patch(range(grid.shape[0]), range(grid.shape[1]))):
            wider = self._in_space(grid.positions(strip.wider(1)))
            steps = (np.linalg.norm(np.diff(wider, axis=axis), axis=0) for axis in (1, 2))
            reach = 2 * max(np.nan_to_num(each).max() for each in steps)
            centres = wider[:, 1:-1, 1:-1]
            rows, columns = np.nonzero(
                ((lower - reach < centres) & (centres < upper + reach)).all(0)
            )
            if len(rows):
                tree = KDTree(centres[:, rows, columns].T)
                distances, at = tree.query(wanted.T, distance_upper_bound=reach)
                nearer = distances < least
                least[nearer] = distances[nearer]
                nearest[:, nearer] = columns[at[nearer]], rows[at[nearer]] + strip.rows.start
        found = np.isfinite(least)
        # Those far outside take cells that are read anyway.
        return np.where(found, nearest, nearest[:, found.argmax(), None]), found

    def _refined(self, wanted: Array, nearest: Array) -> Array:
        """Inverts the bilinear map between the four centres round each point."""
        grid, first = self.placed.grid, nearest.min(axis=1, keepdims=True) - 2
        columns, rows = map(range, first.ravel().tolist(), (nearest.max(axis=1) + 4).tolist())
        centres = self._in_space(grid.positions(Patch(rows, columns)))
        index, last = nearest.astype(float), np.array(grid.shape[::-1])[:, None] - 1
        for _ in range(_STEPS):
            cell = np.floor(np.where(np.isnan(index), nearest, index)).astype(int).clip(0, last - 1)
            (i, j), (p, q) = cell - first, index - cell
            a, b, c, d = (centres[:, j + up, i + on] for up in (0, 1) for on in (0, 1))
            twist = a - b - c + d
            along, across = b - a + q * twist, c - a + p * twist
            miss = wanted - (a + p * (b - a) + q * (c - a) + p * q * twist)
            aa, ab, bb, am, bm = (
                (one * other).sum(axis=0)
                for one, other in zip(
                    (along, along, across, along, across),
                    (along, across, across, miss, miss),
                    strict=True,
                )
            )
            with np.errstate(all="ignore"):
                step = np.array([bb * am - ab * bm, aa * bm - ab * am]) / (aa * bb - ab**2)
            index = (index + step).clip(nearest - 2, nearest + 2)
        return index
