"""The columns of a run's history, and names for them that no user's name can collide with."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.problem.model import MAPS, Model
from hoc_petsc.scheme.ledger import budget_entries

MEASURES = ("min", "max", "mass", "mass_error")
# The budget's entry for all that came in before a checkpoint of format 1.
UNATTRIBUTED = "unattributed"
SAMPLED = ("probe", "region")
# What a checkpoint holds of each field's maps: all kinds, a step behind, and the last samples.
MAP_MEMORY = (*(f"kept_{kind}" for kind in MAPS), *(f"sample_{n}" for n in range(4)))
_LONGEST_NAME = 200


class HistoryColumn(NamedTuple):
    """`kind` is "time", one of MEASURES, or with an `entry` "budget" or one of SAMPLED.

    Each of the last has a column of times of its own, and may have one of errors.
    """

    field: str
    kind: str
    entry: str = ""

    @property
    def times(self) -> "HistoryColumn":
        kind = self.kind.removesuffix("_error")
        return self._replace(kind=f"{kind}_time") if kind in SAMPLED else TIME

    @property
    def errors(self) -> "HistoryColumn":
        return self._replace(kind=f"{self.kind}_error")

    @property
    def usual_name(self) -> str:
        kind, _, suffix = self.kind.partition("_")
        if kind in SAMPLED and suffix:
            return f"{self.field}_{kind}_{self.entry}_{suffix}"
        return "_".join(filter(None, (self.field or "history", self.kind, self.entry)))


TIME = HistoryColumn("", "time")


class GridErrors(NamedTuple):
    """`greatest` has one for each probe's and region's column, and for each field's "max".

    `series` has the columns of errors, with a value for each row of the history.
    """

    greatest: dict[HistoryColumn, float]
    series: dict[HistoryColumn, Array]


def history_columns(model: Model) -> list[HistoryColumn]:
    columns = [TIME]
    for equation in model.equations:
        name = equation.name
        columns += [HistoryColumn(name, measure) for measure in MEASURES]
        columns += [
            HistoryColumn(name, "budget", entry) for entry in budget_entries(model, equation)
        ]
    for kind, entries in zip(SAMPLED, ([*model.probes], [*model.regions]), strict=True):
        for name, entry in itertools.product(model.field_names, entries):
            columns += [column := HistoryColumn(name, kind, entry), column.times]
    return columns


def error_columns(columns: Iterable[HistoryColumn]) -> list[HistoryColumn]:
    """Those that a run adds when it estimates its error."""
    return [each.errors for each in columns if each.kind in SAMPLED]


def stated_history(model: Model, columns: Sequence[HistoryColumn], history: Array) -> Array:
    """With the user's t in its columns of times."""
    is_time = [column.kind.endswith("time") for column in columns]
    return np.where(is_time, model.stated_time(history), history) if model.forward else history


def stated_maps(model: Model, maps: dict[str, Array]) -> dict[str, Array]:
    """The same, for a field's maps by kind."""
    return maps | {kind: model.stated_time(maps[kind]) for kind in ("time_of_max", "arrival")}


def wanted_maps(model: Model) -> list[tuple[str, str]]:
    """The field and the kind of each."""
    pairs = itertools.product(model.field_names, model.maps)
    return [(name, kind) for name, kind in pairs if kind != "arrival" or name in model.thresholds]


class Names:
    """Fields keep their names. One of ours that is taken gains underscores until it is not."""

    def __init__(
        self,
        fields: Iterable[str],
        columns: Sequence[HistoryColumn],
        maps: Iterable[tuple[str, str]] = (),
    ):
        self._taken = set(fields)
        self.time, self.history, self.checksum = map(self.claim, ("time", "history", "checksum"))
        self.maps = {each: self.claim("_".join(each)) for each in maps}
        # A name that needs no mending goes first, so that a mended one cannot take it.
        ordered = sorted(columns, key=lambda column: not column.usual_name.isidentifier())
        claimed = {column: self.claim(column.usual_name) for column in ordered}
        self.columns = {column: claimed[column] for column in columns}

    def claim(self, wanted: str) -> str:
        name = re.sub(r"\W", "_", wanted).encode()[:_LONGEST_NAME].decode(errors="ignore")
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name
