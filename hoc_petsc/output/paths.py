"""Checks on the places that we write to."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from hoc_petsc.errors import InputError


def check_writable(path: Path, *, may_replace: bool) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: cannot be written: it is a folder or a device")
        if path.exists() and not may_replace:
            raise InputError(f"{path} exists: choose another name, or replace it with --overwrite")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot be written: it is read-only")
        if not path.resolve().parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def check_distinct(path: Path, role: str, others: Iterable[tuple[Path | None, str]]) -> None:
    """Refuse to write over a file that has another role, by whatever name or link."""
    for other, its_role in others:
        if other and _is_same(path, other):
            alias = "" if other == path else f", {other}"
            raise InputError(f"{path}: cannot be both {role} and {its_role}{alias}")


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def unused_names(stem: str, suffix: str, folder: Path = Path()) -> Iterator[Path]:
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return (path for name in names if not (path := folder / f"{name}{suffix}").exists())
