"""The choices of scripts/setup.sh and demo.sh, with stand-ins for all that they would build."""

import functools
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from slurm import wait_until

from benchmarks.processes import ROOT, execute, started

STAND_INS = {
    "python3": f'exec "{sys.executable}" -S "{ROOT}/tests/pretend_python.py" "$0" "$@"',
    "cc": "cat >/dev/null",
    "make": "",
    "mpicc": '[ -z "$NO_HEADERS" ] || [ "$1" = -show ]',
    "mpiexec": 'shift 2; exec "$@"',
    "apt-get": "exit 1",
    "dpkg": "exit 1",
    "sudo": "exit 1",
    # As on macOS, where it reads standard input only if told to.
    "paste": f'[ $# = 2 ] && exec {shutil.which("paste")} "$@"',
}


class Clone:
    def __init__(self, folder):
        shutil.copytree(ROOT / "scripts", "scripts")
        for name in "pyproject.toml", "environment.yml":
            shutil.copy(ROOT / name, ".")
        Path("programs").mkdir()
        for name, text in STAND_INS.items():
            Path("programs", name).write_text(f"#!/bin/sh\n{text}\n")
            Path("programs", name).chmod(0o755)
        self._steps = folder / "steps"
        self._steps.touch()
        self.environment = {
            "PATH": f"{folder}/programs:/usr/bin:/bin",
            "STEPS": str(self._steps),
            "HOC_PETSC_CACHE": str(folder / "cache"),
            "NO_HEADERS": "yes",
        } | dict.fromkeys(("PYTHON", "MPICC", "PETSC_DIR", "PETSC_ARCH", "HOC_PETSC_VENV"), "")
        self.environment["PETSC_CONFIGURE_OPTIONS"] = ""

    def run(self, *command, status=0, **variables):
        self._steps.write_text("")
        return execute(*command, status=status, environment=self.environment | variables)

    def steps(self):
        """Those of the last run, in order, each with its arguments."""
        return dict(line.split(" | ") for line in self._steps.read_text().splitlines())

    def builds(self):
        return [name.split()[1] for name in self.steps() if name.startswith("build")]

    def conda(self, name):
        shutil.copy("programs/python3", f"programs/{name}")

    def site_petsc(self, minor):
        Path("site/include").mkdir(parents=True)
        Path("site/lib/petsc/conf").mkdir(parents=True)
        Path("site/lib/petsc/conf/petscvariables").write_text("CC = mpicc\n")
        Path("site/include/petscversion.h").write_text(
            f"#define PETSC_VERSION_MAJOR 3\n#define PETSC_VERSION_MINOR {minor}\n"
        )
        self.environment |= {"PETSC_DIR": str(Path("site").resolve()), "NO_HEADERS": ""}


@pytest.fixture
def clone(tmp_path):
    return Clone(tmp_path)


def test_the_demo_draws_before_it_builds_and_then_only_runs(clone, tmp_path):
    output = clone.run("scripts/demo.sh").stdout
    order = [name for name in clone.steps() if name.startswith(("run", "build"))]
    assert order == ["run embedded", "build petsc", "build petsc4py", "run on PETSc"]
    assert output.index(f"{tmp_path}/demo.png") < output.index("PETSc")
    clone.run("scripts/demo.sh", "--cells", 40)
    assert [*clone.steps()] == ["run on PETSc"] and clone.steps()["run on PETSc"].endswith(" 40")


def test_another_clone_builds_nothing(clone):
    clone.run("scripts/setup.sh")
    shutil.rmtree(".venv")
    clone.run("scripts/setup.sh")
    assert "install petsc4py" in clone.steps() and clone.builds() == []


@pytest.mark.parametrize(
    ("step", "name", "builds", "starts_afresh"),
    [
        ("venv", "SIGKILL", ["petsc", "petsc4py"], True),
        ("build petsc", "SIGINT", ["petsc", "petsc4py"], False),
        ("build petsc4py", "SIGKILL", ["petsc4py"], False),
        ("install petsc4py", "SIGINT", [], True),
        ("install .", "SIGKILL", [], True),
    ],
)
def test_an_interrupted_set_up_goes_on(step, name, builds, starts_afresh, clone):
    """What was built is kept, and an environment with half a package in it is not."""
    environment = clone.environment | {"STALL_AT": step, "HOC_PETSC_PROGRESS_SECONDS": "1"}
    # A shell's background job ignores Ctrl-C, and would hand that on.
    heeding = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with started("scripts/setup.sh", environment=environment, preexec_fn=heeding) as process:
        wait_until(lambda: step in clone.steps(), 60)
        if step == "build petsc":
            assert any("gone, 2 files compiled" in line for line in process.stderr)
        os.killpg(process.pid, signal.Signals[name])
        errors = process.communicate(timeout=30)[1]
    assert name == "SIGKILL" or "Run it again" in errors
    clone.run("scripts/setup.sh", "--check", status=1)
    clone.run("scripts/setup.sh")
    assert (clone.builds(), "venv" in clone.steps()) == (builds, starts_afresh)
    clone.run("scripts/setup.sh", "--check")


@pytest.mark.parametrize(
    ("minor", "tools", "numpy"),
    [
        (19, "setuptools<81 wheel cython<3", "numpy<2"),
        (20, "setuptools<81 wheel cython<3.1", "numpy<2"),
        (23, "setuptools<81 wheel cython<3.1", "numpy"),
        (26, "setuptools wheel cython", "numpy"),
    ],
)
def test_an_older_petsc_gets_the_tools_of_its_time(minor, tools, numpy, clone):
    clone.site_petsc(minor)
    clone.run("scripts/setup.sh")
    steps = clone.steps()
    assert clone.builds() == ["mpi4py", "petsc4py"]
    assert "--no-cache-dir" in steps["build mpi4py"] and "--no-binary" in steps["build mpi4py"]
    assert steps["install cython"].endswith(tools) and steps["install ."].endswith(numpy)
    assert steps["build petsc4py"].endswith(f"petsc4py==3.{minor}.*")


@pytest.mark.parametrize("name", ["conda", "mamba", "micromamba"])
def test_conda_spares_the_build_and_gives_a_launcher(name, clone):
    clone.conda(name)
    clone.run("scripts/demo.sh")
    assert clone.builds() == [] and "run on PETSc" in clone.steps()
    words = "--override-channels --channel conda-forge python=3.11 petsc=*=real_* petsc4py mpi4py"
    assert words in clone.steps()["conda"]
    assert Path(".venv/bin/python").samefile(".venv/conda/bin/python")
    launched = clone.run("bash", "-c", "source .venv/bin/activate; mpiexec -n 2 'a b'").stdout
    assert launched == "from conda: -n 2 a b\n"


@pytest.mark.parametrize("step", ["conda", "install ."])
def test_an_interrupted_set_up_goes_on_with_conda(step, clone):
    clone.conda("conda")
    with started("scripts/setup.sh", environment=clone.environment | {"STALL_AT": step}):
        wait_until(lambda: step in clone.steps(), 60)
    clone.run("scripts/setup.sh")
    assert clone.builds() == [] and ("conda" in clone.steps()) == (step == "conda")


@pytest.mark.parametrize(
    "variables",
    [{"FAIL_AT": "conda"}, {"NO_HEADERS": ""}, {"PETSC_CONFIGURE_OPTIONS": "--with-debugging"}],
)
def test_petsc_is_built_if_conda_fails_or_the_site_has_other_wishes(variables, clone):
    clone.conda("conda")
    clone.run("scripts/setup.sh", **variables)
    assert "petsc" in clone.builds() and not Path(".venv/conda").exists()


def test_an_mpicc_without_headers_is_passed_over(clone):
    assert "cannot compile an MPI program" in clone.run("scripts/setup.sh").stderr
    assert "install mpich" in clone.steps()


def test_a_working_mpicc_is_used(clone):
    clone.run("scripts/setup.sh", NO_HEADERS="")
    assert clone.builds() == ["mpi4py", "petsc", "petsc4py"]
    assert "install mpich" not in clone.steps()


def test_what_cannot_work_is_refused_before_any_build(clone):
    def refusal(**variables):
        errors = clone.run("scripts/setup.sh", status=1, **variables).stderr
        assert clone.builds() == []
        return errors

    assert "install its headers" in refusal(MPICC="mpicc")
    assert "no built PETSc" in refusal(PETSC_DIR="absent")
    assert "other than a Python environment" in refusal(HOC_PETSC_VENV="scripts")
    clone.site_petsc(17)
    assert "3.18 or later" in refusal()
