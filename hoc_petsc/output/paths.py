"""Checks on the places that we write to."""

import itertools
import os
import tempfile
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


def unused_name(stem: str, suffix: str, folder: Path = Path()) -> Path:
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{suffix}").exists())
