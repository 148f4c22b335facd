"""Numbers as tables spell them."""

import re
from collections.abc import Set

from hoc_petsc.errors import InputError

_THOUSANDS = re.compile(r"[-+−]?\d{1,3}([,.' \xa0\u202f’])\d{3}(\1\d{3})*([.,]\d*)?")
# In 1,250 either mark may set off thousands. In 0,250 or 1,25 it cannot.
_DOUBTFUL = re.compile(r"[-+−]?[1-9]\d{0,2}([,.])\d{3}$")
_DECIMAL = rf"(?m)^(?!{_DOUBTFUL.pattern})[-+−]?\d*[MARK]\d+([eEdD][-+]?\d+)?$"


def as_number(cell: str) -> float | None:
    """With either decimal mark, and Fortran's D for the exponent."""
    try:
        return float(cell.replace(",", ".").replace("−", "-").lower().replace("d", "e"))
    except ValueError:
        return None


def looks_numeric(cell: str) -> bool:
    """A number, a date, or a slip of the finger in one: not a name."""
    return bool(re.match(r"[-+−]?[.,]?\d", cell)) or as_number(cell) is not None


def decimal_marks(text: str) -> set[str]:
    """The marks that some cells, one to a line, show to be decimal."""
    return {m for m in ",." if m in text and re.search(_DECIMAL.replace("MARK", m), text)}


def number_in(line: int, cell: str, marks: Set[str] | None = None) -> float:
    """`marks` are the decimal marks of the cells around it, if it could have thousands."""
    number = as_number(cell)
    if number is None:
        hint = ": save the file without thousands separators" if _THOUSANDS.fullmatch(cell) else ""
        raise InputError(f"line {line}: '{cell[:40]}' is not a number{hint}")
    doubtful = marks is not None and _DOUBTFUL.match(cell)
    if doubtful and (marks or {"."}) != {doubtful[1]}:
        raise InputError(
            f"line {line}: in '{cell}' the {'comma' if ',' in cell else 'point'} may mark decimals "
            "or thousands; save the file with decimal points, and nothing between thousands"
        )
    return number
