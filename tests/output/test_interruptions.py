import os
import shutil
import signal
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray
from file_support import (
    assert_same_files,
    assert_same_ledger,
    cli,
    cli_refusal,
    each,
    frames_in,
    signalled_command,
    spoiling_command,
    wait_until,
)
from support import make_problem, outcome, solve

from benchmarks.processes import started
from hoc_petsc import RunError
from hoc_petsc.simulation import watchdog
from hoc_petsc.simulation.signals import StopRequests

LONG = """\
domain = { x = [0, 1], y = [0, 1], cells = 48 }
equation = { velocity = ["1 + y", 0], diffusivity = 1e-3, initial = "abs(x - 0.5) < 0.2" }
boundary = { x_lower = { dirichlet = "sin(9*t)**2" }, x_upper = "outflow", y = "wall" }
time = { end = 1000, step = 0.01 }
method.scheme = "split"
output = { path = "u.nc", every = 0.05, probes.p = [0.3, 0.49] }
"""


def has_frames():
    return frames_in("u.nc") > 6


def ranks_of(process):
    """The processes below a launcher that start no others."""
    children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    return [rank for child in children for rank in ranks_of(int(child))] or [process]


def assert_resumes(checkpoint, ranks):
    with xarray.open_dataset("u.nc") as result:
        job = {"example": "long.toml", "end": f"{float(result.time[-1]) + 0.2:.2f}"}
    ((resumed, _),) = each(ranks, outcome, [job | {"options": {"restart": checkpoint}}])
    assert_same_ledger(resumed, solve(**job, options={"output": "whole.nc"}).summary)
    assert_same_files("u.nc", "whole.nc")


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT"])
def test_a_signal_to_one_rank_writes_a_checkpoint_and_stops(name, ranks):
    Path("long.toml").write_text(LONG)
    message = cli_refusal("run long.toml", ranks, 1, runner=partial(signalled_command, name))
    assert f"stopped by {name}" in message and "--restart u-checkpoint.nc" in message
    assert_resumes("u-checkpoint.nc", 3 - ranks)


@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", 1), ("SIGINT", 2)])
def test_a_signal_to_the_command_does_so_too(name, ranks):
    Path("long.toml").write_text(LONG)
    with started("hoc-petsc", "run", "long.toml", ranks=ranks) as process:
        wait_until(has_frames, process)
        os.kill(process.pid, getattr(signal, name))
        errors = process.communicate(timeout=60)[1]
    # Open MPI passes Ctrl-C on as SIGTERM, and a launcher has an exit status of its own.
    assert errors.count("stopped by SIG") == 1 and "--restart u-checkpoint.nc" in errors
    assert ranks > 1 or (process.returncode == 1 and name in errors)
    assert_resumes("u-checkpoint.nc", 3 - ranks)


def test_the_signal_before_a_kill_makes_the_ranks_meet_often_but_stops_nothing():
    with StopRequests() as stop:
        usual = stop.seconds_between_meetings
        signal.raise_signal(signal.SIGCONT)
        assert stop.seconds_between_meetings <= usual / 10 and not stop.received


def assert_nothing_is_lost():
    with xarray.open_dataset("u.nc") as result:
        solve("long.toml", end=float(result.time[-1]), options={"output": "so-far.nc"})
    assert_same_files("u.nc", "so-far.nc")
    assert_resumes("state.nc", 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_kill_at_any_moment_loses_no_frame_or_checkpoint(seed):
    """With a checkpoint at every step, most moments are in the middle of a write."""
    Path("long.toml").write_text(LONG)
    options = "--checkpoint", "state.nc", "--checkpoint-every", 1
    with started("hoc-petsc", "run", "long.toml", *options, ranks=2 - seed % 2) as process:
        wait_until(has_frames, process)
        time.sleep(np.random.default_rng(seed).uniform(0, 0.2))
        for rank in ranks_of(process.pid):
            os.kill(rank, signal.SIGKILL)
        process.communicate(timeout=60)
    assert_nothing_is_lost()


def test_a_kill_after_any_page_that_is_written_loses_nothing(monkeypatch):
    """The files as they are at each moment of a restart in place, with a long header."""
    Path("long.toml").write_text(LONG.replace("48", "8"))
    options = {"checkpoint": "state.nc", "checkpoint_every": 5}
    solve("long.toml", end=0.2, options={"output": "whole.nc"})
    solve("long.toml", end=0.1, options=options)
    moments, pwrite = {}, os.pwrite

    def write_a_page(descriptor, content, offset):
        written = pwrite(descriptor, content[: 4096 - offset % 4096], offset)
        moments[Path("u.nc").read_bytes(), Path("state.nc").read_bytes()] = None
        return written

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", write_a_page)
        solve("long.toml", end=0.15, title="long " * 900, options=options | {"restart": "state.nc"})
    assert len(moments) > 25
    with xarray.open_dataset("whole.nc") as whole:
        frames = whole.u.values
    for result, checkpoint in moments:
        Path("u.nc").write_bytes(result)
        Path("state.nc").write_bytes(checkpoint)
        with xarray.open_dataset("u.nc") as found:
            assert len(found.time) >= 3
            np.testing.assert_allclose(found.u, frames[: len(found.time)], rtol=0, atol=1e-12)
        solve("long.toml", end=0.2, options={"restart": "state.nc"})
        assert_same_files("u.nc", "whole.nc")


def disk_events(monkeypatch):
    """The syncs and renames from now on, with the names of their files."""
    events, fsync, rename = [], os.fsync, os.replace

    def sync(descriptor):
        names = [p.name for p in Path().iterdir() if p.stat().st_ino == os.fstat(descriptor).st_ino]
        events.extend(f"sync {name}" for name in names)
        fsync(descriptor)

    def replace(old, new):
        events.append(f"rename {Path(new).name}")
        rename(old, new)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(os, "replace", replace)
    return events


def test_frames_reach_the_disk_before_the_checkpoint_that_counts_on_them(monkeypatch):
    Path("long.toml").write_text(LONG)
    events = disk_events(monkeypatch)
    solve("long.toml", end=0.2, options={"checkpoint": "c.nc", "checkpoint_every": 12})
    assert events[2:] == ["sync u.nc", "sync c.nc.partial", "rename c.nc"] * 2


def test_a_run_that_may_soon_be_killed_renames_its_checkpoint_before_it_waits(monkeypatch):
    def source(t):
        if t > 0.5 and Path("c.nc").exists():
            signal.raise_signal(signal.SIGTERM)
        return 0

    events = disk_events(monkeypatch)
    with pytest.raises(RunError, match="stopped by SIGTERM"):
        solve(
            x=(0, 1), cells=8, initial=0, source=source, end=9, step=0.1,
            options={"checkpoint": "c.nc", "checkpoint_every": 4},
        )  # fmt: skip
    assert events[-2:] == ["rename c.nc", "sync c.nc"] and os.listdir() == ["c.nc"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_data_that_fail_on_the_way_leave_a_sound_checkpoint(ranks):
    for day in range(16):  # More than are kept in memory.
        rate = xarray.DataArray([[day, 2.0 * day]], {"time": [day], "x": [0, 1]}, name="rate")
        rate.to_netcdf(f"day-{day}.nc")
    Path("long.toml").write_text(
        "domain = { x = [0, 1], cells = 16 }\nboundary.x = 'wall'\n"
        "time = { end = 15, step = 0.125 }\n"
        "equation = { initial = 0, source = { file = 'day-*.nc', variable = 'rate' } }\n"
        "output = { path = 'u.nc', every = 0.5 }"
    )
    shutil.copy("day-13.nc", "sound.nc")
    message = cli_refusal("run long.toml", ranks, 1, runner=partial(spoiling_command, "day-13.nc"))
    assert "day-13.nc" in message and "--restart u-checkpoint.nc" in message
    with xarray.open_dataset("u.nc") as result:
        assert result.time.values.tolist() == list(np.arange(25) / 2)
    shutil.copy("sound.nc", "day-13.nc")
    errors = cli("run long.toml --restart u-checkpoint.nc")[1]
    assert errors.count("data: ") == 1 and "warning" not in errors
    with xarray.open_dataset("u.nc") as result:
        assert len(result.time) == 31
        np.testing.assert_allclose(result.u, result.time**2 / 2 * (1 + result.x), atol=1e-12)


STUCK = """
import os, sys, time
from pathlib import Path
from petsc4py import PETSc
import hoc_petsc
from hoc_petsc.simulation import watchdog

watchdog._LEAST_SECONDS = 0.5
vector = PETSc.Vec().createMPI(2)

def source(t):
    if Path("u.nc").exists():
        Path(f"stuck-{PETSc.COMM_WORLD.rank}").write_text(str(os.getpid()))
        # This wait in PETSc keeps the interpreter's lock.
        time.sleep(1e3) if PETSc.COMM_WORLD.rank else vector.norm()
    return 0

problem = hoc_petsc.Problem(x=(0, 1), cells=32, initial=0, source=source, end=9, step=0.1)
hoc_petsc.run(problem, output="u.nc")
"""


def test_a_rank_that_is_stuck_in_a_collective_ends_on_sigterm():
    Path("stuck.py").write_text(STUCK)
    with started(sys.executable, "stuck.py", ranks=2) as process:
        wait_until(lambda: Path("stuck-0").exists() and Path("stuck-0").read_text(), process)
        os.kill(int(Path("stuck-0").read_text()), signal.SIGTERM)
        errors = process.communicate(timeout=30)[1]
    assert process.returncode and "was sent SIGTERM but is stuck" in errors


def test_a_run_whose_steps_are_slow_is_given_longer(monkeypatch):
    """If it were not, this process would end."""
    monkeypatch.setattr(watchdog, "_LEAST_SECONDS", 0.01)
    model = make_problem(x=(0, 1), cells=8, initial=0, end=1)._model
    with closing(watchdog.Watchdog(model)) as watching, StopRequests() as stop:
        watching.notice(None)
        time.sleep(0.5)
        watching.notice(None)
        signal.raise_signal(signal.SIGTERM)
        time.sleep(0.2)
    assert stop.received == signal.SIGTERM
