"""Turns a request to stop into a note that the run reads when its ranks next meet."""

import math
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from hoc_petsc.output.observer import Report

_USUAL_GAP_SECONDS, _ALERT_GAP_SECONDS = 0.5, 0.02
_ALERT_SECONDS = 5.0


class StopRequests:
    """Within a `with` block, `received` is the number of the first signal, or 0."""

    def __init__(self) -> None:
        self.received = 0
        self._alerted = -math.inf
        self._before: dict[int, Any] = {}

    def __enter__(self) -> "StopRequests":
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGINT:
                self._before[number] = signal.signal(number, self._note)
            self._before[signal.SIGCONT] = signal.signal(signal.SIGCONT, self._alert)
        return self

    @property
    def seconds_between_meetings(self) -> float:
        """Open MPI ends a job with SIGCONT, SIGTERM and SIGKILL, a second apart.

        SIGCONT also resumes a suspended job, so it stops nothing. But the ranks then meet often,
        which leaves the whole of the last second to the checkpoint.
        """
        is_alert = time.monotonic() < self._alerted + _ALERT_SECONDS
        return _ALERT_GAP_SECONDS if is_alert else _USUAL_GAP_SECONDS

    def _alert(self, number: int, frame: FrameType | None) -> None:
        self._alerted = time.monotonic()

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number

    def __exit__(self, *error: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class RelayedSignals:
    """As an observer, it takes a signal that an idle rank got for this rank's own."""

    def __init__(self, stop: StopRequests, relayed: Callable[[], int]):
        self._stop, self._relayed = stop, relayed

    def notice(self, report: Report) -> None:
        self._stop.received = self._stop.received or self._relayed()

    def close(self) -> None:
        pass
