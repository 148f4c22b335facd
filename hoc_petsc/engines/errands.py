"""Lets the ranks of a together() block ask each other for data, in rounds that all join."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from hoc_petsc.data.readers.sharing import Service, reading_with

# Apart from the small tags of halos and line solves.
_REQUEST, _ANSWER = 1001, 1002
_NAP_SECONDS = 5e-5


class Errands:
    """A round begins with one reduction. If no rank has a request, that is all of it."""

    def __init__(self, team: Any):
        self._team, self.rank, self.size = team, team.rank, team.size
        self.combine: Callable[..., Any] = team.combine

    def ask(self, service: Service, requests: Mapping[int, Any]) -> dict[int, Any]:
        self._team.maximum([1, 0, 0, -math.inf])
        return self._serve({rank: (service, each) for rank, each in requests.items()})

    def meet(self, place: int) -> bool:
        return self._wait(place, -math.inf)[0]

    def leave(self, value: float) -> float:
        """Wait until all have come to the end of the block, for the greatest of their values."""
        while True:
            all_are_here, greatest = self._wait(0, value)
            if all_are_here:
                return greatest

    def _wait(self, place: int, value: float) -> tuple[bool, float]:
        while True:
            is_asked, highest, lowest, greatest = self._team.maximum([0, place, -place, value])
            if not is_asked:
                return bool(highest == -lowest), float(greatest)
            self._serve({})

    def _serve(self, own: Mapping[int, tuple[Service, Any]]) -> dict[int, Any]:
        communicator, sent = self._team.communicator, []
        for service, askers in self._requests_of_others(own).items():
            with reading_with(None):
                answers = service(list(askers.values()))
            for rank, answer in zip(askers, answers, strict=True):
                sent.append(communicator.isend(answer, rank, _ANSWER))
        self._team.traffic["messages"] += len(own) + len(sent)
        got = {rank: communicator.recv(source=rank, tag=_ANSWER) for rank in own}
        for each in sent:
            each.wait()
        return got

    def _requests_of_others(self, own: Mapping[int, Any]) -> dict[Service, dict[int, Any]]:
        """A rank hears only from those that ask it: the non-blocking consensus of Hoefler et al."""
        from mpi4py import MPI

        communicator, status, end = self._team.communicator, MPI.Status(), None
        sent = [communicator.issend(each, rank, _REQUEST) for rank, each in own.items()]
        got: dict[Service, dict[int, Any]] = defaultdict(dict)
        while end is None or not end.Test():
            if message := communicator.improbe(tag=_REQUEST, status=status):
                service, request = message.recv()
                got[service][status.source] = request
            elif end is None and MPI.Request.Testall(sent):
                end = communicator.Ibarrier()
            else:
                time.sleep(_NAP_SECONDS)
        return got
