"""Chooses the step from estimates of its error, and says when the next estimate is due.

An error ratio is a step's estimated error over what the tolerance allows. See docs/method/steps.md.
"""

import math
from dataclasses import dataclass

from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.scheme import Scheme

# Every estimate falls as this power of the step.
ESTIMATE_ORDER = 3
# Gustafsson, ACM Trans. Math. Softw. 17, 1991.
_INTEGRAL_GAIN, _PROPORTIONAL_GAIN = 0.3, 0.4
# Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, section II.4.
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 5.0, 0.2
# Any smaller ratio has the same effect.
NEGLIGIBLE_RATIO = (_SAFETY / _MOST_GROWTH) ** ESTIMATE_ORDER
# After a refusal the step does not grow for so many steps, and the wait grows by 1 in as many:
# test_an_error_that_leaps_is_caught.
_CALM_STEPS = 8
# The wait for an estimate, in steps: test_control_adds_few_steps_where_stability_sets_the_step.
_WAIT_PER_RUNG, _WAIT_GROWTH, _LONGEST_WAIT = 16, 4, 256
# It may always be as long as this: test_a_source_that_starts_late_is_noticed.
_WAIT_IF_DATA_CHANGE = 5


def on_ladder(step: float, length: float) -> float:
    """The next step down that is the length times a power of the root of 2, but for round-off.

    That gives a dead zone, so that factors are kept, and hides round-off from the choice.
    """
    return length * 2 ** (math.floor(2 * math.log2(step / length) + 1e-3) / 2)


@dataclass
class ControlMemory:
    proposal: float
    # The step that the last estimate asked for, over the proposal that was then in force.
    headroom: float = 1.0
    estimated_step: float = 0.0
    # The number of the next step with an estimate, and the wait for it.
    due: int = 0
    wait: int = 1
    # The number of the last step that was refused.
    refused: int = -(10**9)


class Controller:
    """A PI controller. Steps between estimates are not checked."""

    def __init__(self, model: Model, scheme: Scheme):
        self._scheme = scheme
        self._length = model.end - model.start or 1.0
        self.memory = ControlMemory(self._length)

    @property
    def longest_step(self) -> float:
        return on_ladder(self.memory.proposal, self._length)

    def is_due(self, steps: int, step: float) -> bool:
        """Also if the step is up by a rung, or down by two, since the last estimate."""
        return steps >= self.memory.due or not 1 / 1.4 < self.memory.estimated_step / step < 2

    def note_new_data(self) -> None:
        self.memory.due, self.memory.wait = 0, 1

    def judge(self, ratio: float, step: float, steps: int, time_scale: float) -> bool:
        """Whether a step stands. Either way, it sets the next. The data change in `time_scale`."""
        memory = self.memory
        factor = _SAFETY / max(ratio, NEGLIGIBLE_RATIO) ** (1 / ESTIMATE_ORDER)
        if ratio > 1:
            memory.proposal, memory.headroom = step * max(factor, _MOST_SHRINKING), 1.0
            memory.due = memory.refused = steps
            return False
        wanted, calm_spells = step * factor, (steps - memory.refused) / _CALM_STEPS
        # A step that was cut short, as for a landing, may say nothing of the proposal.
        if ratio > NEGLIGIBLE_RATIO or wanted > memory.proposal:
            headroom = wanted / memory.proposal
            change = headroom**_INTEGRAL_GAIN * (headroom / memory.headroom) ** _PROPORTIONAL_GAIN
            memory.proposal *= change if calm_spells >= 1 else min(change, 1.0)
            memory.headroom = headroom
        spare_rungs = 2 * math.log2(min(wanted, memory.proposal) / step) - 1
        by_margin = max(_WAIT_PER_RUNG**spare_rungs, self._scheme.steps_between_estimates)
        by_data = max(time_scale / step, _WAIT_IF_DATA_CHANGE)
        by_history = min(max(calm_spells, 1), _WAIT_GROWTH * memory.wait, _LONGEST_WAIT)
        memory.wait = math.ceil(min(by_margin, by_data, by_history))
        memory.due, memory.estimated_step = steps + memory.wait, step
        return True


class StatedStepCheck:
    """In the controller's place. It asks for estimates at steps 8, 40, 168, ... and at the last.

    Rough initial data give a large error at first, which dies away.
    """

    def __init__(self, model: Model, step: float):
        self.longest_step = step
        self._last = max(math.ceil((model.end - model.start) / min(step, model.max_step)) - 2, 0)
        self.memory = ControlMemory(step, due=min(8, self._last))

    def is_due(self, steps: int, step: float) -> bool:
        return steps >= self.memory.due

    def note_new_data(self) -> None:
        """It changes nothing."""

    def judge(self, ratio: float, step: float, steps: int, time_scale: float) -> bool:
        due = 4 * steps + 8
        self.memory.due = min(due, self._last) if steps < self._last else due
        return True
