"""A MODFLOW model's cells as a run's grid. They are boxes, and their sizes may jump."""

from collections.abc import Sequence

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.data.models.modflow import AquiferOutput
from hoc_petsc.problem.grid import NodeNumbers
from hoc_petsc.problem.model_grid import ModelGrid

_ALL = slice(None)


class AquiferGrid(ModelGrid):
    """A cell is as thick as its water ever is. In one layer, that is the grid's breadth."""

    is_porous = flow_jumps = True
    output: AquiferOutput

    def __init__(self, output: AquiferOutput, refine: int):
        super().__init__(output, refine)
        # Without storage, all that is left over is what MODFLOW's solver did not balance.
        self.storage_entry = "STO" if any(e.storage for e in output.files.steps) else "residual"
        self.exchanges = (*output.packages, self.storage_entry)
        self._edges = [
            np.interp(np.arange(axis.nodes + 1) / parts, np.arange(len(edges)), edges)
            for axis, parts, edges in zip(self.axes, self.parts, output.edges, strict=False)
        ]

    @property
    def parts(self) -> tuple[int, int]:
        """An axis needs two nodes, so a section's single row or column is cut in two."""
        rows, columns = (self.refine if count > 1 else 2 for count in self.output.shape[1:])
        return columns, rows

    def _cells(self, axis: int, index: Array) -> Array:
        """The model's cell that each node number lies in."""
        nodes = np.ceil(index - 0.5).astype(int).clip(0, self.axes[axis].cells)
        return nodes // (*self.parts, 1)[axis]

    def _in_columns(self, values: Array, indices: NodeNumbers) -> Array:
        return values[:, self._cells(1, indices[1])[:, None], self._cells(0, indices[0])]

    def _of_the_cell(self, values: Array, indices: NodeNumbers) -> Array:
        values = self._in_columns(values, indices)
        return values[self._cells(2, indices[2])] if len(indices) == 3 else values

    def points(self, indices: NodeNumbers) -> dict[str, Array]:
        own = (
            oriented(np.interp(index + 0.5, np.arange(len(edges)), edges), axis)
            for axis, (index, edges) in enumerate(zip(indices, self._edges, strict=False))
        )
        x, y = np.broadcast_arrays(*self.output.plan.on_the_map(*own))
        points = {"x": x.copy(), "y": y.copy()}
        if len(indices) == 3:
            layers = self._cells(2, indices[2])
            bottoms, tops = (each[layers] for each in self.layer_ends(indices))
            points["z"] = bottoms + oriented(indices[2] + 0.5 - layers, 2) * (tops - bottoms)
        return points

    def layer_ends(self, indices: NodeNumbers) -> tuple[Array, Array]:
        bottoms, tops = self.output.ends(_ALL, _ALL)
        return self._in_columns(bottoms, indices), self._in_columns(tops, indices)

    def wet(self, indices: NodeNumbers) -> Array | None:
        return self._of_the_cell(self.output.wet, indices) if self.has_land else None

    def lengths(self, indices: NodeNumbers) -> list[Array | float]:
        lengths: list[Array | float] = [
            oriented(np.diff(edges)[self._cells(axis, indices[axis])] / self.parts[axis], axis)
            for axis, edges in enumerate(self.output.edges)
        ]
        if len(self.axes) == 3:
            lengths.append(self._of_the_cell(self.output.thickness, indices))
        return lengths

    def breadths(self, indices: NodeNumbers, across: int | None = None) -> Array | float:
        return self._of_the_cell(self.output.thickness, indices) if len(self.axes) == 2 else 1.0

    def directions(self, indices: NodeNumbers) -> list[tuple[Array, Array]]:
        plan = self.output.plan
        cosine, sine = (np.full((1, 1, 1), each) for each in (plan.cosine, plan.sine))
        return [(cosine, sine), (-sine, cosine)]

    def locate(self, place: Sequence[float]) -> tuple[float, ...]:
        """It is linear between the centres. Beside an inactive cell, the faces decide instead."""
        along = list(zip(self._edges, self.output.plan.in_the_model(*place[:2]), strict=True))
        if len(place) == 3:
            column = [np.array([_by_faces(*each)]) for each in along]
            tops = self._in_columns(self.output.tops, column).ravel()
            bottoms, levels = (each.ravel() for each in self.layer_ends(column))
            along.append((np.maximum.accumulate([*bottoms, tops[-1]]), place[2]))
        centres = [(edges[:-1] + edges[1:]) / 2 for edges, _ in along]
        if len(place) == 3:
            centres[2] = np.maximum.accumulate((bottoms + levels) / 2)
        by_faces = [_by_faces(*each) for each in along]
        if not all(0 <= at <= axis.cells for at, axis in zip(by_faces, self.axes, strict=True)):
            return tuple(by_faces)
        pairs = zip(along, centres, strict=True)
        by_centres = [float(np.interp(at, own, np.arange(len(own)))) for (_, at), own in pairs]
        is_wet = [
            self._of_the_cell(self.output.wet, [np.array([at]) for at in index]).item()
            for index in (by_centres, by_faces)
        ]
        return tuple(by_centres if all(is_wet) else by_faces)


def _by_faces(edges: Array, at: float) -> float:
    """A place in an outermost cell, beyond its centre, is taken to be at that centre."""
    slack, last = 1e-9 * (edges[-1] - edges[0]), len(edges) - 2
    if not edges[0] - slack <= at <= edges[-1] + slack:
        return -1.0 if at < edges[0] else last + 1.0
    return float(np.clip(np.interp(at, edges, np.arange(len(edges))) - 0.5, 0, last))
