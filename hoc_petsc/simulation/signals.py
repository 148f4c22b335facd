"""Turns a request to stop into a note that the run reads when its ranks next meet."""

import signal
import threading
from types import FrameType
from typing import Any


class StopRequests:
    """Within a `with` block, `received` is the number of the first signal, or 0."""

    def __init__(self) -> None:
        self.received = 0
        self._before: dict[int, Any] = {}

    def __enter__(self) -> "StopRequests":
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGINT:
                self._before[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number

    def __exit__(self, *error: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
