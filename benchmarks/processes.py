"""Starts programs and functions in processes of their own, alone or under mpiexec."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
# A copy from before MPI starts in this process.
_ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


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


def on_ranks(
    ranks: int, function: Callable[[Any], Any], inputs: Iterable[Any], time_out: float | None = 300
) -> list[Any]:
    """The first rank's function(input) for each input, all in one launch."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job")
        path.write_bytes(pickle.dumps((function, list(inputs))))
        execute(
            sys.executable, "-m", "mpi4py", "-m", __name__, path, ranks=ranks, time_out=time_out,
            environment={"PYTHONPATH": os.pathsep.join(sys.path)},
        )  # fmt: skip
        return pickle.loads(path.with_name("answers").read_bytes())


def _serve(path: Path) -> None:
    from mpi4py import MPI

    function, inputs = pickle.loads(path.read_bytes())
    answers = [function(each) for each in inputs]
    if MPI.COMM_WORLD.rank == 0:
        path.with_name("answers").write_bytes(pickle.dumps(answers))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
