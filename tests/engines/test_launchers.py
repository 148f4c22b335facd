"""Runs under Slurm and mpiexec, as the manual's page on clusters describes them."""

import os
import pty
import re
import select
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from slurm import StandIn, one_machine_slurm, wait_until
from support import command, refusal

from benchmarks.processes import ROOT, started
from hoc_petsc.engines.launcher import launched_size

PROBLEM = """\
domain = {{ x = [0, 1], y = [0, 1], cells = 48 }}
time = {{ end = {end}, step = 0.002 }}
output = {{ times = [0, 0.01, {end}] }}
[equation]
velocity = [1, 0.5]
diffusivity = 1e-5
bounds = [-1, 3]
initial = "1 + sin(2*pi*x)"
"""
SLOW = """\
import functools, pathlib, time, hoc_petsc

@functools.cache
def outlast_open_mpi():
    pathlib.Path("asleep").touch()
    time.sleep(2.5)

def source(x, t):
    if pathlib.Path("big.nc").exists() and 0 < t < 1:
        outlast_open_mpi()
    return 0 * x

hoc_petsc.run(hoc_petsc.load("big.toml", source=source), output="big.nc", checkpoint="state.nc")
"""
STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    (folder / "module").write_text("#!/bin/sh\n")
    (folder / "module").chmod(0o755)
    return folder


def path_with(programs):
    return {"PATH": f"{programs}:{os.environ['PATH']}:/usr/sbin"}


@pytest.fixture(scope="module")
def slurm(programs):
    # pytest's own folders are too deep for the name of a socket.
    with (
        tempfile.TemporaryDirectory() as folder,
        one_machine_slurm(Path(folder), path_with(programs)) as scheduler,
    ):
        yield scheduler


@pytest.fixture
def stand_in(programs):
    yield StandIn(programs, path_with(programs))
    (programs / "srun").unlink()


def has_begun():
    """The result has its second frame, so steps have been taken."""
    return Path("big.nc").exists() and len(frame_times("big.nc")) == 2


def frame_times(path):
    with xarray.open_dataset(path) as result:
        return result.time.values.tolist()


def times_of_the_wave(path):
    """Of a file whose last frame must be the exact solution, within the scheme's error of phase."""
    with xarray.open_dataset(path) as result:
        time = float(result.time[-1])
        wave = 1 + np.exp(-4e-5 * np.pi**2 * time) * np.sin(2 * np.pi * (result.x - time))
        assert time > 0 and abs(result.u[-1] - wave).max() < 2e-5 * time
        return result.time.values.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["stand_in", pytest.param("slurm", marks=pytest.mark.slurm)])
def test_the_manuals_job_stops_in_time_and_goes_on_when_resubmitted(kind, request):
    scheduler = request.getfixturevalue(kind)
    page = (ROOT / "docs" / "tasks" / "clusters.md").read_text()
    Path("job.sh").write_text(re.search(r"^```bash\n(#!.*?)^```", page, re.M | re.S)[1])
    Path("hoc-petsc").mkdir()
    Path("hoc-petsc/.venv").symlink_to(sys.prefix)
    Path("big.toml").write_text(PROBLEM.format(end=1e5))
    with scheduler.job("job.sh", 2):
        wait_until(has_begun)
        scheduler.near_the_time_limit()
        assert scheduler.exit_status() == 1
    log = Path("job.log").read_text()
    assert log.count("stopped by SIGUSR1") == 1, log
    end = round(times_of_the_wave("state.nc")[0] + 0.1, 1)
    Path("big.toml").write_text(PROBLEM.format(end=end))
    with scheduler.job("job.sh", 3):
        assert scheduler.exit_status() == 0, Path("job.log").read_text()
    assert times_of_the_wave("big.nc") == [0, 0.01, end]


@pytest.fixture
def slow_to_stop():
    """The command of a run that is still in its first step when it is told to stop."""
    Path("big.toml").write_text(PROBLEM.format(end=1e5))
    Path("slow.py").write_text(SLOW)
    return sys.executable, "slow.py"


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM", "SIGINT"])
def test_a_signal_to_the_launcher_leaves_time_for_a_checkpoint(name, slow_to_stop):
    patience = {} if name == "SIGUSR1" else {"OMPI_MCA_odls_base_sigkill_timeout": "5"}
    with started(*slow_to_stop, ranks=2, environment=patience) as launcher:
        wait_until(Path("asleep").exists)
        launcher.send_signal(signal.Signals[name])
        launcher.communicate(timeout=60)
    assert len(times_of_the_wave("state.nc")) == 1


@pytest.mark.slurm
@pytest.mark.parametrize("flags", [[], ["--signal=USR1"]], ids=["SIGTERM", "SIGUSR1"])
def test_scancel_leaves_time_for_a_checkpoint(flags, slurm, slow_to_stop):
    Path("job.sh").write_text(f"#!/bin/sh\nsrun {' '.join(slow_to_stop)}\n")
    with slurm.job("job.sh", 2) as job:
        wait_until(Path("asleep").exists)
        slurm.call("scancel", *flags, job)
        slurm.exit_status()
    assert len(times_of_the_wave("state.nc")) == 1


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({}, 4),
        ({"SLURM_PTY_PORT": "9"}, 1),
        ({"SLURM_PTY_PORT": "9", "SLURM_TASK_PID": "self"}, 4),
        ({"SLURM_PTY_PORT": "9", "SLURM_PROCID": "2"}, 4),
        ({"SLURM_PTY_PORT": "9", "OMPI_COMM_WORLD_SIZE": "3"}, 3),
    ],
)
def test_a_steps_tasks_count_unless_they_are_an_interactive_shells(variables, size, monkeypatch):
    for name, value in (STEP | variables).items():
        monkeypatch.setenv(name, value.replace("self", str(os.getpid())))
    assert launched_size() == size


def test_the_serial_engine_runs_in_such_a_shell_but_not_as_a_task():
    run = "run", "gaussian-1d", "--end", 1e-3, "--engine", "scipy"
    command(*run, environment=STEP | {"SLURM_PTY_PORT": "9"})
    assert "4 ranks were started" in refusal(*run, environment=STEP)


@pytest.mark.slurm
@pytest.mark.parametrize("plugin", ["none", "pmi2", "pmix"])
def test_runs_in_an_interactive_shell(slurm, plugin):
    lines = [
        "hoc-petsc doctor > alone 2>&1",
        "hoc-petsc run gaussian-1d --end 0.001 --engine scipy --json > embedded",
        "mpiexec -n 2 hoc-petsc doctor > launched 2>&1 < /dev/null",
        "srun --overlap --mpi=pmix -n 3 hoc-petsc doctor > nested 2>&1 < /dev/null",
    ]
    screen, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    shell = "srun", "-n", 4, f"--mpi={plugin}", "--pty", "bash", "--norc"
    with started(*shell, environment=slurm.environment, **streams) as process:
        os.close(terminal)
        assert select.select([screen], [], [], 60)[0]
        os.write(screen, ("; ".join(lines) + "; exit\n").encode())
        process.wait(120)
    os.close(screen)
    for name, ranks in ("alone", 1), ("launched", 2), ("nested", 3):
        report = Path(name).read_text()
        assert f"petsc, on {ranks} rank" in report and "passed" in report, report
    assert '"ranks": 1' in Path("embedded").read_text()
