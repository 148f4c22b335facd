"""Installs into a clean environment, with no PETSc, MPI or compiler."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from support import solve

from benchmarks.processes import ROOT, execute
from hoc_petsc.problem.statement import example_names


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """Runs a program of a new environment, with only that and git on its PATH."""
    folder = tmp_path_factory.mktemp("clean")
    execute(sys.executable, "-m", "venv", folder / "venv")
    programs = folder / "venv" / "bin"
    (programs / "git").symlink_to(shutil.which("git"))

    def call(program, *arguments, **options):
        environment = {"PATH": str(programs)} | options.pop("environment", {})
        return execute(
            programs / program, *arguments, environment=environment, time_out=900, **options
        )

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


@pytest.mark.parametrize("way", ["folder", "wheel", "git"])
def test_each_way_of_installing_runs_every_example(way, clean, source):
    if way == "wheel":
        execute(sys.executable, "-m", "build", "--outdir", "built", source)
    target = {
        "folder": source,
        "wheel": next(Path().glob("built/*.whl"), None),
        "git": f"git+{source.as_uri()}",
    }
    clean("pip", "uninstall", "--yes", "hoc-petsc")
    clean("pip", "install", "--only-binary", ":all:", "--no-binary", "hoc-petsc", target[way])
    shutil.rmtree(source)
    assert "scipy, on 1 rank" in clean("hoc-petsc", "doctor").stdout
    for name in example_names():
        end = 1.02 if name == "burgers-ramp" else 0.02
        summary = json.loads(
            clean("hoc-petsc", "run", name, "--cells", 16, "--end", end, "--json").stdout
        )
        expected = solve(name, cells=16, end=end).summary
        assert (summary["engine"], expected["engine"]) == ("scipy", "petsc")
        for field, values in expected["fields"].items():
            for key in "min", "max", "mass":
                assert summary["fields"][field][key] == pytest.approx(values[key], abs=1e-13)
    refused = clean("hoc-petsc", "run", "vortex", environment={"PMI_SIZE": "2"}, status=2)
    assert "needs PETSc" in refused.stderr and "setup.sh" in refused.stderr
