"""Flushes subnormal numbers to zero, which x86 processors otherwise handle in slow microcode."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hoc_petsc.kernels.compiler import INTEGER, kernel

_FLUSH_RESULTS_AND_INPUTS = 0x8040
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


@intrinsic
def _swap_flush_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _IS_X86:
            return arguments[0]
        word = ir.IntType(32)
        slot = cgutils.alloca_once(builder, word)
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type])
        store, load = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        builder.call(store, [pointer])
        register = builder.load(slot)
        old = builder.and_(register, word(_FLUSH_RESULTS_AND_INPUTS))
        new = builder.trunc(arguments[0], word)
        builder.store(builder.or_(builder.xor(register, old), new), slot)
        builder.call(load, [pointer])
        return builder.zext(old, arguments[0].type)

    return types.intp(types.intp), generate


@kernel(INTEGER)
def _set_flushing(bits: int) -> Any:
    return _swap_flush_bits(bits)


@contextmanager
def flushed_subnormals() -> Iterator[None]:
    """Within this, numbers below 2.2e-308 count as zero on this thread."""
    before = _set_flushing(_FLUSH_RESULTS_AND_INPUTS)
    try:
        yield
    finally:
        _set_flushing(before)
