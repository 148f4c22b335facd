"""Keeps machine code on disk between runs. No fault of the disk costs more than time.

A file is named by a hash of all that its code was made from, so it is never stale. It starts with
a hash of its name and its code, so a damaged one is never run. It appears whole, by a rename, so
processes need no locks.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

# In each of 256 folders. A run has 10 to 200 loops, of some 3 kB each.
_MOST_FILES = 32
_SEAL_BYTES = hashlib.sha256().digest_size


def folder() -> Path | None:
    if stated := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(stated, "hoc-petsc-loops")
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(caches, "hoc-petsc", "loops") if os.path.isabs(caches) else None


def _path(key: str) -> Path | None:
    return (root := folder()) and root / key[:2] / key


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def fetch(key: str) -> bytes | None:
    if path := _path(key):
        with suppress(OSError):
            content = path.read_bytes()
            if content[:_SEAL_BYTES] == _seal(key, code := content[_SEAL_BYTES:]):
                return code
    return None


def keep(key: str, code: bytes) -> None:
    if not (path := _path(key)):
        return
    draft = path.with_name(f"draft-{os.urandom(8).hex()}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(_seal(key, code) + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        _drop_oldest(path.parent)


def _drop_oldest(part: Path) -> None:
    files = list(part.iterdir())
    if len(files) > _MOST_FILES:
        for file in sorted(files, key=lambda each: each.stat().st_mtime_ns)[:-_MOST_FILES]:
            file.unlink(missing_ok=True)
