"""Follows the fields at named points."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError
from hoc_petsc.output.columns import HistoryColumn
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.simulation.probe_series import ProbeSeries
from hoc_petsc.simulation.probe_stencils import WINDOW, probe_weights

# Of a cell: a probe this near to a node, or to halfway, is there.
_NEAR = 1e-9


class _Surroundings:
    """The nodes around a probe, and which of them are this rank's."""

    def __init__(self, model: Model, engine: Engine, place: Sequence[float]):
        self.place = list(place)
        self.fractions, self.is_inside = [], True
        self._places, self._nodes = [], []
        index = model.grid.locate(place)
        for axis, part, cells in zip(model.axes, engine.piece.ranges, index, strict=True):
            if not -_NEAR <= cells <= axis.cells + _NEAR:
                self.is_inside, cells = False, 0.0
            if abs(cells - round(2 * cells) / 2) <= _NEAR:
                cells = round(2 * cells) / 2
            self.fractions.append(cells % 1)
            nodes = math.floor(cells) + WINDOW
            nodes = nodes % axis.nodes if axis.periodic else nodes
            self._places.append(np.flatnonzero((part.start <= nodes) & (nodes < part.stop)))
            self._nodes.append(nodes[self._places[-1]] - part.start)

    def own(self, values: Array) -> Array:
        """The window, indexed [x, y, z], of an array on the piece. It is 0 off the piece."""
        window = np.zeros([len(WINDOW)] * len(self._nodes), values.dtype)
        turned = values.T.reshape(values.T.shape[: len(self._nodes)])
        window[np.ix_(*self._places)] = turned[np.ix_(*self._nodes)]
        return window


class Probes:
    """A step only copies this rank's nodes near the probes. settle() joins the ranks' parts."""

    def __init__(self, model: Model, engine: Engine, stepper: Scheme):
        self._model = model
        self._team = engine.team
        self._fields = stepper.state.fields
        self._log = bytearray()
        self.series = {
            HistoryColumn(name, "probe", probe): ProbeSeries()
            for name in model.field_names
            for probe in model.probes
        }
        piece = engine.piece
        windows = {
            name: _Surroundings(model, engine, place) for name, place in model.probes.items()
        }
        fluid = np.broadcast_to(True if stepper.fluid is None else stepper.fluid, piece.shape)
        masks = self._team.total([window.own(fluid) for window in windows.values()]) > 0
        # Each node's place in a field's padded array. No node of the piece is at 0, a ghost.
        size = math.prod(piece.padded_shape)
        numbers = np.arange(size, dtype=np.min_scalar_type(size)).reshape(piece.padded_shape)
        nodes, self._weights = [], []
        for (name, window), mask in zip(windows.items(), masks, strict=True):
            weights = probe_weights(window.fractions, mask) if window.is_inside else None
            if weights is None:
                raise _refusal(model, engine, fluid, name, window)
            own = window.own(numbers[piece.owned])
            used = (own > 0) & (weights != 0)
            nodes.append(own[used])
            self._weights.append(weights[used])
        self._nodes = np.concatenate(nodes).astype(np.intp)

    def enter(self) -> None:
        for field in self._fields:
            self._log.extend(field.flat.take(self._nodes).data)

    def settle(self, times: Array, rows: Array) -> dict[HistoryColumn, Array]:
        """The history's columns, in the rows that end at these steps since the last call."""
        log = np.frombuffer(self._log).reshape(len(times), len(self._fields), len(self._nodes))
        self._log = bytearray()
        parts = np.split(log, np.cumsum([len(each) for each in self._weights])[:-1], axis=2)
        sums = [(part * weights).sum(2) for part, weights in zip(parts, self._weights, strict=True)]
        ranges = [[(sign * part).max(2, initial=-np.inf) for part in parts] for sign in (-1, 1)]
        below, above = self._team.maximum(ranges)
        values = np.clip(self._team.total(sums), -below, above) + 0.0
        table: dict[HistoryColumn, Array] = {}
        for (column, series), line in zip(
            self.series.items(), values.transpose(2, 0, 1).reshape(-1, len(times)), strict=True
        ):
            samples = series.enter(times, line, rows)
            table |= {column: samples[:, 0], column.times: samples[:, 1]}
        return table

    def record(self, field: str) -> dict[str, Any]:
        return {
            probe: {"place": list(place), **vars(self.series[HistoryColumn(field, "probe", probe)])}
            for probe, place in self._model.probes.items()
        }

    def restore(self, records: Sequence[dict[str, Any]], time: float) -> list[HistoryColumn]:
        """Returns the columns of the probes that are new or have moved, which begin here."""
        self.enter()
        self.settle(np.array([time]), np.empty(0, int))
        fresh = []
        for column in self.series:
            kept = dict(records[self._model.field_names.index(column.field)].get(column.entry, {}))
            if kept.pop("place", None) == list(self._model.probes[column.entry]):
                self.series[column] = ProbeSeries(**kept)
            else:
                fresh += [column, column.times]
        return fresh


def _refusal(
    model: Model, engine: Engine, fluid: Array, name: str, window: _Surroundings
) -> Exception:
    from hoc_petsc.scheme.geometry.places import nearest_fluid_node

    def spelt(place: Sequence[float]) -> str:
        return f"[{', '.join(f'{each:.10g}' for each in place)}]"

    nearest = nearest_fluid_node(engine, fluid, window.place)
    origin = f"{model.origin}: " if model.origin else ""
    return InputError(
        f"{origin}output.probes.{name}: the probe at {spelt(model.probes[name])} is "
        f"{'on land' if window.is_inside else 'outside the box'}; "
        f"the nearest fluid node is at {spelt(nearest)}"
    )
