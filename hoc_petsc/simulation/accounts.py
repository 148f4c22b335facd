"""Keeps each field's ledger and the run's history, and adds them up over the ranks."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.output.observer import HISTORY_COLUMNS
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.ledger import Ledger
from hoc_petsc.scheme.split.stepper import Stepper

# The history has a row per step, but at most one in each of this many equal parts of the run.
HISTORY_PARTS = 1000


class Accounts:
    """Entries are this rank's own. `history`, `totals` and `lost_at` date from settle()."""

    def __init__(self, model: Model, engine: Engine, stepper: Stepper):
        self._model = model
        self._team = engine.team
        self._pairs = list(zip(stepper.fields, stepper.state.fields, strict=True))
        self._ledgers = [
            Ledger(initial_mass=scheme.space.measure(field.data)[2])
            for scheme, field in self._pairs
        ]
        self._rows: list[list[tuple[float, ...]]] = []
        self._times: list[float] = []
        self._part = -1
        self._lost_at = [math.inf] * len(self._pairs)
        self.history = np.empty((0, 1 + len(HISTORY_COLUMNS) * len(self._pairs)))
        self.totals: list[Ledger] = []
        self.lost_at: Array = np.empty(0)
        self.enter = engine.logged("Ledger", self._enter)

    def restore(self, ledgers: list[dict[str, float]], history: Array, time: float) -> None:
        self._ledgers = [Ledger(**each) if self._team.is_root else Ledger() for each in ledgers]
        self.history, self._part = history, self._part_of(time)

    def _part_of(self, time: float) -> int:
        start, end = self._model.start, self._model.end
        if time == end:
            return HISTORY_PARTS
        return min(int(HISTORY_PARTS * (time - start) / (end - start) + 1e-6), HISTORY_PARTS - 1)

    def _enter(self, time: float) -> bool:
        """Enter the step that has just ended. Returns whether this rank's values are all finite."""
        part, finite = self._part_of(time), True
        row: list[tuple[float, ...]] = []
        for number, (scheme, field) in enumerate(self._pairs):
            ledger = self._ledgers[number]
            low, high, inner_mass = scheme.space.measure(field.data)
            ledger.enter_step(float(field.gains.sum()), scheme.limiter.clamped)
            ledger.enter_range(low, high)
            if not math.isfinite(inner_mass + scheme.limiter.clamped):
                self._lost_at[number], finite = min(self._lost_at[number], time), False
            if part > self._part:
                mass = scheme.space.mass(field.data) if scheme.space.has_dirichlet else inner_mass
                row.append((-low, high, mass, ledger.mass_error(inner_mass)))
        if row:
            self._part = part
            self._rows.append(row)
            self._times.append(time)
        return finite

    def settle(self) -> None:
        """Add up over the ranks."""
        rows = np.reshape(self._rows, (len(self._rows), len(self._pairs), len(HISTORY_COLUMNS)))
        ranges = [(-each.run_min, each.run_max) for each in self._ledgers]
        lost = [(-time, 0.0) for time in self._lost_at]
        largest = self._team.maximum(np.concatenate([rows[..., :2], [ranges, lost]]))
        masses = [
            (each.initial_mass, each.inflow - each.inflow_round_off) for each in self._ledgers
        ]
        clamped = [(each.clamped_mass, 0.0) for each in self._ledgers]
        sums = self._team.total(np.concatenate([rows[..., 2:], [masses, clamped]]))
        largest[..., 0] = 0.0 - largest[..., 0]
        self.lost_at = largest[-1, :, 0]
        self.totals = [
            Ledger(initial, inflow, 0.0, clamped_mass, low, high)
            for (initial, inflow), (clamped_mass, _), (low, high) in zip(
                sums[-2].tolist(), sums[-1].tolist(), largest[-2].tolist(), strict=True
            )
        ]
        if self._rows:
            columns = np.concatenate([largest[:-2], sums[:-2]], axis=2).reshape(len(rows), -1)
            self.history = np.vstack([self.history, np.column_stack([self._times, columns])])
            self._rows, self._times = [], []

    def record(self) -> list[dict[str, Any]]:
        return [asdict(ledger) for ledger in self.totals]
