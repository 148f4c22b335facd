"""The ranks of a run, and everything that they say to each other outside PETSc."""

import pickle
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.readers.sharing import reading_with
from hoc_petsc.engines.errands import Errands
from hoc_petsc.errors import InputError, RunError

# An array, the rank at the other end, and a tag.
Message = tuple[Array, int, int]
Value = TypeVar("Value")


class Team:
    """One process on its own. MpiTeam has the same methods."""

    rank = 0
    size = 1
    communicator: Any = None

    def __init__(self) -> None:
        self.traffic: Counter[str] = Counter()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def maximum(self, values: Any) -> Array:
        return np.array(values, float)

    def total(self, values: Any) -> Array:
        return np.array(values, float)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        return value

    def combine(self, value: Value, merge: Callable[[Value, Value], Value]) -> Value:
        """All ranks' values merged in pairs, in rank order, on every rank."""
        return value

    def _post(self, sends: Sequence[Message], receives: Sequence[Message]) -> list[Any]:
        if sends or receives:
            raise ValueError("a process on its own has no one to exchange with")
        return []

    def begin_exchange(self, sends: Sequence[Message], receives: Sequence[Message]) -> list[Any]:
        """Leave the arrays alone, and do other work, until end_exchange() has what this returns."""
        self.traffic["overlapped messages"] += len(sends)
        self.traffic["overlapped bytes"] += sum(message[0].nbytes for message in sends)
        return self._post(sends, receives)

    def end_exchange(self, requests: list[Any]) -> None:
        """Wait for the messages."""

    def exchange(self, sends: Sequence[Message], receives: Sequence[Message]) -> None:
        self.end_exchange(self._post(sends, receives))

    def ranks_on_this_host(self) -> int:
        return 1

    def split(self, count: int) -> "Team":
        """The first `count` ranks as one team, and the rest as another."""
        return self

    def raise_first(self, error: Exception | None) -> None:
        """If any rank has an error, raise the lowest such rank's on every rank."""
        self._raise(error, -float(self.maximum(-self.rank if error else -np.inf)))

    def _raise(self, error: Exception | None, first: float) -> None:
        if np.isfinite(first):
            kind, message = self.broadcast((type(error), str(error)), int(first))
            raise error if error and self.rank == first else kind(message)

    @contextmanager
    def together(self, *, in_step: bool = False) -> Iterator[None]:
        """A block, without communication, that fails on every rank if it fails on one.

        In it the ranks share their reading of files. `in_step` says that they all read the same.
        """
        errands = Errands(self)
        try:
            with reading_with(errands if self.size > 1 else None, in_step=in_step):
                yield
        except (InputError, RunError) as error:
            self._raise(error, -errands.leave(-self.rank))
        else:
            self._raise(None, -errands.leave(-np.inf))

    @contextmanager
    def never_hanging(self) -> Iterator[None]:
        """End all ranks on an error that the others may not share, as they would wait for ever."""
        yield


class MpiTeam(Team):
    def __init__(self, communicator: Any):
        from mpi4py import MPI

        super().__init__()
        self._mpi = MPI
        self.communicator = communicator
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()
        self._parts: dict[int, Team] = {}

    def _count_shared(self, size: int) -> None:
        self.traffic["reductions"] += 1
        self.traffic["shared bytes"] += size

    def _shared(self, value: Value) -> Value:
        self._count_shared(len(pickle.dumps(value)))
        return value

    def _reduce(self, values: Any, operation: Any) -> Array:
        result = np.array(values, float, order="C")
        self._count_shared(result.nbytes)
        self.communicator.Allreduce(self._mpi.IN_PLACE, result.reshape(-1), operation)
        return result

    def maximum(self, values: Any) -> Array:
        return self._reduce(values, self._mpi.MAX)

    def total(self, values: Any) -> Array:
        return self._reduce(values, self._mpi.SUM)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        return self._shared(self.communicator.bcast(value, root))

    def combine(self, value: Value, merge: Callable[[Value, Value], Value]) -> Value:
        # mpi4py reduces objects up a binary tree, so no rank holds more than two.
        return self._shared(self.communicator.allreduce(value, op=merge))

    def _post(self, sends: Sequence[Message], receives: Sequence[Message]) -> list[Any]:
        requests = [self.communicator.Irecv(*message) for message in receives]
        for message in sends:
            requests.append(self.communicator.Isend(*message))
            self.traffic["bytes"] += message[0].nbytes
        self.traffic["messages"] += len(sends)
        return requests

    def end_exchange(self, requests: list[Any]) -> None:
        self._mpi.Request.Waitall(requests)

    def ranks_on_this_host(self) -> int:
        host = self.communicator.Split_type(self._mpi.COMM_TYPE_SHARED)
        size = host.Get_size()
        host.Free()
        return size

    def split(self, count: int) -> Team:
        # Kept, since a result may use its team at any time, and MPI has few communicators.
        if count not in self._parts:
            self._parts[count] = MpiTeam(self.communicator.Split(self.rank < count, self.rank))
        return self._parts[count]

    @contextmanager
    def never_hanging(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except BaseException:
            if self.size == 1:
                raise
            print(f"error on rank {self.rank}: {traceback.format_exc()}", file=sys.stderr)
            sys.stderr.flush()
            self.communicator.Abort(1)
