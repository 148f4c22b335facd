"""Ends a rank that was sent SIGTERM and does not stop, as when it is stuck in a collective.

Python's handlers do not run while a rank waits in MPI, and nor do its threads if PETSc is the
caller, since petsc4py keeps the interpreter's lock. So the thread that watches is machine code.
"""

import ctypes
import math
import signal
import socket
import threading
import time

from hoc_petsc.output.observer import Report
from hoc_petsc.problem.model import Model

# A healthy run has to reach its next meeting, and to write a frame and a checkpoint. The least is
# half of the time that Slurm allows by default. The speed is a tenth of a gigabit network's.
_LEAST_SECONDS, _GAPS, _SLOW_BYTES_A_SECOND = 15.0, 3, 1e7
_MESSAGE = b"error: this rank was sent SIGTERM but is stuck, so it ends with no new checkpoint\n"

# Python writes each signal's number to a socket. `block` has its other end, and the milliseconds
# to wait. A poll() for no events returns early only if the socket is shut down.
_WATCH = f"""
declare i64 @read(i32, i8*, i64)
declare i64 @write(i32, i8*, i64)
declare i32 @poll(i32*, i64, i32)
declare void @_exit(i32)
@message = private constant [{len(_MESSAGE)} x i8] c"{_MESSAGE[:-1].decode()}\\0A"
define void @loop(i32* %block) nounwind {{
entry:
  %byte = alloca i8
  %socket = load i32, i32* %block
  br label %listen
listen:
  %count = call i64 @read(i32 %socket, i8* %byte, i64 1)
  %is_open = icmp eq i64 %count, 1
  br i1 %is_open, label %compare, label %done
compare:
  %number = load i8, i8* %byte
  %is_sigterm = icmp eq i8 %number, {signal.SIGTERM.value}
  br i1 %is_sigterm, label %wait, label %listen
wait:
  %patience.at = getelementptr i32, i32* %block, i64 2
  %patience = load volatile i32, i32* %patience.at
  %events = call i32 @poll(i32* %block, i64 1, i32 %patience)
  %is_stuck = icmp eq i32 %events, 0
  br i1 %is_stuck, label %end, label %done
end:
  %text = bitcast [{len(_MESSAGE)} x i8]* @message to i8*
  call i64 @write(i32 2, i8* %text, i64 {len(_MESSAGE)})
  call void @_exit(i32 {128 + signal.SIGTERM.value})
  unreachable
done:
  ret void
}}
"""


class _PollArguments(ctypes.Structure):
    """It begins as a struct pollfd."""

    _fields_ = (("socket", ctypes.c_int), ("events", ctypes.c_int), ("milliseconds", ctypes.c_int))


class Watchdog:
    """As an observer, it learns how long a healthy run takes from one meeting to the next."""

    def __init__(self, model: Model):
        values = len(model.equations) * math.prod(axis.nodes for axis in model.axes)
        self._seconds = _LEAST_SECONDS + 2 * 8 * values / _SLOW_BYTES_A_SECOND
        self._longest_gap, self._met = 0.0, math.inf
        self._block = _PollArguments(milliseconds=self._milliseconds())
        self._thread = None
        if threading.current_thread() is threading.main_thread():  # Else SIGTERM is not caught.
            self._socket, self._other_end = socket.socketpair()
            self._socket.setblocking(False)
            self._block.socket = self._other_end.fileno()
            self._before = signal.set_wakeup_fd(self._socket.fileno(), warn_on_full_buffer=False)
            self._thread = _started(self._block)

    def _milliseconds(self) -> int:
        return min(round(1000 * (self._seconds + _GAPS * self._longest_gap)), 2**31 - 1)

    def notice(self, report: Report) -> None:
        now = time.monotonic()
        self._longest_gap, self._met = max(self._longest_gap, now - self._met), now
        self._block.milliseconds = self._milliseconds()

    def close(self) -> None:
        if self._thread:
            signal.set_wakeup_fd(self._before)
            self._socket.shutdown(socket.SHUT_RDWR)  # A forked child would keep a pipe open.
            self._thread.join()
            self._socket.close()
            self._other_end.close()


def _started(block: _PollArguments) -> threading.Thread:
    from hoc_petsc.kernels.machine_code import function_of

    # Unlike a loop over the grid, it gives up the interpreter's lock.
    address = ctypes.cast(function_of(_WATCH), ctypes.c_void_p).value  # type: ignore[arg-type]
    watch = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address or 0)

    def watch_undisturbed() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        watch(ctypes.byref(block))

    thread = threading.Thread(target=watch_undisturbed, daemon=True)
    thread.start()
    return thread
