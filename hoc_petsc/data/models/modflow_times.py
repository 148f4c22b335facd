"""Which of a MODFLOW model's saved time steps holds at each time."""

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.models.modflow_files import SAME_TIME, ModflowFiles
from hoc_petsc.errors import InputError

# A steady step has its water table from its start. Volumes cannot jump, so take this part of it.
_SETTLING = 1e-3
_SAVE_ALL = "Write SAVE BUDGET ALL and SAVE HEAD ALL in the output control, and run MODFLOW again"


class SavedTimes:
    """Frame n has the flows of the saved step `steps[n]`, from the frame before until `ends[n]`.

    It has that step's water table at its end. A step that was not saved takes the next flow of its
    period, or else the last. A model that `is_steady` has one frame, for any time.
    """

    def __init__(self, files: ModflowFiles, *, volumes_change: bool):
        self._files, saved = files, files.steps
        self.is_steady = len(saved) == 1 and not files.has_storage(0)
        self.steps: list[int] = []
        ends: list[float] = []
        for number, step in enumerate(saved):
            end = step.end
            for after in saved[number + 1 : number + 2]:
                if after.period == step.period + 1 and after.period_start > end * (1 + SAME_TIME):
                    end = after.period_start
            if ends and end <= ends[-1]:  # A steady period may have no length.
                continue
            if ends and volumes_change and not files.has_storage(number):
                self.steps.append(number)
                ends.append(ends[-1] + _SETTLING * (end - ends[-1]))
            self.steps.append(number)
            ends.append(end)
        self.first, self.ends = saved[0].period_start * (saved[0].period > 1), np.array(ends)

    def frames_of(self, start: float, end: float) -> range:
        """Those whose flows a run needs."""
        last, slack = len(self.ends) - 1, SAME_TIME * self.ends[-1]
        first = min(int(self.ends.searchsorted(start + slack, "right")), last)
        return range(first, max(min(int(self.ends.searchsorted(end - slack)), last), first) + 1)

    def for_a_run(self, start: float, end: float) -> Array:
        """The frames' ends. One that is the run's start or end but for round-off becomes that."""
        if self.is_steady:
            return np.array([start])
        path, saved, ends = self._files.paths[0], self._files.steps, self.ends.copy()
        slack = SAME_TIME * ends[-1]
        if start < self.first - slack or end > ends[-1] + slack:
            raise InputError(
                f"{path} covers {self.first:.10g} to {ends[-1]:.10g} in the model's unit of time, "
                f"but the run needs {start:.10g} to {end:.10g}, and nothing is extrapolated: "
                "change time.start or time.end, and see that time.unit is the model's"
            )
        for before, after in zip(saved, saved[1:], strict=False):
            if after.period > before.period + 1 and before.end < end and start < after.period_start:
                raise InputError(
                    f"{path}: has no flows for period {before.period + 1}. {_SAVE_ALL}"
                )
        for time in start, end:
            ends[np.abs(ends - time) <= slack] = time
        return ends

    def warnings(self, start: float, end: float) -> list[str]:
        """Of steps that were not saved, in a period whose flows change."""
        saved = self._files.steps
        for frame in self.frames_of(start, end):
            step = saved[self.steps[frame]]
            length = self.ends[frame] - (self.ends[frame - 1] if frame else self.first)
            stands_in = length > step.end - step.start + SAME_TIME * self.ends[-1]
            if stands_in and self._files.has_storage(self.steps[frame]):
                return [
                    f"period {step.period} is transient, but only some of its steps were saved, so "
                    f"the flows of step {step.step} stand for others too. {_SAVE_ALL}"
                ]
        return []
