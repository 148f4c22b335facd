"""Compiles the kernels with Numba, once per machine."""

import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

import numba
from numba import types
from numba.core import event

INTEGER, REAL, FLAG = types.intp, types.float64, types.boolean
INDICES, TABLE, FLAGS = types.intp[::1], types.int64[:, ::1], types.boolean[:, ::1]
LINE, PLANE = types.float64[::1], types.float64[:, ::1]
GRID, GRIDS = types.float64[:, :, ::1], types.float64[:, :, :, ::1]

_waiting: list[tuple[Any, tuple[Any, ...]]] = []


def _options(reorder: bool) -> dict[str, Any]:
    # Full fast-math would assume that NaN cannot occur, and so let the limiter swallow one.
    fastmath = {"contract", "reassoc", "nsz"} if reorder else {"contract"}
    # Without Numba's reference counting (_nrt), taking a row of an array costs nothing.
    return {"fastmath": fastmath, "error_model": "numpy", "_nrt": False}


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Mark a loop for compile_kernels().

    Each has a single signature, because Numba's cache can mix up two signatures of one function
    when several processes write it at once.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            compiled = numba.njit(cache=True, **_options(False))(function)
        except RuntimeError:  # There is no folder that the cache could be written to.
            compiled = numba.njit(**_options(False))(function)
        _waiting.append((compiled, arguments))
        return compiled

    return decorate


def helper(function: Callable[..., Any]) -> Any:
    """A part of a kernel. Keep it in the kernel's file: the cache watches only that file."""
    return numba.njit(forceinline=True, **_options(False))(function)


def summing_helper(function: Callable[..., Any]) -> Any:
    """A helper whose sums may be reordered, without which they do not vectorise."""
    return numba.njit(forceinline=True, **_options(True))(function)


class _Announcer(event.Listener):
    """Numba tells it of each kernel that the cache lacks."""

    said = False

    def on_start(self, _: Any) -> None:
        if not _Announcer.said:
            print("compiling for this machine, which later runs will not repeat", file=sys.stderr)
        _Announcer.said = True

    def on_end(self, _: Any) -> None:
        """There is no more to say."""


def compile_kernels(*, announce: bool = False) -> None:
    """Compile, or load from the cache, every kernel imported so far.

    So a module of kernels that only some problems use is imported only for them.
    """
    with event.install_listener("numba:compile", _Announcer()) if announce else nullcontext():
        while _waiting:
            compiled, arguments = _waiting.pop()
            _compile(compiled, arguments)
            compiled.disable_compile()


def _load(compiled: Any, arguments: tuple[Any, ...]) -> None:
    """Take a kernel from the cache, if it is there.

    Numba's own way first imports all that a compilation might need, SciPy included, which takes
    as long as the rest of a small run. Should these private names change, that way still works.
    """
    if found := compiled._cache._load_overload(arguments, compiled.targetctx):
        compiled.add_overload(found)
        compiled._cache_hits[arguments] += 1


def _compile(compiled: Any, arguments: tuple[Any, ...]) -> None:
    """No fault of the cache stops a run. A fault of the kernel's own is raised by the last try."""
    with suppress(Exception):  # Unpickling a damaged file can raise nearly anything.
        _load(compiled, arguments)
    with suppress(Exception):
        compiled.compile(arguments)
    with suppress(OSError):
        if not compiled.signatures:
            compiled.recompile()  # This empties the cache's index.
            compiled.compile(arguments)
    if not compiled.signatures:  # The disk is full or read-only, so the damage stays.
        compiled._cache.disable()
        compiled.compile(arguments)
