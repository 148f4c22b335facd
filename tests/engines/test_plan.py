"""A plan places its own halo exchanges: all that are needed, and no more."""

import numpy as np
import plan_probes as plans
import pytest
from plan_probes import FIRST, SECOND

from benchmarks.processes import on_ranks

NEXT = np.roll(FIRST, -1)
# The answer, and for each exchange how many numbers the first rank sends in each message.
CASES = {
    plans.no_ghosts: (FIRST + SECOND, []),
    plans.one_side: (NEXT + SECOND, [[1]]),
    plans.read_twice: (np.roll(FIRST, -2) + NEXT, [[2]]),
    plans.written_between: (2 * NEXT + NEXT, [[1], [1]]),
    plans.written_by_a_call: (2 * NEXT + NEXT, [[1], [1]]),
    plans.two_arrays: (NEXT + np.roll(SECOND, -1), [[2]]),
    plans.dropped_on_the_first_rank: (np.roll(FIRST, 1) * (np.arange(16) >= 8), [[1]]),
}


@pytest.mark.parametrize("add_entries", CASES, ids=lambda function: function.__name__)
def test_only_stale_ghosts_that_are_read_are_exchanged(add_entries):
    [(values, messages)] = on_ranks(2, plans.carried_out, [add_entries], time_out=120)
    assert values.tolist() == CASES[add_entries][0].tolist()
    assert messages == CASES[add_entries][1]
