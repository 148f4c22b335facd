"""Starts programs and functions in processes of their own, alone or under mpiexec."""

import math
import operator
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Client, Connection, wait
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
_MOST_RANKS_KEPT = 4
# A copy from before MPI starts in this process.
_ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def descendants(process: int) -> list[int]:
    children: list[int] = []
    with suppress(OSError):
        for listing in Path(f"/proc/{process}/task").glob("*/children"):
            children += map(int, listing.read_text().split())
    return [each for child in children for each in (child, *descendants(child))]


@contextmanager
def started(
    *command: Any, ranks: int = 1, environment: dict[str, str] | None = None, **options: Any
) -> Iterator[subprocess.Popen[str]]:
    """A process in a group of its own, all of which is killed on the way out."""
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # MPICH must sleep while it waits, not spin, when ranks share cores.
    crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if ranks > (os.cpu_count() or 1) else {}
    with subprocess.Popen(
        [str(word) for word in (*launcher, *command)],
        env=_ENVIRONMENT | crowded | (environment or {}),
        text=True,
        start_new_session=True,
        **streams | options,
    ) as process:
        try:
            yield process
        finally:
            # A launcher puts its ranks in other groups, and Open MPI's would outlive it.
            for descendant in descendants(process.pid) if process.poll() is None else ():
                with suppress(ProcessLookupError):
                    os.kill(descendant, signal.SIGKILL)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def execute(
    *command: Any, status: int = 0, time_out: float | None = 300, **options: Any
) -> subprocess.CompletedProcess[str]:
    with started(*command, **options) as process:
        output, errors = process.communicate(timeout=time_out)
    if process.returncode != status:
        raise RuntimeError(f"exit status {process.returncode}, not {status}:\n{output}\n{errors}")
    return subprocess.CompletedProcess(command, status, output, errors)


class _Ranks:
    """One launch, whose ranks sleep on a socket each until they are given a job."""

    def __init__(self, count: int, environment: dict[str, str]):
        self._count = count
        self._connections: list[Connection] = []
        self._cleanup = cleanup = ExitStack()
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        self._log = folder / "log"
        self._door = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        self._door.bind(str(folder / "door"))
        self._door.listen(count)
        log = cleanup.enter_context(self._log.open("w"))
        launch = started(
            sys.executable, "-m", "mpi4py", "-m", __name__, folder / "door", ranks=count,
            environment=environment | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdout=log, stderr=log,
        )  # fmt: skip
        self._process = cleanup.enter_context(launch)

    def run(self, function: Callable[[Any], Any], inputs: list[Any], time_out: float | None) -> Any:
        deadline = time.monotonic() + (time_out or math.inf)

        def wait_for(source: Any) -> None:
            while not wait([source], 0.1):
                if self._process.poll() is not None:
                    raise EOFError
                if time.monotonic() > deadline:
                    raise subprocess.TimeoutExpired(self._process.args, time_out)

        logged_before, answers = self._log.stat().st_size, {}
        try:
            while len(self._connections) < self._count:
                wait_for(self._door)
                connection = Connection(self._door.accept()[0].detach())
                self._connections.append(self._cleanup.enter_context(connection))
            for connection in self._connections:
                connection.send((os.getcwd(), sys.path))
                connection.send((function, inputs))
            for connection in self._connections:
                wait_for(connection)
                rank, answers[rank] = connection.recv()
        except (EOFError, ConnectionError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(10)
            log = self._log.read_bytes()[logged_before:].decode(errors="replace")
            raise RuntimeError(f"exit status {self._process.poll()}, not 0:\n{log}") from None
        return answers[0]

    def close(self) -> None:
        """Let the ranks end by themselves if they will, so that MPI leaves nothing behind."""
        for connection in self._connections:
            connection.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        self._cleanup.close()


_kept: dict[int, _Ranks] | None = None
_first_jobs: list[Callable[[], object]] = []


@contextmanager
def launches_kept(*first_jobs: Callable[[], object]) -> Iterator[None]:
    """In this block on_ranks() reuses its small launches, which saves a second or two each time.

    A function that they run must then put back whatever it changes in its process. The ranks of
    each new launch begin with `first_jobs`, unless it is to be fresh.
    """
    global _kept
    _kept = kept = {}
    _first_jobs[:] = first_jobs
    try:
        yield
    finally:
        _kept = None
        _first_jobs.clear()
        for launch in kept.values():
            launch.close()


def on_ranks(
    ranks: int,
    function: Callable[[Any], Any],
    inputs: Iterable[Any],
    time_out: float | None = 300,
    *,
    fresh: bool = False,
    environment: dict[str, str] | None = None,
) -> list[Any]:
    """The first rank's function(input) for each input. `fresh` asks for processes of their own."""
    keep = _kept is not None and not (fresh or environment) and ranks <= _MOST_RANKS_KEPT
    is_new = not (keep and ranks in _kept)
    launch = _Ranks(ranks, environment or {}) if is_new else _kept.pop(ranks)
    with ExitStack() as cleanup:
        cleanup.callback(launch.close)
        if is_new and _first_jobs and not fresh:
            launch.run(operator.call, _first_jobs, time_out)
        answers = launch.run(function, list(inputs), time_out)
        if keep:
            _kept[ranks] = launch
            cleanup.pop_all()
    return answers


def _serve(door: str) -> None:
    from mpi4py import MPI

    rank = MPI.COMM_WORLD.rank
    with Client(door) as connection:
        while True:
            try:
                folder, sys.path[:] = connection.recv()
            except EOFError:
                return
            os.chdir(folder)
            function, inputs = connection.recv()
            answers = [function(each) for each in inputs]
            connection.send((rank, None if rank else answers))


if __name__ == "__main__":
    _serve(sys.argv.pop())
