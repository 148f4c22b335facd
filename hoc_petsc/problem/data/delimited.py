"""Lines, cells and numbers in a text, however a spreadsheet or an instrument saved it."""

import csv
import functools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from hoc_petsc.errors import InputError
from hoc_petsc.problem.text import encoding_of

Line = tuple[int, str]
Row = tuple[int, list[str]]
Parsed = TypeVar("Parsed")

GAPS = frozenset(["", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"])
_HEAD, _TAIL = 200, 50
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|\S+')
_SPACED = re.compile(
    r"(^|\s)[-+−]?[\d,]*\d([eE][-+]?\d+)? +[-+−]?\d+(?![\d:])|:\d\d +[-+−]?\d+(,\d+)?(\s|$)"
)
_CELL_ERROR = re.compile(r'"?#(N/A|NV|DIV/0!|[A-Z]+[!?])("|[,;|\t ]|$)', re.IGNORECASE)
_PADDING = " \t\"'\xa0\u200b\ufeff"
_THOUSANDS = re.compile(r"[-+−]?\d{1,3}([,.' \xa0\u202f’])\d{3}(\1\d{3})*([.,]\d*)?")
# In 1,250 either mark may set off thousands. In 0,250 or 1,25 it cannot.
_EITHER = r"[-+−]?[1-9]\d{{0,2}}[{0}]\d{{3}}$"
_DECIMAL = r"^(?!" + _EITHER + r")[-+−]?\d*[{0}]\d+([eEdD][-+]?\d+)?$"
_PATTERNS = {
    mark: [re.compile(form.format(mark), re.MULTILINE) for form in ("^" + _EITHER, _DECIMAL)]
    for mark in ",."
}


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
            if text.strip(' \t\n,;|"\x1a\xa0\ufeff'):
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


def delimiter_of(tail: Sequence[str]) -> str | None:
    """None stands for spaces."""
    # A short file's title may be among these lines, so the later half decides.
    lines = [_QUOTED.sub("0", text) for text in tail[len(tail) // 2 :]]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in text for text in lines) > len(lines):
            return delimiter
    # With decimal commas, spaces part numbers. The space within a date parts nothing.
    spaced = sum(bool(_SPACED.search(text)) for text in lines)
    commas = sum("," in text for text in lines)
    return "," if 2 * commas > len(lines) >= 2 * spaced else None


def rows_of(lines: Iterable[Line], delimiter: str | None) -> Iterator[Row]:
    """Each line's cells, without the empty ones at its end. A quoted cell may span lines."""
    lines = iter(lines)
    for number, text in lines:
        if delimiter is None:
            cells = _WORD.findall(text)
        elif '"' not in text:
            cells = text.split(delimiter)
        else:
            while re.search(rf'(^|[{delimiter}]) *"([^"]|"")*$', text) and text.count('"') % 2:
                if (more := next(lines, None)) is None:
                    raise InputError(f"line {number}: a quotation mark is never closed")
                text += " " + more[1]
            try:
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip(_PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def as_number(cell: str) -> float | None:
    """With either decimal mark, and Fortran's D for the exponent."""
    try:
        return float(cell)
    except ValueError:
        text = cell.replace(",", ".").replace("−", "-").lower().replace("d", "e")
    try:
        return float(text)
    except ValueError:
        return None


def number_in(line: int, cell: str) -> float:
    number = as_number(cell)
    if number is None:
        hint = ": save the file without thousands separators" if _THOUSANDS.fullmatch(cell) else ""
        raise InputError(f"line {line}: '{cell[:40]}' is not a number{hint}")
    return number


def looks_numeric(cell: str) -> bool:
    """A number, a date, or a slip of the finger in one: not a name."""
    return bool(re.match(r"[-+−]?[.,]?\d", cell)) or as_number(cell) is not None


class Marks:
    """What some cells show of their decimal mark, and the first that could be read either way."""

    def __init__(self) -> None:
        self.certain: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def see(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        text = "\n".join(cells)
        for mark, (either, decimal) in _PATTERNS.items():
            if mark not in text:
                continue
            if mark not in self.certain and decimal.search(text):
                self.certain.add(mark)
            if mark not in self._doubtful and (found := either.search(text)):
                self._doubtful[mark] = lines[text.count("\n", 0, found.start())], found[0]

    def check(self, elsewhere: Iterable[str] = ()) -> None:
        """`elsewhere` has the marks that the rest of the file is certain of."""
        certain = self.certain or set(elsewhere)
        for mark, (line, cell) in self._doubtful.items():
            if certain != {mark} and (mark == "," or certain):
                raise InputError(
                    f"line {line}: in '{cell}' the {'comma' if mark == ',' else 'point'} may mark "
                    "decimals or thousands; save the file with decimal points, and nothing "
                    "between thousands"
                )
