"""Reads a grid of numbers from delimited text: one row of the file per y, one column per x."""

import math
import re
from itertools import islice
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.readers.tables import delimited
from hoc_petsc.data.readers.tables.table_numbers import (
    as_number,
    decimal_marks,
    looks_numeric,
    number_in,
)
from hoc_petsc.errors import InputError


class GridTable:
    """The file as an array that is read a row at a time, so that no rank holds all of it."""

    dtype = np.dtype(float)

    def __init__(self, path: Path, expected: tuple[int, ...]):
        self._path, self._delimiter = path, _delimiter(path, expected)
        self._marks: set[str] = set()
        # The line after which the values begin, and the number of columns before them.
        self._header = self._labels = 0
        rows, self._columns = self._scan(math.prod(expected))
        self.shape: tuple[int, ...] = (rows, self._columns)
        if len(expected) == 1 and 1 in self.shape:
            self.shape = (rows * self._columns,)
        if len(expected) == 3 and self.shape == (expected[0] * expected[1], expected[2]):
            self.shape = expected

    def _scan(self, size: int) -> tuple[int, int]:
        """Find what heads the columns and labels the rows, and count the rest."""
        heading: list[str] = []
        first: list[str] = []
        labels, first_line = [], 0
        for line, cells in delimited.rows_in(self._path, self._delimiter):
            if not first and _is_heading(cells):
                self._header, heading = line, cells
                continue
            first, first_line = first or cells, first_line or line
            if len(cells) != len(first):
                raise InputError(f"line {line} has {len(cells)} values, not {len(first)} as above")
            labels.append(as_number(cells[0]))
            self._marks |= decimal_marks("\n".join(cells))
        rows, columns = len(labels), len(first)
        is_counted = labels in (list(range(rows)), list(range(1, rows + 1)))
        # pandas heads unnamed columns 0, 1, 2, ..., and numbers the rows in a column of their own.
        if first == [str(column) for column in range(columns)] and (rows - 1) * columns == size:
            self._header, rows = first_line, rows - 1
        elif is_counted and columns > 1 and rows * (columns - 1) == size:
            self._labels = 1
        elif len(heading) == columns and (rows + 1) * columns == size:
            # What looked like a header is needed as a row, so it has a bad cell.
            for cell in heading if re.search(r"(?i)\b\d|#|n/a", " ".join(heading)) else ():
                number_in(self._header, cell)
        return rows, columns - self._labels

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        if len(self.shape) == 1 and self._columns == 1:
            wanted, columns = np.arange(self.shape[0])[index], slice(None)
        else:
            wanted = np.arange(math.prod(self.shape[:-1])).reshape(self.shape[:-1])[index[:-1]]
            columns = index[-1]
        keep = set(wanted.ravel().tolist())
        rows = delimited.rows_in(self._path, self._delimiter, after=self._header)
        values = [
            [number_in(line, cell, self._marks) for cell in cells[self._labels :][columns]]
            for row, (line, cells) in enumerate(islice(rows, max(keep) + 1))
            if row in keep
        ]
        return np.array(values).reshape((*wanted.shape, -1) if len(self.shape) > 1 else -1)


def _delimiter(path: Path, expected: tuple[int, ...]) -> str:
    head, tail = delimited.head_and_tail(path)
    values = tail[-expected[0] :] if len(expected) == 1 else []
    pairs = [re.fullmatch(r"([-+−]?\d+)(,\d+([eE][-+]?\d+)?)?", text) for text in values]
    if len(values) < 2 or not all(pairs) or not any("," in text for text in values):
        return delimited.delimiter_of(tail)
    # One column with decimal commas, unless it may be a count or a position, and a value.
    titles = [text for _, text in head if not looks_numeric(text) and not text.startswith("#")]
    if titles and titles[-1].startswith(","):
        return ","
    steps = set(np.diff([float(pair[1].replace("−", "-")) for pair in pairs if pair]))
    is_count = all("," in text for text in values) and len(steps) == 1 and steps != {0}
    if is_count and (not titles or "," in titles[-1]):
        raise InputError(
            f"'{values[-1]}' may be two columns, or one number with a decimal comma; "
            "give one column, with decimal points"
        )
    return " "


grid_table = delimited.once_per_version(GridTable)


def _is_heading(cells: list[str]) -> bool:
    """A title or names. A row of numbers with a bad one among them is neither."""
    if not cells[0]:
        return cells[1:] == [str(column) for column in range(len(cells) - 1)] or not any(
            map(looks_numeric, cells)
        )
    numbers = sum(as_number(cell) is not None for cell in cells)
    return (
        as_number(cells[0]) is None
        and numbers <= len(cells) / 2
        and not all(map(looks_numeric, cells))
    )
