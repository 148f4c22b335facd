"""A run writes over no other run's files, and over none of its own inputs."""

import errno
import fcntl
import os
import signal
import time
from contextlib import closing
from pathlib import Path

import pytest
import xarray
from file_support import cli, cli_refusal, frames_in, wait_until
from support import solve

from benchmarks.processes import started
from hoc_petsc import InputError, RunError
from hoc_petsc.output import claims
from hoc_petsc.output.claims import Claim

SMALL = {"x": (0, 1), "cells": 8, "initial": 0, "end": 1, "step": 0.25}
PROBLEM = """\
domain = { like = "grid.nc", cells = 8 }
boundary.x = "wall"
equation = { initial = { file = "start.nc" }, source = { file = "day-*.nc" } }
time = { end = 1, step = 0.5 }
"""
INPUTS = "p.toml", "grid.nc", "start.nc", "day-1.nc"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.fixture(params=["local flock", "no flock"])
def another_machine(request, monkeypatch):
    """Each claim comes from a machine of its own, and sees no other's flock()."""

    def flock(*_):
        if request.param == "no flock":
            raise OSError(errno.ENOSYS, "as on Lustre")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(claims, "_machine", lambda: str(time.monotonic_ns()))
    monkeypatch.setattr(claims, "_SECONDS_A_TOUCH", 0.02)


@pytest.mark.slow
def test_a_second_run_is_refused_until_the_first_is_killed():
    Path("link.nc").symlink_to("u.nc")
    first = "hoc-petsc run gaussian-1d --end 1e6 --output u.nc --checkpoint c.nc"
    second = "run gaussian-1d --end 0.01 --overwrite"
    with started(*first.split()) as process:
        wait_until(lambda: frames_in("u.nc"), process)
        process.send_signal(signal.SIGSTOP)  # Suspended is not dead.
        for ranks, paths in enumerate(["--output link.nc", "--output v.nc --checkpoint c.nc"], 1):
            assert f"another run (process {process.pid} " in cli_refusal(f"{second} {paths}", ranks)
        assert "another run" in cli_refusal("run gaussian-1d --output u.nc")
    began = time.monotonic()
    Claim(Path("u.nc")).close()
    assert time.monotonic() - began < claims._SILENT_SECONDS
    cli(f"{second} --output u.nc --checkpoint c.nc")
    assert sorted(os.listdir()) == ["c.nc", "link.nc", "u.nc"]


def test_a_living_run_on_another_machine_keeps_its_file(another_machine):
    with closing(Claim(Path("u.nc"))), pytest.raises(InputError, match="another run"):
        solve(**SMALL, options={"output": "u.nc", "overwrite": True})
    assert not os.listdir()


@pytest.mark.parametrize("cut_short", [False, True])
def test_a_dead_run_on_another_machine_does_not(another_machine, monkeypatch, cut_short):
    with closing(Claim(Path("u.nc"))):
        left = Path(".u.nc.lock").read_bytes()
    Path(".u.nc.lock").write_bytes(b"" if cut_short else left)
    monkeypatch.setattr(claims, "_SILENT_SECONDS", 0.1)
    solve(**SMALL, options={"output": "u.nc"})
    assert os.listdir() == ["u.nc"]


def test_a_run_that_was_taken_for_dead_writes_no_more():
    def source(t):
        if t > 0.5 and frames_in("u.nc"):
            Path(".u.nc.lock").write_text("another's")
            Path("u.nc").write_text("another's")
        return 0

    with pytest.raises(RunError, match="lost its lock"):
        solve(**SMALL, source=source, options={"output": "u.nc"})
    assert set(contents().values()) == {b"another's"}


def test_runs_that_stop_at_once_name_their_checkpoints_apart():
    def source(t):
        if t > 0.5 and frames_in("u.nc"):
            signal.raise_signal(signal.SIGTERM)
        return 0

    with closing(Claim(Path("u-checkpoint.nc"))), pytest.raises(RunError, match="checkpoint-2.nc"):
        solve(**SMALL | {"end": 100}, source=source, options={"output": "u.nc"})


@pytest.fixture
def problem():
    Path("p.toml").write_text(PROBLEM)
    for name in "grid.nc", "start.nc":
        xarray.DataArray([1.0, 2.0], {"x": [0.0, 1.0]}, name="u").to_netcdf(name)
    for day in 0, 1:
        rate = xarray.DataArray([[0.0, 1.0]], {"time": [day], "x": [0.0, 1.0]}, name="rate")
        rate.to_netcdf(f"day-{day}.nc")


@pytest.mark.parametrize("flag", ["--output", "--checkpoint", "--plot"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_no_input_is_replaced(problem, flag, link):
    for name in INPUTS:
        if link:
            link(name, f"{name}.png")
        before = contents()
        message = cli_refusal(f"run p.toml --overwrite {flag} {name}{'.png' * bool(link)}")
        assert "cannot be both" in message and name in message and contents() == before


def test_nor_from_python(problem):
    Path("q.toml").write_text(PROBLEM + "output.path = 'q.toml'")
    cases = {
        "q.toml": {"example": "q.toml"},
        "start.nc": SMALL | {"initial": xarray.load_dataarray("start.nc")},
    }
    for name, settings in cases.items():
        options = {"output": None if name == "q.toml" else name, "overwrite": True}
        with pytest.raises(InputError, match="cannot be both the result and the"):
            solve(**settings, options=options)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_picture_replaces_a_result_or_a_checkpoint(problem, link):
    cli("run p.toml --output r.png --checkpoint c.nc")
    link("c.nc", "c.png")
    link("p.toml", "p.png")
    before = contents()
    for command in (
        "run p.toml --output new.png --plot new.png",
        "run p.toml --checkpoint new.png --plot ./new.png",
        "run p.toml --restart c.nc --plot c.png",
        "run p.toml --output c.png --checkpoint c.nc --overwrite",
        "run p.toml --plot r.png --overwrite",
        "convergence p.toml --cells 8,16,32 --plot p.png",
        "plot r.png",
        "plot c.nc",
        "plot c.nc --output p.png",
    ):
        message = cli_refusal(command)
        assert "cannot be both" in message or "must not replace" in message
    assert contents() == before
    cli("plot c.nc --output old.png")
    link("old.png", "again.png")
    cli("plot c.nc --output again.png")
