"""Stands in for Python, pip and conda in the tests of the set-up, and notes what it is asked.

A build is an empty wheel, and an installation a file in the environment. The step named by
STALL_AT never ends, so that a test can interrupt it, and that named by FAIL_AT fails.
"""

import os
import re
import shutil
import sys
import sysconfig
import time
from pathlib import Path

program, *arguments = sys.argv[1:]
home = Path(program).parent.parent


def step(name):
    with open(os.environ["STEPS"], "a") as steps:
        print(name, "|", *arguments, file=steps)
    if name == os.environ.get("STALL_AT"):
        print("   CC arch/obj/first.o\n   CC arch/obj/second.o", flush=True)
        time.sleep(60)
    if name == os.environ.get("FAIL_AT"):
        sys.exit(1)


def make_environment(folder):
    (folder / "bin").mkdir(parents=True)
    (folder / "lib").mkdir()
    for name in "python", "pip":
        (folder / "bin" / name).symlink_to(Path(program).resolve())
    step("venv")
    (folder / "bin" / "activate").write_text(f"PATH='{folder}/bin':$PATH\n")


def make_conda_environment(folder):
    for name in "bin", "lib/petsc4py", "conda-meta":
        (folder / name).mkdir(parents=True)
    shutil.copy(program, folder / "bin" / "python")
    step("conda")
    launcher = folder / "bin" / "mpiexec"
    launcher.write_text(
        '#!/bin/sh\n[ "$3" = python ] && shift 2 && exec "$@"\necho "from conda: $*"\n'
    )
    launcher.chmod(0o755)


def install(requirement):
    name = re.match(r"[\w.]+", Path(requirement).name or ".")[0]
    (home / "lib" / name).touch()
    if name == "patchelf":
        shutil.copy(program, home / "bin" / name)
    step(f"install {name}")


match arguments:
    case ["-m", "venv", folder]:
        make_environment(Path(folder))
    case ["create", "--yes", "--prefix", folder, *_]:
        make_conda_environment(Path(folder))
    case ["-c", code] if "getsitepackages" in code:
        print(home / "lib")
    case ["-c", code] if "sys.prefix" in code:
        print(home)
    case ["-m", "pip", "install", *words]:
        for word in words:
            if not word.startswith("-"):
                install(word)
    case ["-m", "pip", "wheel", *words]:
        name, folder = words[-1].partition("=")[0], Path(words[words.index("--wheel-dir") + 1])
        step(f"build {name}")
        folder.mkdir()
        (folder / f"{name}-1-py3-none-any.whl").touch()
    case ["-c", code] if "petsc4py.PETSc" in code:
        sys.exit(not any((home / "lib" / name).exists() for name in ("petsc4py", "site-petsc.pth")))
    case ["-c", code] if "sysconfig" in code:
        print(sysconfig.get_path("include"))
    case ["-c", code] if "COMM_WORLD" in code:
        print(2)
    case ["scripts/run2d.py", *words]:
        step("run embedded" if "scipy" in words else "run on PETSc")
