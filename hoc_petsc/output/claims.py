"""Keeps two runs from writing one file, by a hidden lock file beside it.

flock() alone is not enough: Lustre and NFS can be mounted without it, or so that it reaches no
other machine. So the holder also touches the file, and a rival watches for that. No two clocks
are compared.
"""

import fcntl
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from hoc_petsc.errors import InputError, RunError

# Twenty touches in a row must be missed, since a busy file server can stall for seconds.
_SECONDS_A_TOUCH, _SILENT_SECONDS = 1.0, 20.0


def _machine() -> str:
    """Processes that agree on this see each other's flock(), however the disk is mounted."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()


class InUse(InputError):
    """A living run has claimed the path."""


class Claim:
    """The right to write a path, until close(). Raises InUse, or another InputError."""

    def __init__(self, path: Path, *, may_take_over: bool = True):
        self._path, final = path, path.resolve()
        self._lock = final.with_name(f".{final.name}.lock")
        holder = f"process {os.getpid()} on {socket.gethostname()}"
        self._text = f"{holder}\n{_machine()}\n{uuid.uuid4().hex}\n".encode()
        try:
            self._descriptor = self._create(may_take_over)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        self._closed = threading.Event()
        self._toucher = threading.Thread(target=self._keep_touching, daemon=True)
        self._toucher.start()

    def _create(self, may_take_over: bool) -> int:
        while True:
            try:
                descriptor = os.open(self._lock, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                break
            except FileExistsError:
                if not may_take_over:
                    raise InUse(f"{self._path} has a lock") from None
                with suppress(FileNotFoundError):  # Its holder has just ended.
                    self._remove_if_abandoned()
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        try:
            os.write(descriptor, self._text)
        except OSError:
            os.close(descriptor)
            self._lock.unlink()
            raise
        return descriptor

    def _keep_touching(self) -> None:
        while not self._closed.wait(_SECONDS_A_TOUCH):
            with suppress(OSError):
                os.utime(self._descriptor)

    def _look(self) -> tuple[bytes, int]:
        """The text and the last touch. NFS asks its server only when a file is opened."""
        with open(os.open(self._lock, os.O_RDONLY | os.O_NOFOLLOW), "rb") as file:
            return file.read(), os.fstat(file.fileno()).st_mtime_ns

    def _remove_if_abandoned(self) -> None:
        seen = self._look()
        holder, machine, *_ = *seen[0].decode(errors="replace").splitlines(), "", ""
        in_use = InUse(
            f"{self._path} is being written by another run ({holder or 'just starting'}): "
            "choose another name, or wait for it to end"
        )
        patience = _SILENT_SECONDS
        with self._lock.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                patience = 0 if machine == _machine() else patience
            except BlockingIOError:
                raise in_use from None
            except OSError:
                pass  # This file system has no flock().
        deadline = time.monotonic() + patience
        while self._look() == seen:
            if time.monotonic() >= deadline:
                self._lock.unlink()
                return
            time.sleep(_SECONDS_A_TOUCH / 4)
        raise in_use

    def _is_held(self) -> bool:
        try:
            return self._look()[0] == self._text
        except FileNotFoundError:
            return False
        except OSError:  # A failing disk is for the write itself to report.
            return True

    def confirm(self) -> None:
        """Call it before writing: a run that was suspended may have been taken for dead."""
        if not self._is_held():
            raise RunError(
                f"{self._path}: this run has lost its lock, {self._lock.name}, so it stops: "
                "another run has taken the file over, or the lock was deleted"
            )

    def close(self) -> None:
        self._closed.set()
        self._toucher.join()
        if self._is_held():
            with suppress(OSError):
                self._lock.unlink()
        with suppress(OSError):  # NFS reports a failed write only now.
            os.close(self._descriptor)
