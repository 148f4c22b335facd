"""Installs into a clean environment, with no PETSc, MPI or compiler."""

import functools
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import solve

import hoc_petsc
from benchmarks.processes import ROOT, execute
from hoc_petsc.problem.statement import example_names

# The installed command line, once for each argument. Forking spares each run the imports.
COMMANDS = """\
import os, sys
import hoc_petsc.simulation.loop
from hoc_petsc.cli import main
from hoc_petsc.kernels.compiler import compile_kernels

assert hoc_petsc.__file__.startswith(sys.prefix)
compile_kernels()
for line in sys.argv[1:]:
    if not os.fork():
        os._exit(main(line.split()))
    assert os.wait()[1] == 0, line
"""


def package_files(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path for path in files if "__pycache__" not in path.parts}


def end_of(example):
    """A short way into the run, whatever its units."""
    model = hoc_petsc.load(example)._model
    return model.start + 0.02 * min(model.end - model.start, 1e4)


def grid_of(example):
    return {} if hoc_petsc.load(example)._model.grid.is_curved else {"cells": 16}


@functools.cache
def on_petsc(example):
    return solve(example, **grid_of(example), end=end_of(example)).summary


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """Runs a program of a new environment, with only that and git on its PATH."""
    folder = tmp_path_factory.mktemp("clean")
    execute(sys.executable, "-m", "venv", folder / "venv")
    programs = folder / "venv" / "bin"
    (programs / "git").symlink_to(shutil.which("git"))

    def call(program, *arguments, **options):
        environment = {"PATH": str(programs), "PYTHONPATH": "", "NUMBA_CACHE_DIR": str(folder)}
        environment |= options.pop("environment", {})
        return execute(
            programs / program, *arguments, environment=environment, time_out=900, **options
        )

    call.folder = folder
    return call


@pytest.fixture
def source(tmp_path):
    """A repository with a copy of the package, so that builds leave nothing in the checkout."""
    folder = tmp_path / "source"
    shutil.copytree(
        ROOT / "hoc_petsc", folder / "hoc_petsc", ignore=shutil.ignore_patterns("__py*")
    )
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, folder)
    identity = "-c user.name=test -c user.email= -c commit.gpgsign=false"
    for arguments in "init", "add .", f"{identity} commit -m source":
        execute("git", *arguments.split(), cwd=folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("way", ["folder", "wheel", "git"])
def test_each_way_installs_the_very_files(way, clean, source):
    if way == "wheel":
        execute(sys.executable, "-m", "build", "--outdir", "built", source)
    target = {
        "folder": source,
        "wheel": next(Path().glob("built/*.whl"), None),
        "git": f"git+{source.as_uri()}",
    }
    clean("pip", "uninstall", "--yes", "hoc-petsc")
    only_wheels = "--only-binary", ":all:", "--no-binary", "hoc-petsc"
    clean("pip", "install", "--no-compile", *only_wheels, target[way])
    installed = package_files(next(clean.folder.glob("venv/lib/*/site-packages/hoc_petsc")))
    assert installed.keys() == package_files(source / "hoc_petsc").keys()
    for name, path in installed.items():
        assert path.read_bytes() == (source / "hoc_petsc" / name).read_bytes()
        os.utime(path, (1e9, 1e9))  # The same code, so let Numba keep what it has compiled.
    shutil.rmtree(source)
    assert "scipy, on 1 rank" in clean("hoc-petsc", "doctor").stdout


@pytest.mark.slow
def test_they_run_every_example(clean, source):
    if not list(clean.folder.glob("venv/bin/hoc-petsc")):  # This test was chosen alone.
        clean("pip", "install", source)
    shutil.rmtree(source)
    names = [name for name in example_names() if name != "pump-and-treat"]
    assert "hoc-petsc[modflow]" in clean("hoc-petsc", "run", "pump-and-treat", status=2).stderr
    assert "pump-and-treat" in clean("hoc-petsc", "examples").stdout
    lines = [
        f"run {name} {'--cells 16' if grid_of(name) else ''} --end {end_of(name)} --json"
        for name in names
    ]
    summaries = map(json.loads, clean("python", "-c", COMMANDS, *lines).stdout.splitlines())
    for name, summary in zip(names, summaries, strict=True):
        expected = on_petsc(name)
        assert (summary["engine"], expected["engine"]) == ("scipy", "petsc")
        for field, values in expected["fields"].items():
            for key in "min", "max", "mass":
                found = summary["fields"][field][key]
                assert found == pytest.approx(values[key], abs=1e-13), (name, key)
    refused = clean("hoc-petsc", "run", "vortex", environment={"PMI_SIZE": "2"}, status=2)
    assert "needs PETSc" in refused.stderr and "setup.sh" in refused.stderr
