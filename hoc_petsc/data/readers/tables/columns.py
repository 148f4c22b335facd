"""Finds the header of a table, and reads the columns under it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.axes import axis_by_name
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.written_dates import is_date, seconds_on_clock
from hoc_petsc.data.readers.tables import delimited
from hoc_petsc.data.readers.tables.delimited import DITTO, Row, cells_of
from hoc_petsc.data.readers.tables.table_numbers import (
    as_number,
    decimal_marks,
    looks_numeric,
    number_in,
)
from hoc_petsc.errors import InputError

_GAPS = frozenset(["", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"])
_ROWS_AT_ONCE = 20_000
_CELLS_SAMPLED = 100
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
    """`width` is the usual number of cells in the rows under it."""

    line: int
    delimiter: str
    headings: tuple[Heading, ...]
    width: int


@dataclass(eq=False)
class Column:
    """`text` has a cell on each line, which takes far less memory than a list of them.

    `table_marks` are the decimal marks that the whole table shows.
    """

    heading: Heading
    text: str
    lines: Array
    table_marks: set[str]

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are no gaps."""
        cells = (found[0] for found in re.finditer(".+", self.text))
        return list(islice((cell for cell in cells if cell.lower() not in _GAPS), _CELLS_SAMPLED))

    def is_mostly(self, test: Callable[[str], bool]) -> bool:
        return 2 * sum(map(test, self.sample)) > len(self.sample)

    @property
    def is_numeric(self) -> bool:
        """Whether it is meant to be: a bad cell does not make it text."""
        return bool(self.sample) and not self.is_mostly(lambda cell: as_number(cell) is None)

    def numbers(self) -> Array:
        marks = decimal_marks(self.text) or self.table_marks
        with suppress(ValueError):  # NumPy is faster, where it can read them all.
            if "," not in marks:
                return np.array(self.cells, float)
        cells = zip(self.lines.tolist(), self.cells, strict=True)
        return np.array(
            [np.nan if cell.lower() in _GAPS else number_in(at, cell, marks) for at, cell in cells]
        )


def find_header(path: Path, wanted: Sequence[str]) -> Header | None:
    """Titles and notes may come before it, and it may be a comment. `wanted` are names in it."""
    head, tail = delimited.head_and_tail(path)
    if not tail:
        return None
    delimiter = delimited.delimiter_of(tail)
    rows = [_with_whole_dates(cells_of(text, delimiter), delimiter) for text in tail]
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    candidates = {}
    for line, text in head:
        names = _names(text, delimiter)
        headings = tuple(map(Heading.of, names))
        asked = sum(any(each.is_called(name) for each in headings) for name in wanted)
        known = any(axis_by_name(each.name) for each in headings)
        words = not any(map(looks_numeric, names))
        if any(names) and (asked or known or words):
            fits, misfit = len(names) >= width - 1, abs(len(names) - width)
            # Of equals, the first that is no comment, or else the last comment.
            place = (0, line) if delimited.is_comment(text) else (1, -line)
            score = fits, asked, known and words, words, -misfit, place
            candidates[score] = Header(line, delimiter, headings, width)
    return candidates[max(candidates)] if candidates else None


def _names(text: str, delimiter: str) -> list[str]:
    text = re.sub(r'^("?)[#%/]+ *', r"\1", text.lstrip(" "))
    if found := re.search(r"(?i)\bvariables\s*=(.*?)(\bzone\b|$)", text):  # Tecplot's header
        return re.findall(r'"([^"]*)"', found[1]) or found[1].replace(",", " ").split()
    if delimiter != " " and delimiter in text:
        return cells_of(text, delimiter)
    names = re.findall(r'"[^"]*"|[^\s,]+(?:\s+[\[(][^\])]*[\])])?', text)
    return [name.strip('"') for name in names]


def _with_whole_dates(cells: list[str], delimiter: str) -> list[str]:
    """Where spaces part the cells, a date and its time of day are one cell."""
    for at in range(len(cells) - 1, 0, -1) if delimiter == " " else ():
        follows = cells[at].lower() in ("am", "pm", "utc") and ":" in cells[at - 1]
        if follows or (":" in cells[at] and is_date(cells[at - 1])):
            cells[at - 1 : at + 1] = [f"{cells[at - 1]} {cells[at]}"]
    return cells


@delimited.once_per_version
def read_columns(path: Path, header: Header) -> list[Column]:
    headings = list(header.headings)
    rows = _rows_under(path, header)
    for first in rows:
        line, cells = first
        if _is_data(cells):
            break
        if 1 < len(cells) <= len(headings) and "=" not in "".join(cells):  # A row of units
            for at, cell in enumerate(cells):
                headings[at] = headings[at]._replace(units=headings[at].units or cell.strip("[]()"))
    else:
        raise InputError(f"there are no rows under the header in line {header.line}")
    # R numbers its rows, and gives that column no heading.
    is_numbered = len(cells) == header.width == len(headings) + 1 and cells[0] == "1"
    if is_numbered:
        headings.insert(0, Heading("", "", ""))
    rows = _fitted(chain([first], rows), header, len(headings))
    lines, blocks = [], []
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        lines.append(np.array([line for line, _ in some]))
        blocks.append(["\n".join(column) for column in zip(*(row for _, row in some), strict=True)])
    texts = ["\n".join(parts) for parts in zip(*blocks, strict=True)]
    if is_numbered and any(cell != str(n) for n, cell in enumerate(texts[0].split("\n"), 1)):
        raise InputError(f"line {line} has more cells than the header in line {header.line}")
    numbers, marks = np.concatenate(lines), set().union(*map(decimal_marks, texts))
    return [Column(*each, numbers, marks) for each in zip(headings, texts, strict=True)]


def _rows_under(path: Path, header: Header) -> Iterator[Row]:
    names = [heading.text for heading in header.headings]
    has_both = {"date", "time"} <= {heading.name.lower() for heading in header.headings}
    for line, cells in delimited.rows_in(path, header.delimiter, after=header.line):
        if cells != names:
            yield line, cells if has_both else _with_whole_dates(cells, header.delimiter)


def _is_data(cells: list[str]) -> bool:
    numeric = any(
        as_number(cell) is not None or is_date(cell) or seconds_on_clock(cell) is not None
        for cell in cells
        if cell != "1"  # It is also the unit of a pure number.
    )
    return numeric and "=" not in "".join(cells[:2]) or all(map(looks_numeric, cells))


def _fitted(rows: Iterator[Row], header: Header, count: int) -> Iterator[Row]:
    """Each row with `count` cells, and with the cell above in the place of a ditto mark."""
    spaced, above = header.delimiter == " ", [""] * count
    for line, cells in rows:
        if spaced and len(cells) > count and not looks_numeric(cells[count - 1]):
            cells[count - 1 :] = [" ".join(cells[count - 1 :])]  # A note may have spaces in it.
        if len(cells) > count or (spaced and len(cells) < header.width - 1):
            hint = ": is a comma both a separator and a decimal mark?" * (header.delimiter == ",")
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header in line {header.line} has "
                f"{count}{hint}"
            )
        cells += [""] * (count - len(cells))
        if DITTO in cells:
            cells = [old if new == DITTO else new for old, new in zip(above, cells, strict=True)]
        above = cells
        yield line, cells
