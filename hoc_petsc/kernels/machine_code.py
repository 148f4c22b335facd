"""Turns a loop's text into a function for this processor, in about a hundredth of a second."""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from hoc_petsc.kernels import stored_code

_SIGNATURE = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)
_SETTINGS = {"opt": 2, "jit": True}
# Compiling costs a large job no more than a small one, but its ranks would queue for shared files.
_MOST_PROCESSES_ON_DISK = 64


@functools.cache
def _features() -> str:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every system.
        return ""


def lanes() -> int:
    """How many numbers a vector holds."""
    return 8 if "+avx512f" in _features() else 4


def _machine() -> Any:
    features = _features()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=features, **_SETTINGS
    )


@functools.cache
def _compiler() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def assembly(text: str) -> str:
    return str(_machine().emit_assembly(llvm.parse_assembly(text)))


@functools.cache
def _emitter() -> Any:
    """A machine of our own: the compiler takes over the one that it is given."""
    return _machine()


@functools.cache
def _maker() -> str:
    """All that the code depends on, but for its text."""
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()
    return repr((processor, llvmlite.__version__, llvm.llvm_version_info, _SETTINGS))


def _compile(write: Callable[[], str], key: str) -> bytes:
    module = llvm.parse_assembly(write().replace("@loop(", f"@loop_{key}("))
    module.triple, module.data_layout = _emitter().triple, str(_emitter().target_data)
    return bytes(_emitter().emit_object(module))


def _stored_or_compiled(write: Callable[[], str], key: str) -> bytes:
    code = stored_code.fetch(key)
    if code is None:
        stored_code.keep(key, code := _compile(write, key))
    return code


_functions: dict[str, Callable[[Any], None]] = {}
_uses_disk = True


def expect_processes(count: int) -> None:
    """Say how many processes are about to want much the same loops."""
    global _uses_disk
    _uses_disk = count <= _MOST_PROCESSES_ON_DISK


def function_of(text: str, write: Callable[[], str] | None = None) -> Callable[[Any], None]:
    """It lives as long as the process. With `write`, `text` only stands for what that writes."""
    if text not in _functions:
        key, compiler = hashlib.sha256((_maker() + text).encode()).hexdigest(), _compiler()
        code = (_stored_or_compiled if _uses_disk else _compile)(write or (lambda: text), key)
        compiler.add_object_file(llvm.ObjectFileRef.from_data(code))
        compiler.finalize_object()
        _functions[text] = _SIGNATURE(compiler.get_function_address(f"loop_{key}"))
    return _functions[text]
