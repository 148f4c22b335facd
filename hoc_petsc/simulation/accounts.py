"""Keeps each field's ledger and the run's history, and adds them up over the ranks."""

import math
import struct
from dataclasses import asdict
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.output.columns import MEASURES, TIME, UNATTRIBUTED, HistoryColumn, history_columns
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.ledger import SIDES, Ledger, RunningSums, gains_of
from hoc_petsc.scheme.scheme import Scheme
from hoc_petsc.simulation.probes import Probes
from hoc_petsc.simulation.regions import Regions

# The history has a row per step, but at most one in each of this many equal parts of the run.
HISTORY_PARTS = 1000
# A field's line in the log: its least and greatest values, inner mass, clamped mass and gains.
_MEASURED = struct.Struct("4d")


class Accounts:
    """A step only logs this rank's numbers. settle() does the sums, for many steps at once.

    `history`, `now`, `totals` and `lost_at` date from settle(), and are the same on every rank.
    `now` is a row of the history for the present time, by column.
    """

    def __init__(self, model: Model, engine: Engine, stepper: Scheme):
        self._model, self._gains = model, gains_of(model.grid)
        self._team = engine.team
        self._pairs = list(zip(stepper.gauges, stepper.state.fields, strict=True))
        self._amounts, self._has_storage = stepper.amounts, any(e.storage for e in model.equations)
        self._has_given = any(any(each.given_sides()) for each in model.equations)
        self._log = bytearray()
        self._times: list[float] = []
        self._rows: list[int] = []
        self._given_in_rows: list[list[Array]] = []
        self._part, self._next_row = -1, -math.inf
        self._time = model.start
        self._lost_at = np.full(len(self._pairs), math.inf)
        self._own_start, given = self._inner_masses(), self._given_masses()
        self._sums = RunningSums(np.zeros((len(self._pairs), 1 + len(self._gains))))
        self.totals = [
            Ledger(math.fsum([inner, *sides]), inner, given=sides)
            for inner, *sides in self._team.total(np.c_[self._own_start, given]).tolist()
        ]
        # By their keys in the problem, the summary and a checkpoint.
        self._sampled: dict[str, Probes | Regions] = {}
        if model.probes:
            self._sampled["probes"] = Probes(model, engine, stepper)
        if model.regions:
            self._sampled["regions"] = Regions(model, engine, stepper)
        self.columns = history_columns(model)
        self.history = np.empty((0, len(self.columns)))
        self.now: dict[HistoryColumn, float] = {}
        self.lost_at: Array = np.empty(0)
        self._unattributed: dict[str, float] = {}
        self.enter = engine.logged("Ledger", self._enter)

    def _inner_masses(self) -> Array:
        return np.array([each[2] for each in self._measures()])

    def _measures(self) -> list[tuple[float, float, float]]:
        """Of each field: the least and greatest values, and the inner mass."""
        found = [gauge.measure(field.data) for gauge, field in self._pairs]
        for number, amounts in enumerate(self._amounts() if self._has_storage else ()):
            found[number] = *found[number][:2], self._pairs[number][0].measure(amounts)[2]
        return found

    def _given_masses(self) -> list[Array]:
        if not self._has_given:
            return [np.zeros(SIDES)] * len(self._pairs)
        pairs = zip(self._pairs, self._amounts(), strict=True)
        return [gauge.given_masses(amounts) for (gauge, _), amounts in pairs]

    def restore(self, ledgers: list[dict[str, Any]], history: Array, time: float) -> None:
        """Go on from record(). `history` has NaN in the columns that the checkpoint lacks."""
        self.history, self._time = history, time
        self._begin_part(self._part_of(time))
        self._amounts()
        given = self._team.total(self._given_masses()).tolist()
        for number, (name, kept) in enumerate(zip(self._model.field_names, ledgers, strict=True)):
            # Format 1 has no sides, so they are counted from here.
            known = {"start": self.totals[number].start, "given": given[number]} | kept
            ledger = Ledger(**{key: known[key] for key in asdict(Ledger()) if key in known})
            ledger.gains += [0.0] * (len(self._gains) - len(ledger.gains))  # Of later releases.
            for side in range(2 * len(self._model.axes)):
                # Releases up to 0.2 held a side's nodes even where the field does not move.
                if not self._model.equations[number].moves_along(side // 2):
                    ledger.initial_mass += ledger.given[side]
                    ledger.given[side] = 0.0
            self.totals[number] = ledger
            self._restore_budget(name, ledger, kept.get(UNATTRIBUTED, "gains" not in kept))
        for key, sampled in self._sampled.items():
            fresh = sampled.restore([each.get(key, {}) for each in ledgers], time)
            self.history[:, [self.columns.index(column) for column in fresh]] = np.nan
        share = float(self._team.is_root)
        self._own_start = share * np.array([t.initial_mass + t.inflow for t in self.totals])
        self._sums = RunningSums(
            share * np.array([[t.clamped_mass, *t.gains] for t in self.totals])
        )

    def _restore_budget(self, name: str, ledger: Ledger, has_unattributed: bool) -> None:
        """Keep the budget closing, in the rows of format 1 too, which know only the mass."""
        if not has_unattributed:
            return
        parts = [ledger.initial_mass, ledger.inflow, *ledger.given, -ledger.start]
        self._unattributed[name] = math.fsum(parts)
        past = dict(zip(self.columns, self.history.T, strict=True))
        rest = past[HistoryColumn(name, "mass")] - past[HistoryColumn(name, "mass_error")]
        for column, values in past.items():
            if column[:2] == (name, "budget"):
                values[np.isnan(values)] = ledger.start if column.entry == "start" else 0.0
                rest -= values
        self.columns.append(HistoryColumn(name, "budget", UNATTRIBUTED))
        self.history = np.column_stack([self.history, rest])

    def _part_of(self, time: float) -> int:
        start, end = self._model.start, self._model.end
        if time == end:
            return HISTORY_PARTS
        return min(int(HISTORY_PARTS * (time - start) / (end - start) + 1e-6), HISTORY_PARTS - 1)

    def _begin_part(self, part: int) -> None:
        start, end = self._model.start, self._model.end
        self._part = part
        # A little early: it only saves most steps from asking _part_of().
        self._next_row = min(start + (end - start) * (part + 0.99) / HISTORY_PARTS, end)

    def _enter(self, time: float) -> bool:
        """Enter the step that has just ended. Returns whether this rank's values are all finite."""
        log, check = self._log, 0.0
        measures = self._measures()
        for (gauge, field), (low, high, inner_mass) in zip(self._pairs, measures, strict=True):
            clamped = gauge.clamped
            log += _MEASURED.pack(low, high, inner_mass, clamped)
            log.extend(field.gains.data)
            check += 0.0 * (inner_mass + clamped)
        if time >= self._next_row and (part := self._part_of(time)) > self._part:
            self._begin_part(part)
            self._rows.append(len(self._times))
            if self._has_given:
                self._given_in_rows.append(self._given_masses())
        self._times.append(time)
        for sampled in self._sampled.values():
            sampled.enter()
        return check == 0.0

    def settle(self) -> None:
        """Add up over the ranks."""
        times, rows = np.array(self._times), np.array(self._rows, int)
        log = np.frombuffer(self._log).reshape(len(times), len(self._pairs), 4 + len(self._gains))
        sums = self._sums.add(log[..., 3:])
        if not len(times):  # Just after a restart.
            log = np.array([self._measures()])
            times, sums = np.array([self._time]), sums[[0, 0]]
        # The history's new rows, and then the present.
        chosen = np.append(rows, len(times) - 1)
        extremes = self._settle_extremes(log, times, chosen)
        masses = self._settle_masses(log[chosen, :, 2], sums[chosen + 1])
        table = self._table(times[chosen], extremes, masses)
        self.now = {column: float(values[-1]) for column, values in table.items()}
        for sampled in self._sampled.values() if self._times else ():
            table |= sampled.settle(times, rows)
        if len(rows):
            fresh = np.column_stack([table[column][: len(rows)] for column in self.columns])
            self.history = np.vstack([self.history, fresh])
        self._time = float(times[-1])
        self._log, self._times, self._rows, self._given_in_rows = bytearray(), [], [], []

    def _settle_extremes(self, log: Array, times: Array, chosen: Array) -> Array:
        """The least and greatest values, indexed [row, field]."""
        lost = np.where(np.isfinite(log[..., 2:4].sum(2)), math.inf, times[:, None]).min(0)
        self._lost_at = np.minimum(self._lost_at, lost)
        signed = log[..., :2] * (-1, 1)
        whole_run = [np.fmax.reduce(signed), -np.c_[self._lost_at, self._lost_at]]
        largest = self._team.maximum(np.concatenate([signed[chosen], whole_run]))
        largest[..., 0] = 0.0 - largest[..., 0]
        self.lost_at = largest[-1, :, 0]
        for ledger, (low, high) in zip(self.totals, largest[-2].tolist(), strict=True):
            ledger.run_min, ledger.run_max = min(ledger.run_min, low), max(ledger.run_max, high)
        return largest[:-2]

    def _settle_masses(self, inner: Array, sums: Array) -> Array:
        """The mass, its error, the clamped mass, the gains and the given masses, [row, field]."""
        given = np.zeros((*inner.shape, SIDES))
        if self._has_given:
            given[...] = [*self._given_in_rows, self._given_masses()]
        error = inner - self._own_start - sums[..., 1:].sum(2)
        masses = self._team.total(np.dstack([inner + given.sum(2), error, sums, given]))
        for ledger, present in zip(self.totals, masses[-1].tolist(), strict=True):
            ledger.clamped_mass, *ledger.gains = present[2:-SIDES]
        return masses

    def _table(self, times: Array, extremes: Array, masses: Array) -> dict[HistoryColumn, Array]:
        table = {TIME: times}
        for number, name in enumerate(self._model.field_names):
            ledger, own = self.totals[number], masses[:, number]
            measures = *extremes[:, number].T, own[:, 0], own[:, 1]
            table |= {
                HistoryColumn(name, kind): v for kind, v in zip(MEASURES, measures, strict=True)
            }
            gains = own[:, 3:-SIDES].copy()
            gains[:, :SIDES] += own[:, -SIDES:] - ledger.given
            budget = dict(zip(self._gains, gains.T, strict=True))
            budget["start"] = np.full(len(times), ledger.start)
            budget[UNATTRIBUTED] = np.full(len(times), self._unattributed.get(name, 0.0))
            table |= {
                HistoryColumn(name, "budget", entry): values for entry, values in budget.items()
            }
        return table

    def budget(self, name: str) -> dict[str, float]:
        return {each.entry: self.now[each] for each in self.columns if each[:2] == (name, "budget")}

    def series(self, name: str) -> dict[str, dict[str, Any]]:
        """What a field's probes and regions have recorded."""
        found = {key: sampled.record(name) for key, sampled in self._sampled.items()}
        return {"probes": {}, "regions": {}} | found

    def most_rows(self) -> int:
        """That the history can have at the end."""
        return len(self.history) + HISTORY_PARTS - self._part

    def record(self) -> list[dict[str, Any]]:
        return [
            vars(ledger) | {UNATTRIBUTED: name in self._unattributed} | self.series(name)
            for name, ledger in zip(self._model.field_names, self.totals, strict=True)
        ]
