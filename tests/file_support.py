"""What the tests of commands and files share, and the functions that they run on every rank."""

import contextlib
import io
import json
import os
import resource
import signal
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray
from PIL import Image
from support import make_problem, outcome, solve

from benchmarks.processes import on_ranks
from hoc_petsc import InputError, RunError
from hoc_petsc.cli import console, dispatch, main
from hoc_petsc.engines.selection import start_team
from hoc_petsc.engines.shared_file import SharedFile
from hoc_petsc.output.result_file import ResultFile
from hoc_petsc.simulation.running import simulation_of


def each(ranks, function, inputs):
    """As on_ranks(), but one rank is this process."""
    return on_ranks(ranks, function, inputs) if ranks > 1 else list(map(function, inputs))


def from_every_rank(value):
    return start_team("petsc")[1].combine([value], list.__add__)


def _command(arguments):
    printed, errors = io.StringIO(), io.StringIO()

    def print_json(value):
        console.say(json.dumps(value, allow_nan=False))

    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(errors),
        mock.patch.object(console, "reserve_for_json", lambda: print_json),
        mock.patch.object(dispatch, "time"),
    ):
        status = main(arguments.split())
    statuses, *texts = zip(
        *from_every_rank((status, printed.getvalue(), errors.getvalue())), strict=True
    )
    return set(statuses), *map("".join, texts)


def cli(arguments, ranks=1, status=0, runner=_command):
    """What a command prints on all its ranks, as output and as errors, with no new launch."""
    ((statuses, printed, errors),) = each(ranks, runner, [arguments])
    assert statuses == {status}, errors
    return printed, errors


def cli_refusal(arguments, ranks=1, status=2, **options):
    """The one message with which a command fails on every rank."""
    errors = cli(arguments, ranks, status, **options)[1]
    messages = [line for line in errors.splitlines() if line.startswith("error: ")]
    assert len(messages) == 1 and "Traceback" not in errors, errors
    return messages[0]


def failure(settings):
    """The error of a run, which must be the same on every rank."""
    with pytest.raises((InputError, RunError)) as caught:
        solve(**settings)
    assert set(from_every_rank(str(caught.value))) == {str(caught.value)}
    return str(caught.value)


def frames_in(path):
    try:
        with Path(path).open("rb") as file:
            return int.from_bytes(file.read(8)[4:])
    except FileNotFoundError:
        return 0


def signalled_command(name, arguments):
    """The last rank alone gets a signal, once u.nc has some frames."""

    def signal_soon():
        while frames_in("u.nc") < 7:
            if ended.wait(0.005):
                return
        os.kill(os.getpid(), getattr(signal, name))

    team, ended = start_team("petsc")[1], threading.Event()
    if team.rank == team.size - 1:
        threading.Thread(target=signal_soon).start()
    try:
        return _command(arguments)
    finally:
        ended.set()


def spoiling_command(path, arguments):
    """A file is emptied just after the run has checked its input."""
    begin = ResultFile.begin

    def spoil(result):
        begin(result)
        Path(path).write_bytes(b"")

    with mock.patch.object(ResultFile, "begin", spoil):
        return _command(arguments)


def command_on_a_small_disk(arguments):
    """A limit on file size stands in for the disk. MPI's own files need some megabytes of it."""
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (52_000_000, limits[1]))
    try:
        return _command(arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def outcome_in_own_folder(settings):
    """As on machines that share no disk."""
    folder = Path(f"rank-{start_team('petsc')[1].rank}")
    folder.mkdir(exist_ok=True)
    with contextlib.chdir(folder):
        return outcome(settings)


def bytes_written(settings):
    """By each rank's system calls, during a run."""

    def so_far():
        return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])

    before = so_far()
    solve(**settings)
    return from_every_rank(so_far() - before)


def write_last_columns(case):
    """Each of two ranks writes its number, from 1, at the end of the last two rows of a square."""
    (cells, offset), team = case, start_team("petsc")[1]
    shared = SharedFile(team, (cells, cells), (cells - 2, cells - 2 + team.rank))
    shared.write(Path("u.nc").resolve(), [(offset, np.full((2, 1), team.rank + 1, ">f8"))])


def traffic_of_steps(settings):
    model = make_problem(**settings)._model
    with simulation_of(model, matrix_free=True) as simulation:
        simulation.take_steps(model.end, 1)
        before = simulation.engine.traffic()
        simulation.take_steps(model.end, 3)
        return simulation.engine.traffic() - before


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def colours_in(picture):
    with Image.open(picture) as image:
        return len(image.convert("RGB").getcolors(2**24))


def assert_same_files(found, expected, tolerance=1e-12):
    with xarray.open_dataset(found) as first, xarray.open_dataset(expected) as second:
        assert first.time.values.tolist() == second.time.values.tolist()
        for name in second.data_vars:
            if "time" in second[name].dims:
                np.testing.assert_allclose(first[name], second[name], rtol=0, atol=tolerance)


def assert_same_ledger(found, expected, tolerance=1e-12):
    assert (found["steps"], found["scheme"]) == (expected["steps"], expected["scheme"])
    for name, field in expected["fields"].items():
        other = found["fields"][name]
        assert list(other) == list(field) and list(other["probes"]) == list(field["probes"])
        for key in set(field) - {"probes"}:
            assert other[key] == pytest.approx(field[key], abs=tolerance), key
        for probe, values in field["probes"].items():
            assert other["probes"][probe] == pytest.approx(values, abs=tolerance), probe
