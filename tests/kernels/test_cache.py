"""A damaged cache of compiled kernels costs only time."""

import errno
import runpy
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from benchmarks.processes import execute
from hoc_petsc.kernels import compiler

SOURCE = """
from hoc_petsc.kernels.compiler import REAL, kernel

@kernel(REAL)
def doubled(x):
    return 2 * x
"""


@pytest.fixture
def load(monkeypatch):
    """Gives the kernel as a new process would have it."""
    monkeypatch.setattr(compiler, "_waiting", [])
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").resolve()))
    Path("sample.py").write_text(SOURCE)

    def load():
        doubled = runpy.run_path("sample.py", run_name=__name__)["doubled"]
        compiler.compile_kernels()
        assert doubled(3.0) == 6
        return doubled

    load()
    return load


def cut(ending, share):
    (path,) = Path("cache").rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_file_that_is_cut_short_is_compiled_again_and_mended(load, ending, share):
    cut(ending, share)
    assert load().stats.cache_misses
    assert load().stats.cache_hits


def test_and_is_done_without_if_the_disk_is_still_full(load, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    cut("nbi", 0.5)
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert load().stats.cache_misses


RUN = """
import sys, hoc_petsc
from hoc_petsc.kernels import machine_code
compiled, compile_loop = [], machine_code._compile
machine_code._compile = lambda *given: compiled.append(given) or compile_loop(*given)
hoc_petsc.run(hoc_petsc.load("coastal-spill", end="1 min"))
print(len(compiled), *{"pint", "scipy.linalg", "scipy.sparse"} & set(sys.modules))
"""


def test_a_second_run_compiles_nothing_and_imports_no_more_than_it_needs():
    execute(sys.executable, "-c", RUN)
    assert execute(sys.executable, "-c", RUN).stdout.split() == ["0"]


def test_only_a_run_imports_numba():
    script = "import sys, hoc_petsc.cli.run_command; print('numba' in sys.modules)"
    assert execute(sys.executable, "-c", script).stdout.strip() == "False"
