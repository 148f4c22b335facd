"""A result's probes, regions or budget as CSV: a row for each sample of each series."""

import csv
import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hoc_petsc.data.cf.dates import origin_of
from hoc_petsc.errors import InputError
from hoc_petsc.output.stored import Stored

# The kinds of history column in each table.
TABLES = {
    "probes": ("probe", "probe_error"),
    "regions": ("region", "region_error"),
    "budget": ("budget", "mass", "mass_error"),
}


def write_table(stored: Stored, fields: Sequence[str], table: str, path: Path) -> None:
    if not stored.entries(fields[0], TABLES[table][0]):
        hint = "" if table == "budget" else f": name some in output.{table}"
        raise InputError(f"has no {table}{hint}")
    time = f"t ({stored.unit.name})" if stored.unit.name else "t"
    # Without the mark of UTF-8, Excel would take the file for the locale's own encoding.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["series", time, *["date (UTC)"] * bool(stored.epoch), "value"])
        writer.writerows(_rows(stored, fields, TABLES[table]))


def _rows(stored: Stored, fields: Sequence[str], kinds: Sequence[str]) -> Iterator[list[object]]:
    origin, seconds = stored.epoch and origin_of(stored.epoch), stored.unit.seconds
    for column, variable in stored.columns.items():
        if column.field not in fields or column.kind not in kinds:
            continue
        # It begins with a word, so no name in it is taken for a formula, a number or a date.
        series = variable.long_name + (f" ({variable.units})" if hasattr(variable, "units") else "")
        samples = np.column_stack([stored.columns[column.times][:], variable[:]])
        for time, value in samples[~np.isnan(samples).any(1)].tolist():
            dates = [origin + datetime.timedelta(0, round(time * seconds))] if origin else []
            yield [series, time, *(date.isoformat(" ") for date in dates), value]
