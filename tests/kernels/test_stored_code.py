"""Loops are kept between runs, and the disk can never make one wrong."""

import ctypes
import os
from pathlib import Path

import pytest

from hoc_petsc.kernels import machine_code, stored_code

TEXT = "define void @loop(i64* %block) {{\nstore i64 {}, i64* %block\nret void\n}}"


@pytest.fixture
def compiles(monkeypatch):
    """Runs a loop as a new process would, and says whether it had to be compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(machine_code, "_uses_disk", True)
    made, compile_loop, compilers = [], machine_code._compile, []
    new_compiler = machine_code._compiler.__wrapped__
    monkeypatch.setattr(machine_code, "_compile", lambda *e: made.append(e) or compile_loop(*e))
    monkeypatch.setattr(machine_code, "_compiler", lambda: compilers[-1])

    def compiles(number):
        made.clear()
        compilers.append(new_compiler())
        monkeypatch.setattr(machine_code, "_functions", {})
        word = (ctypes.c_int64 * 1)()
        machine_code.function_of(TEXT.format(number))(word)
        assert word[0] == number
        return bool(made)

    return compiles


def files():
    return sorted(path for path in Path("cache").rglob("*") if path.is_file())


def test_a_loop_is_compiled_once_and_another_text_is_another_loop(compiles):
    assert [compiles(number) for number in (7, 7, 8, 7, 8)] == [True, False, True, False, False]


@pytest.mark.parametrize(
    ("owner", "name", "other"),
    [
        (machine_code.llvm, "get_host_cpu_name", lambda: "another"),
        (machine_code, "_features", lambda: "+another"),
        (machine_code.llvm, "llvm_version_info", (1, 0, 0)),
    ],
)
def test_code_for_another_processor_or_by_another_llvm_is_not_taken(
    owner, name, other, monkeypatch
):
    ours = machine_code._maker()
    monkeypatch.setattr(owner, name, other)
    assert machine_code._maker.__wrapped__() != ours


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_file_is_compiled_again_and_mended(compiles, damage):
    compiles(7)
    (path,) = files()
    compiles(8)
    whole, other = path.read_bytes(), next(e for e in files() if e != path).read_bytes()
    flipped = whole[:100] + bytes([whole[100] ^ 1]) + whole[101:]
    path.write_bytes(
        {"empty": b"", "cut": whole[:-9], "flipped": flipped, "swapped": other}[damage]
    )
    assert [compiles(7), compiles(7)] == [True, False]


def test_a_folder_that_cannot_be_written_costs_only_time(compiles):
    Path("cache").write_text("a file, which stops even root")
    assert [compiles(7), compiles(7)] == [True, True]


def test_a_large_job_leaves_the_disk_alone(compiles):
    machine_code.expect_processes(1000)
    assert compiles(7) and not files()


def test_the_oldest_files_make_room(compiles):
    for number in range(40):
        stored_code.keep(f"aa{number}", b"code")
        os.utime(stored_code.folder() / "aa" / f"aa{number}", (number, number))
    assert {path.name for path in files()} == {f"aa{number}" for number in range(8, 40)}
