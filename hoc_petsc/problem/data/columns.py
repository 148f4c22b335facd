"""Finds the header of a table, and reads the columns under it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import axis_by_name
from hoc_petsc.errors import InputError
from hoc_petsc.problem.data import delimited
from hoc_petsc.problem.data.delimited import Line, Row, looks_numeric
from hoc_petsc.problem.data.table_dates import is_date, seconds_on_clock
from hoc_petsc.problem.data.units import measure_of

_ROWS_AT_ONCE = 20_000
_BRACKETED = re.compile(r"(.*?\S)\s*[\[({](.*)[\])}]")
_SUFFIXED = re.compile(
    r"(.+?)(?:[_ /]|, | in )([ckm]?m(?:[_/ ]?s(?:-1)?|/h)?|ft|px|deg|s|sec|min|h|hr|hours|d|days)",
    re.IGNORECASE,
)
# As in "Load kg/day", "load_kg_per_day" and "rain_mm_day".
_SUFFIXED_RATE = re.compile(
    r"(.+?)(?:, | in |[_ ])((?:[^_ ]+?(?:/|[_ ]per[_ ])|per[_ ]|(?:[kmµu]?g|t|[cm]?m[23]?|l)[_ ])"
    r"[\w/^ -]+)",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    text: str
    name: str
    units: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        """Of "u [cm/s]", "Time (h)" or "x_km"."""
        if found := _BRACKETED.fullmatch(text):
            return cls(text, found[1], found[2].strip())
        if (found := _SUFFIXED.fullmatch(text)) and not axis_by_name(text):
            units = re.sub(r"(?i)m[_ ]s$", "m/s", found[2])
            # Of any other column, "load_m" or "c_s" may be just a name.
            if axis_by_name(found[1]) or "/" in units or "-1" in units:
                return cls(text, found[1], units)
        if found := _SUFFIXED_RATE.fullmatch(text):
            units = re.sub(r"(?i)[_ ]per[_ ]|_", "/", found[2])
            if measure_of(units).kind in ("rate", "speed", "diffusivity"):
                return cls(text, found[1], units)
        return cls(text, text, "")

    def is_called(self, name: str) -> bool:
        return name.strip().casefold() in (self.text.casefold(), self.name.casefold())


class Header(NamedTuple):
    line: int
    delimiter: str | None
    headings: tuple[Heading, ...]
    width: int


class Column:
    """Kept as numbers where it is numbers, and else as text."""

    def __init__(self, heading: Heading):
        self.heading = heading
        self.marks = delimited.Marks()
        self._parts: list[Array] = []

    def extend(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        self.marks.see(cells, lines)
        try:
            self._parts.append(np.array(cells, float))
        except ValueError:
            numbers = [
                np.nan if c.lower() in delimited.GAPS else delimited.as_number(c) for c in cells
            ]
            self._parts.append(np.array(cells) if None in numbers else np.array(numbers))

    @property
    def is_numeric(self) -> bool:
        """Whether it is meant to be: a bad cell does not make it text."""
        part = self._parts[0][:100]
        if part.dtype.kind == "f":
            return any(each.dtype.kind == "f" and np.isfinite(each).any() for each in self._parts)
        filled = [cell for cell in part.tolist() if cell.lower() not in delimited.GAPS]
        return 2 * sum(delimited.as_number(cell) is not None for cell in filled) >= len(filled)

    def texts(self, count: int | None = None) -> list[str]:
        cells = (cell for part in self._parts for cell in part[:count].tolist())
        return [
            cell if isinstance(cell, str) else f"{cell:.15g}".replace("nan", "")
            for cell in islice(cells, count)
        ]

    def numbers(self, lines: Array, marks: set[str]) -> Array:
        self.marks.check(marks)
        if all(part.dtype.kind == "f" for part in self._parts):
            return np.concatenate(self._parts)
        cells = (cell for part in self._parts for cell in part.tolist())
        return np.array(
            [
                np.nan
                if str(cell).lower() in delimited.GAPS
                else delimited.number_in(line, str(cell))
                for line, cell in zip(lines, cells, strict=True)
            ]
        )


class Columns(NamedTuple):
    columns: list[Column]
    lines: Array

    def numbers(self, column: Column) -> Array:
        marks = {mark for each in self.columns for mark in each.marks.certain}
        return column.numbers(self.lines, marks)


def find_header(path: Path, wanted: Sequence[str]) -> Header | None:
    """Titles and notes may come before it, and it may be a comment. `wanted` are names in it."""
    head, tail = delimited.head_and_tail(path)
    delimiter = delimited.delimiter_of(tail)
    sample = [_joined(cells, delimiter) for cells in _cells_of(tail[len(tail) // 2 :], delimiter)]
    if not sample:
        return None
    width = Counter(map(len, sample)).most_common(1)[0][0]
    best: tuple[tuple[int, ...], Header] | None = None
    for line, text in head:
        comment = delimited.is_comment(text)
        names = _names(text, delimiter)
        headings = tuple(map(Heading.of, names))
        asked = sum(any(each.is_called(name) for each in headings) for name in wanted)
        known = any(axis_by_name(each.name) for each in headings)
        words = not any(map(looks_numeric, names))
        if not (asked or known or words) or not names:
            continue
        fits = len(names) >= width - 1
        score = (fits, asked, known and words, words, -abs(len(names) - width), not comment)
        rank = (*score, line if comment else -line)
        if best is None or rank > best[0]:
            best = rank, Header(line, delimiter, headings, width)
    return best and best[1]


def _cells_of(texts: Sequence[str], delimiter: str | None) -> list[list[str]]:
    """Of lines taken alone, which may be a part of a quoted cell."""
    whole = [(0, text.replace('"', "") if text.count('"') % 2 else text) for text in texts]
    return [cells for _, cells in delimited.rows_of(whole, delimiter)]


def _names(text: str, delimiter: str | None) -> list[str]:
    text = re.sub(r'^("?)[#%/]+ *', r"\1", text.lstrip(" "))
    if found := re.search(r"(?i)\bvariables\s*=(.*?)(\bzone\b|$)", text):  # Tecplot's header
        return re.findall(r'"([^"]*)"', found[1]) or found[1].replace(",", " ").split()
    if delimiter is None or delimiter not in text:
        return [
            name.strip('"')
            for name in re.findall(r'"[^"]*"|[^\s,]+(?:\s+[\[(][^\])]*[\])])?', text)
        ]
    return next(iter(_cells_of([text], delimiter)), [])


def _joined(cells: list[str], delimiter: str | None) -> list[str]:
    """Where spaces part the cells, a date and its time of day are one cell."""
    if delimiter is None:
        for at in range(len(cells) - 1, 0, -1):
            follows = cells[at].lower() in ("am", "pm", "utc") and ":" in cells[at - 1]
            if follows or (":" in cells[at] and is_date(cells[at - 1])):
                cells[at - 1 : at + 1] = [f"{cells[at - 1]} {cells[at]}"]
    return cells


@delimited.once_per_version
def read_columns(path: Path, header: Header) -> Columns:
    headings = list(header.headings)
    rows = _data_rows(path, header, headings)
    columns: list[Column] = []
    lines = []
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        columns = columns or [Column(heading) for heading in headings]
        lines.append(np.array([line for line, _ in some]))
        for column, cells in zip(
            columns, zip(*(cells for _, cells in some), strict=True), strict=True
        ):
            column.extend(cells, lines[-1].tolist())
    if not lines:
        raise InputError(f"there are no rows under the header in line {header.line}")
    return Columns(columns, np.concatenate(lines))


def _data_rows(path: Path, header: Header, headings: list[Heading]) -> Iterator[Row]:
    """Rows with a cell for each of the `headings`, which it completes from the first rows."""
    names = [heading.text for heading in headings]
    apart = {"date", "time"} <= {heading.name.lower() for heading in headings}
    started = False
    for line, cells in delimited.rows_of(_lines_after(path, header.line), header.delimiter):
        if cells == names:
            continue
        if header.delimiter is None and not apart:
            cells = _joined(cells, None)
        if not started and not _is_data(cells):
            if 1 < len(cells) <= len(headings) and "=" not in "".join(cells):
                for at, cell in enumerate(cells):
                    headings[at] = headings[at]._replace(
                        units=headings[at].units or cell.strip("[]()")
                    )
            continue
        if not started and len(cells) == header.width == len(headings) + 1 and cells[0] == "1":
            _check_counted(path, header)
            headings.insert(0, Heading("", "", ""))  # R names its rows, and not their column.
        started = True
        if header.delimiter is None and len(cells) > len(headings):
            # A note at the end of the row may have spaces in it.
            last = len(headings) - 1
            cells = cells if looks_numeric(cells[last]) else [*cells[:last], " ".join(cells[last:])]
        if len(cells) > len(headings) or (
            header.delimiter is None and len(cells) < header.width - 1
        ):
            hint = ": is a comma both a separator and a decimal mark?" * (header.delimiter == ",")
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header in line {header.line} has "
                f"{len(headings)}{hint}"
            )
        yield line, cells + [""] * (len(headings) - len(cells))


def _lines_after(path: Path, header: int) -> Iterator[Line]:
    for line, text in delimited.lines_of(path):
        if line > header and not delimited.is_comment(text):
            yield line, text


def _is_data(cells: list[str]) -> bool:
    numeric = sum(
        delimited.as_number(cell) is not None or is_date(cell) or seconds_on_clock(cell) is not None
        for cell in cells
        if cell != "1"  # It is also the unit of a pure number.
    )
    return numeric > 0 and "=" not in "".join(cells[:2]) or all(map(looks_numeric, cells))


def _check_counted(path: Path, header: Header) -> None:
    rows = delimited.rows_of(_lines_after(path, header.line), header.delimiter)
    for count, (line, cells) in enumerate(rows, 1):
        if cells[0] != str(count):
            raise InputError(f"line {line} has more cells than the header in line {header.line}")
