"""Turns a loop's text into a function for this processor, in about a hundredth of a second."""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm

_SIGNATURE = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)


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
        cpu=llvm.get_host_cpu_name(), features=features, opt=2, jit=True
    )


@functools.cache
def _compiler() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def assembly(text: str) -> str:
    return str(_machine().emit_assembly(llvm.parse_assembly(text)))


_functions: dict[str, Callable[[Any], None]] = {}


def function_of(text: str) -> Callable[[Any], None]:
    """The function lives as long as the process."""
    if text not in _functions:
        name, compiler = f"loop_{hashlib.sha256(text.encode()).hexdigest()}", _compiler()
        module = llvm.parse_assembly(text.replace("@loop(", f"@{name}("))
        module.name = name  # The same in every process, so that the tests can share the code.
        compiler.add_module(module)
        compiler.finalize_object()
        _functions[text] = _SIGNATURE(compiler.get_function_address(name))
        compiler.remove_module(module)
    return _functions[text]
