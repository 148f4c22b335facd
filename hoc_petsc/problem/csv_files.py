"""Reads a grid of numbers from delimited text: one row of the file per y, one column per x."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.errors import InputError
from hoc_petsc.problem.text import encoding_of

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class CsvGrid:
    """The file as an array that is read a row at a time, so that no rank holds all of it."""

    dtype = np.dtype(float)

    def __init__(self, path: Path, expected: tuple[int, ...]):
        self._path = path
        self._delimiter = self._find_delimiter(expected)
        self._skipped = 0
        rows = columns = 0
        first: list[str] = []
        undecided, decimal_comma = None, False
        for line, cells in self._rows():
            if not rows and _is_heading(cells):
                self._skipped += 1
                continue
            if rows and len(cells) != columns:
                raise InputError(f"line {line} has {len(cells)} values, not {columns} as above")
            first, rows, columns = first or cells, rows + 1, len(cells)
            for cell in cells:
                if _GROUPED.fullmatch(cell):
                    undecided = undecided or (line, cell)
                elif "," in cell:
                    decimal_comma = True
        if undecided and not decimal_comma:
            raise InputError(
                f"line {undecided[0]}: in '{undecided[1]}' the comma may mark decimals or "
                "thousands; save the file with decimal points"
            )
        # pandas heads unnamed columns 0, 1, 2, ...
        numbered = first == [str(column) for column in range(columns)]
        if numbered and (rows - 1) * columns == np.prod(expected):
            self._skipped, rows = self._skipped + 1, rows - 1
        self._columns = columns
        self.shape: tuple[int, ...] = (rows, columns)
        if len(expected) == 1 and 1 in self.shape:
            self.shape = (rows * columns,)
        if len(expected) == 3 and self.shape == (expected[0] * expected[1], expected[2]):
            self.shape = expected

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        if len(self.shape) == 1 and self._columns == 1:
            index = (index[0], slice(None))
            wanted = np.arange(self.shape[0])[index[0]]
        else:
            wanted = np.arange(int(np.prod(self.shape[:-1]))).reshape(self.shape[:-1])[index[:-1]]
        keep = set(wanted.ravel().tolist())
        data_rows = islice(self._rows(), self._skipped, self._skipped + max(keep) + 1)
        values = [
            [_number(line, cell) for cell in cells[index[-1]]]
            for row, (line, cells) in enumerate(data_rows)
            if row in keep
        ]
        return np.array(values).reshape((*wanted.shape, -1) if len(self.shape) > 1 else -1)

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self._path.open(encoding=encoding_of(self._path), errors="replace") as file:
            for line, text in enumerate(file, 1):
                if text.strip(" \t\n,;|\x1a\xa0") and not text.lstrip().startswith("#"):
                    yield line, text.strip(" \n\x1a")

    def _find_delimiter(self, expected: tuple[int, ...]) -> str | None:
        """The delimiter of the last line, which is data whatever heads the file."""
        last, count = "", 0
        for _, text in self._lines():
            last, count = re.sub(r'"[^"]*"', "0", text), count + 1
        if len(expected) == 1 and count >= expected[0] and re.fullmatch(r"[-+]?\d+,\d\S*", last):
            raise InputError(
                f"'{last}' may be two columns, or one number with a decimal comma; "
                "give one column, with decimal points"
            )
        for delimiter in ";\t|":
            if delimiter in last:
                return delimiter
        spaced_decimal_commas = re.search(r"\d +[-+]?\d", last)
        return "," if "," in last and not spaced_decimal_commas else None

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for line, text in self._lines():
            if self._delimiter is None:
                cells = text.split()
            else:
                try:
                    cells = next(csv.reader([text], delimiter=self._delimiter))
                except csv.Error as error:
                    raise InputError(f"line {line}: {error}") from None
            cells = [cell.strip().strip("\"'").strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells


def _is_heading(cells: list[str]) -> bool:
    return not _is_number(cells[0]) and sum(map(_is_number, cells)) <= len(cells) / 2


def _is_number(cell: str) -> bool:
    try:
        _number(0, cell)
    except InputError:
        return False
    return True


def _number(line: int, cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(f"line {line}: '{cell[:40]}' is not a number") from None
