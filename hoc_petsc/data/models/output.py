"""The one form in which every flow model offers its cells and its flow.

Arrays are indexed [layer, row, column], with length 1 where they do not vary. Columns run along the
grid's first axis, and layers upward. A run in one layer, or in the mean of all, has one layer.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from hoc_petsc.arrays import Array
from hoc_petsc.data.series import Series


class ModelCells(NamedTuple):
    """All are finite, on land too. `x` and `y` are at the centres, and `widths` are in metres.

    Longitudes do not jump at the date line. `heights` are those of the layers' centres above a
    surface at rest, and are None with one layer.
    """

    x: Array
    y: Array
    widths: tuple[Array, Array]
    wet: Array
    heights: Array | None = None


class ModelFrame(NamedTuple):
    """`velocity` is along the grid, on the faces: with one more column, and one more row.

    It is in metres for each unit of t, and 0 on a face beside land. `thickness` is each cell's in
    metres, and 0 where it is dry or land.
    It is None in a single layer, whose field is mass for each square metre.
    """

    velocity: tuple[Array, Array]
    thickness: Array | None = None


class ModelOutput(ABC):
    """It reads only the rows and columns that it is asked for, which lie within its `shape`."""

    shape: tuple[int, int, int]
    # Whether x and y are the longitude and the latitude. If not, they are map coordinates.
    is_geographic: bool
    has_thickness: bool
    # The attributes of CF's grid mapping, if the file has or implies one.
    grid_mapping: dict[str, Any] | None = None
    # That mapping's own coordinates of the columns and of the rows, each with its attributes.
    map_axes: tuple[tuple[Array, dict[str, Any]], ...] = ()
    # Those that a frame may be read from.
    series: Sequence[Series] = ()

    @abstractmethod
    def cells(self, rows: slice, columns: slice) -> ModelCells: ...

    @abstractmethod
    def frame(self, number: int, rows: slice, columns: slice) -> ModelFrame: ...

    def contents(self, number: int, rows: slice, columns: slice) -> list[Array | None]:
        """All that a frame holds, with a value for each cell. A checkpoint knows it by these."""
        frame = self.frame(number, rows, columns)
        return [frame.velocity[0][..., 1:], frame.velocity[1][:, 1:], frame.thickness]
