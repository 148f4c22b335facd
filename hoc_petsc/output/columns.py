"""The columns of a run's history, and names for them that no user's name can collide with."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.ledger import budget_entries

MEASURES = ("min", "max", "mass", "mass_error")
# The budget's entry for all that came in before a checkpoint of format 1.
UNATTRIBUTED = "unattributed"
_LONGEST_NAME = 200


class HistoryColumn(NamedTuple):
    """`kind` is "time", one of MEASURES, or with an `entry` "budget", "probe" or "probe_time"."""

    field: str
    kind: str
    entry: str = ""

    @property
    def usual_name(self) -> str:
        if self.kind == "probe_time":
            return f"{self.field}_probe_{self.entry}_time"
        return "_".join(filter(None, (self.field or "history", self.kind, self.entry)))


TIME = HistoryColumn("", "time")


def history_columns(model: Model) -> list[HistoryColumn]:
    columns = [TIME]
    for equation in model.equations:
        name = equation.name
        columns += [HistoryColumn(name, measure) for measure in MEASURES]
        columns += [
            HistoryColumn(name, "budget", entry) for entry in budget_entries(model, equation)
        ]
    for name in model.field_names:
        for probe in model.probes:
            columns += [
                HistoryColumn(name, "probe", probe),
                HistoryColumn(name, "probe_time", probe),
            ]
    return columns


class Names:
    """Fields keep their names. One of ours that is taken gains underscores until it is not."""

    def __init__(self, fields: Iterable[str], columns: Sequence[HistoryColumn]):
        self._taken = set(fields)
        self.time, self.history, self.checksum = map(self.claim, ("time", "history", "checksum"))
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
