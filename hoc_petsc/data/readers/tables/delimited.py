"""The lines and cells of a text, however a spreadsheet or an instrument saved it."""

import csv
import functools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from hoc_petsc.data.readers.text import encoding_of
from hoc_petsc.errors import InputError

Line = tuple[int, str]
Row = tuple[int, list[str]]
Parsed = TypeVar("Parsed")

DITTO = "〃"
_HEAD, _TAIL = 200, 50
_END = (0, "")
_QUOTED = r'"(?:[^"]|"")*"'
_SPACED = re.compile(
    r"(^|\s)[-+−]?[\d,]*\d([eE][-+]?\d+)? +[-+−]?\d+(?![\d:])|:\d\d +[-+−]?\d+(,\d+)?(\s|$)"
)
_CELL_ERROR = re.compile(r'"?#(N/A|NV|DIV/0!|[A-Z]+[!?])("|[,;|\t ]|$)', re.IGNORECASE)
_NUMBER_OR_DATE = re.compile(r"[-+−]?\d[\d\WeETZ]*")
_PADDING = " \t\0\"'\xa0\u200b\ufeff"


def once_per_version(parse: Callable[..., Parsed]) -> Callable[..., Parsed]:
    """Keep what `parse(path, ...)` made of the last few files, while they are unchanged."""

    @functools.lru_cache(maxsize=4)
    def cached(path: Path, version: tuple[int, ...], *arguments: Any) -> Parsed:
        return parse(path, *arguments)

    def parsed(path: Path, *arguments: Any) -> Parsed:
        status = path.stat()
        # A small file may be rewritten within one tick of the file system's clock.
        content = hash(path.read_bytes()) if status.st_size < 2**20 else 0
        return cached(path.resolve(), (status.st_mtime_ns, status.st_size, content), *arguments)

    return parsed


def lines_of(path: Path) -> Iterator[Line]:
    """The lines that hold anything, comments among them, with their numbers."""
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        for number, text in enumerate(file, 1):
            if text.strip(" \t\n,;|\x1a\xa0\ufeff"):
                yield number, text.strip(" \n\x1a\ufeff")


def is_comment(text: str) -> bool:
    return text.lstrip(' \t"').startswith(("#", "%", "//")) and not _CELL_ERROR.match(text)


@once_per_version
def head_and_tail(path: Path) -> tuple[list[Line], list[str]]:
    """The first lines, and the last that are not comments: those are data, whatever heads them."""
    head: list[Line] = []
    tail: deque[str] = deque(maxlen=_TAIL)
    for number, text in lines_of(path):
        if len(head) < _HEAD:
            head.append((number, text))
        if not is_comment(text) and re.search(r"(^|[\s,;|\"'])[-+−.]*\d", text):
            tail.append(text)
    return head, list(tail)


def delimiter_of(tail: Sequence[str]) -> str:
    # A short file's title may be among these lines, so the later half decides.
    lines = [re.sub(_QUOTED, "0", _with_dittos(text, ",;|\t ")) for text in tail[len(tail) // 2 :]]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in text for text in lines) > len(lines):
            return delimiter
    # With decimal commas, spaces part numbers. The space within a date parts nothing.
    spaced = sum(bool(_SPACED.search(text)) for text in lines)
    commas = sum("," in text for text in lines)
    return "," if 2 * commas > len(lines) >= 2 * spaced else " "


def rows_in(path: Path, delimiter: str, after: int = 0) -> Iterator[Row]:
    """The rows after that line, without comments."""
    lines = (line for line in lines_of(path) if line[0] > after and not is_comment(line[1]))
    return _rows_of(lines, delimiter)


def _rows_of(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    """Each row's cells, without the empty ones at its end. A quoted cell may span lines."""
    taken: list[Line] = []

    def texts() -> Iterator[str]:
        for number, text in lines:
            text = " ".join(text.split()) if delimiter == " " else text
            taken.append((number, text if taken else _with_dittos(text, delimiter)))
            yield taken[-1][1] + " "
        taken.append(_END)

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True):
            if taken[-1] is _END or (len(taken) > 1 and _are_rows(taken, delimiter)):
                yield from ((at, row) for at, text in taken if (row := cells_of(text, delimiter)))
            elif cells := _trimmed(cells):
                yield taken[0][0], cells
            taken.clear()
    except csv.Error as error:
        raise InputError(f"line {taken[0][0]}: {error}: is a quotation mark left open?") from None


def cells_of(text: str, delimiter: str) -> list[str]:
    """Of a line taken alone. A quotation mark that it leaves open is dropped."""
    text = _with_dittos(" ".join(text.split()) if delimiter == " " else text, delimiter)
    text = re.sub(rf'(?<![^{delimiter}]) *(?:({_QUOTED})(?!")|"+)', r"\1", text)
    try:
        return _trimmed(next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:  # A cell of some 100 kB, which no table has.
        return [text]


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip(_PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _with_dittos(text: str, delimiters: str) -> str:
    """A quotation mark that is a whole cell opens no quotation."""
    if '"' not in text:
        return text
    cell = rf'(?<![^{delimiters}]) *(?:("{{4}}|")(?= *[{delimiters}]|$)|{_QUOTED})'
    return re.sub(cell, lambda found: DITTO if found[1] else found[0], text)


def _are_rows(lines: list[Line], delimiter: str) -> bool:
    """Whether a stray quotation mark has joined them: they have numbers in the same column."""
    first, *others = (
        {at for at, cell in enumerate(cells_of(text, delimiter)) if _NUMBER_OR_DATE.fullmatch(cell)}
        for _, text in lines
    )
    return any(first & other for other in others)
