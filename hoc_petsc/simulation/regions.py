"""Follows the mass of each field in named regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.loops import Into, Loop, Region
from hoc_petsc.errors import InputError
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.kernels.expressions import known
from hoc_petsc.output.columns import HistoryColumn
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.regions import Outline
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.simulation.probe_series import ProbeSeries
from hoc_petsc.simulation.region_parts import region_parts


def _block_around(parts: Array) -> Region:
    found = np.nonzero(parts)[::-1]
    return {axis: range(own.min(), own.max() + 1) for axis, own in enumerate(found)}


class Regions:
    """A step only sums this rank's nodes. settle() joins the ranks' sums."""

    def __init__(self, model: Model, engine: Engine, stepper: Scheme):
        self._model, self._team, piece = model, engine.team, engine.piece
        self.series = {
            HistoryColumn(name, "region", region): ProbeSeries()
            for region in model.regions
            for name in model.field_names
        }
        self._masses, self._log = np.zeros(len(self.series)), bytearray()
        self._loops = []
        # A restart knows a region by its size and its first moments, in node numbers.
        self._moments: dict[str, list[float]] = {}
        count = len(model.field_names)
        lines = [1, *(oriented(line + 1.0, axis) for axis, line in enumerate(piece.indices()))]
        for number, (name, region) in enumerate(model.regions.items()):
            with self._team.together():
                parts = region_parts(model, piece, region)
            wet = parts if stepper.fluid is None else parts * stepper.fluid
            self._moments[name] = self._team.total([(wet * each).sum() for each in lines]).tolist()
            if not self._moments[name][0]:
                raise _refusal(model, region)
            if wet.any():
                weights = known(parts)
                sums = [
                    (Into(self._masses, count * number + field), weights * stepper.masses(field))
                    for field in range(count)
                ]
                self._loops.append(Loop(piece, sums, _block_around(wet)).run)

    def enter(self) -> None:
        self._masses.fill(0)
        for loop in self._loops:
            loop()
        self._log.extend(self._masses.data)

    def settle(self, times: Array, rows: Array) -> dict[HistoryColumn, Array]:
        """The history's columns, in the rows that end at these steps since the last call."""
        masses = self._team.total(np.frombuffer(self._log).reshape(len(times), -1))
        self._log = bytearray()
        table: dict[HistoryColumn, Array] = {}
        for (column, series), line in zip(self.series.items(), masses.T, strict=True):
            samples = series.enter(times, line, rows)
            table |= {column: samples[:, 0], column.times: samples[:, 1]}
        return table

    def record(self, field: str) -> dict[str, Any]:
        return {
            name: {"moments": moments, **vars(self.series[HistoryColumn(field, "region", name)])}
            for name, moments in self._moments.items()
        }

    def restore(self, records: Sequence[dict[str, Any]], time: float) -> list[HistoryColumn]:
        """Returns the columns of the regions that are new or have changed, which begin here."""
        self.enter()
        self.settle(np.array([time]), np.empty(0, int))
        fresh = []
        for column in self.series:
            kept = dict(records[self._model.field_names.index(column.field)].get(column.entry, {}))
            if np.allclose(kept.pop("moments", 0), self._moments[column.entry], 1e-11, 0):
                self.series[column] = ProbeSeries(**kept)
            else:
                fresh += [column, column.times]
        return fresh


def _refusal(model: Model, region: Quantity) -> InputError:
    box = " x ".join(f"[{axis.lower:.8g}, {axis.upper:.8g}]" for axis in model.axes)
    own = ""
    if isinstance(region, Outline):
        west, south, east, north = region.shape.bounds
        own = f", and its polygons within [{west:.8g}, {east:.8g}] x [{south:.8g}, {north:.8g}]"
    return InputError(f"{region.label}: holds no fluid. The grid lies within {box}{own}")
