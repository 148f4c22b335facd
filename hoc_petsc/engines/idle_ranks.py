"""Lets the first ranks do a run that is too small for all, while the others sleep."""

import time
from collections.abc import Callable
from typing import TypeVar

from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, RunError

# MPI's own waits spin. A nap is short beside a run, and long beside the test that follows it.
_NAP_SECONDS = 0.005

Returned = TypeVar("Returned")


class IdleRanks:
    """All but the first `working` ranks, which may be none.

    Each sends the first rank one message: the number of a signal when it gets one, or 0 at the end.
    """

    def __init__(self, everyone: Team, working: int):
        self._everyone, self._working = everyone, working
        self._unheard = everyone.size - working if everyone.is_root else 0

    def signal(self) -> int:
        """On the first rank, a signal that an idle rank has passed on, or 0. It does not wait."""
        return self._hear() if self._unheard and self._everyone.communicator.iprobe() else 0

    def _hear(self) -> int:
        self._unheard -= 1
        return int(self._everyone.communicator.recv())

    def sit_out(
        self, work: Callable[[Team], Returned], own_signal: Callable[[], int]
    ) -> Returned | None:
        """Call `work` on the working ranks. The idle ones wait, and get None or the same error."""
        everyone = self._everyone
        if self._working == everyone.size:
            return work(everyone)
        team = everyone.split(self._working)
        outcome, failure = None, None
        if everyone.rank < self._working:
            try:
                outcome = work(team)
            except (InputError, RunError) as error:
                failure = error
            everyone.communicator.Ibarrier().Wait()
            while self._unheard:
                self._hear()
        else:
            self._sleep(own_signal)
        everyone.raise_first(failure)
        return outcome

    def _sleep(self, own_signal: Callable[[], int]) -> None:
        communicator = self._everyone.communicator
        end = communicator.Ibarrier()
        while not (own_signal() or end.Test()):
            time.sleep(_NAP_SECONDS)
        message = communicator.isend(own_signal(), 0)
        while not end.Test():
            time.sleep(_NAP_SECONDS)
        message.wait()
