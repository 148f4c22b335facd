"""Reads text files however an editor or a spreadsheet saved them."""

import codecs
from pathlib import Path

from hoc_petsc.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(256)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) / 4:  # ASCII in UTF-16 is half zeros.
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, size_limit: int) -> str:
    """The file's text with Unix line ends. Bytes that are not UTF-8 become U+FFFD.

    A code page cannot be recognised. In a comment or a title its letters do no harm, and
    anywhere else U+FFFD is refused like any other stray character.
    """
    try:
        with path.open("rb") as file:
            content = file.read(size_limit + 1)
        encoding = encoding_of(path) if path.is_file() else "utf-8-sig"
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > size_limit:
        raise InputError(f"{path}: the file is larger than the limit of {size_limit} bytes")
    text = content.decode(encoding, errors="replace").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
