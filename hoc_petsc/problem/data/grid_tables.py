"""Reads a grid of numbers from delimited text: one row of the file per y, one column per x."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError
from hoc_petsc.problem.data import delimited
from hoc_petsc.problem.data.delimited import Row, as_number, looks_numeric


class GridTable:
    """The file as an array that is read a row at a time, so that no rank holds all of it."""

    dtype = np.dtype(float)

    def __init__(self, path: Path, expected: tuple[int, ...]):
        self._path = path
        self._delimiter = self._find_delimiter(expected)
        self._skipped = self._labels = 0
        self.shape: tuple[int, ...] = self._scan(expected)
        rows, self._columns = self.shape
        if len(expected) == 1 and 1 in self.shape:
            self.shape = (rows * self._columns,)
        if len(expected) == 3 and self.shape == (expected[0] * expected[1], expected[2]):
            self.shape = expected

    def _scan(self, expected: tuple[int, ...]) -> tuple[int, int]:
        """Find what heads the columns and labels the rows, and count the rest."""
        size = math.prod(expected)
        headings: list[Row] = []
        marks = delimited.Marks()
        rows = columns = 0
        first: list[str] = []
        counted, origin = True, None
        for line, cells in self._rows():
            if not rows and _is_heading(cells):
                headings.append((line, cells))
                continue
            if rows and len(cells) != columns:
                raise InputError(f"line {line} has {len(cells)} values, not {columns} as above")
            first, rows, columns = first or cells, rows + 1, len(cells)
            origin = as_number(cells[0]) if rows == 1 else origin
            counted = (
                counted and origin in (0, 1) and as_number(cells[0]) == (origin or 0) + rows - 1
            )
            marks.see(cells, [line] * columns)
        marks.check()
        self._skipped = len(headings)
        # pandas heads unnamed columns 0, 1, 2, ..., and numbers the rows in a column of their own.
        if first == [str(column) for column in range(columns)] and (rows - 1) * columns == size:
            self._skipped, rows = self._skipped + 1, rows - 1
        elif counted and columns > 1 and rows * (columns - 1) == size:
            self._labels = 1
        elif headings and len(headings[-1][1]) == columns and (rows + 1) * columns == size:
            # What looked like a header is needed as a row, so it has a bad cell.
            line, cells = headings[-1]
            for cell in cells if re.search(r"(?i)\b\d|#|n/a", " ".join(cells)) else ():
                delimited.number_in(line, cell)
        return rows, columns - self._labels

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        if len(self.shape) == 1 and self._columns == 1:
            index = (index[0], slice(None))
            wanted = np.arange(self.shape[0])[index[0]]
        else:
            wanted = np.arange(int(np.prod(self.shape[:-1]))).reshape(self.shape[:-1])[index[:-1]]
        keep = set(wanted.ravel().tolist())
        data_rows = islice(self._rows(), self._skipped, self._skipped + max(keep) + 1)
        values = [
            [delimited.number_in(line, cell) for cell in cells[self._labels :][index[-1]]]
            for row, (line, cells) in enumerate(data_rows)
            if row in keep
        ]
        return np.array(values).reshape((*wanted.shape, -1) if len(self.shape) > 1 else -1)

    def _find_delimiter(self, expected: tuple[int, ...]) -> str | None:
        head, tail = delimited.head_and_tail(self._path)
        delimiter = delimited.delimiter_of(tail)
        values = tail[-expected[0] :] if len(expected) == 1 else []
        pairs = [re.fullmatch(r"([-+−]?\d+)(,\d+([eE][-+]?\d+)?)?", text) for text in values]
        if len(values) < 2 or not all(pairs) or not any("," in text for text in values):
            return delimiter
        # One column with decimal commas, unless it may be a count or a position, and a value.
        before = [text for _, text in head if not looks_numeric(text) and not text.startswith("#")]
        if before and before[-1].startswith(","):
            return ","
        steps = set(np.diff([float(pair[1].replace("−", "-")) for pair in pairs if pair]))
        one_name = before and "," not in before[-1]
        if (
            all("," in text for text in values)
            and len(steps) == 1
            and steps != {0}
            and not one_name
        ):
            raise InputError(
                f"'{values[-1]}' may be two columns, or one number with a decimal comma; "
                "give one column, with decimal points"
            )
        return None

    def _rows(self) -> Iterator[Row]:
        lines = (
            line for line in delimited.lines_of(self._path) if not delimited.is_comment(line[1])
        )
        return delimited.rows_of(lines, self._delimiter)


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
