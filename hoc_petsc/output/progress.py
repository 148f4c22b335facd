"""Shows how far a run has come: a bar on a terminal, occasional lines in a log."""

import shutil
import sys
import time
from collections.abc import Callable
from typing import Any

from hoc_petsc.data.cf.dates import Epoch, time_label
from hoc_petsc.engines.launcher import launcher_has_terminal
from hoc_petsc.output.observer import Report

_QUIET_SECONDS = 1.0
_DATED_FROM_SECONDS = 3600
_FIRST_LINE_SECONDS, _LONGEST_GAP_SECONDS = 5.0, 300.0


class ProgressBar:
    """`advance` takes the part of the work that is done, from 0 to 1, and a few words on it."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        self._on_terminal = sys.stderr.isatty() or launcher_has_terminal()
        self._bar: Any = None

    def advance(self, done: float, words: str) -> None:
        elapsed = time.monotonic() - self._began
        if elapsed < _QUIET_SECONDS or not (self._on_terminal or elapsed >= self._next_line):
            return
        from tqdm import tqdm

        left = tqdm.format_interval(round(elapsed * (1 - done) / done)) if done > 0 else "?"
        text = f"{words}, {tqdm.format_interval(elapsed)} gone, {left} left"
        if not self._on_terminal:
            self._next_line = elapsed + min(elapsed, _LONGEST_GAP_SECONDS)
            print(f"{done:4.0%}  {text}", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            # Left to itself, tqdm shows nothing on a terminal that gives its size as zero.
            columns, rows = shutil.get_terminal_size()
            form = "{percentage:3.0f}%|{bar:10}| {desc}"
            self._bar = tqdm(total=1.0, leave=False, bar_format=form, ncols=columns - 1, nrows=rows)
        self._bar.n = min(done, 1.0)
        self._bar.set_description_str(text)

    def say(self, advice: str) -> None:
        """On a line of its own. The bar comes back at the next advance()."""
        self.close()
        print(advice, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


class Progress(ProgressBar):
    """Observes a run. Only one rank needs one."""

    def __init__(
        self,
        start: float,
        end: float,
        epoch: Epoch | None = None,
        stated_time: Callable[[float], float] = float,
    ):
        super().__init__()
        self._stated_time = stated_time
        self._start, self._end, self._epoch = start, end, epoch

    def notice(self, report: Report) -> None:
        if not report.is_last:
            done = (report.time - self._start) / (self._end - self._start)
            now, end = self._stated_time(report.time), self._stated_time(self._end)
            when = f"t = {now:.4g} {'of' if now <= end else 'back to'} {end:g}"
            if (
                self._epoch
                and max(abs(self._start), self._end) * self._epoch.unit.seconds
                > _DATED_FROM_SECONDS
            ):
                minute = 60 / self._epoch.unit.seconds
                when = time_label(self._epoch, now // minute * minute)
            self.advance(done, f"{when}, step {report.steps}")
