"""How ranks that read at the same time spare each other work. A rank on its own does it all.

Whatever is shared here could be read alone, so ranks that fall out of step lose only time.
"""

import functools
import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol, TypeVar

from hoc_petsc.arrays import Item

Merged = TypeVar("Merged")
# Answers all the requests that one rank has got, in their order. It raises nothing.
Service = Callable[[list[Any]], list[Any]]


class Readers(Protocol):
    """The ranks in a block that they all enter and leave together."""

    rank: int
    size: int

    def ask(self, service: Service, requests: Mapping[int, Any]) -> dict[int, Any]:
        """The answer to a request for each of some ranks."""

    def meet(self, place: int) -> bool:
        """Answer requests until no rank has any. Returns whether all have come to this place."""

    def combine(self, value: Merged, merge: Callable[[Merged, Merged], Merged]) -> Merged:
        """Once all have met."""


class Company(NamedTuple):
    """Ranks that are `in_step` make the same calls, with the same arguments."""

    readers: Readers | None = None
    in_step: bool = False


_COMPANY = ContextVar("company", default=Company())  # noqa: B039 - it cannot be changed
company = _COMPANY.get


@contextmanager
def reading_with(readers: Readers | None, *, in_step: bool = False) -> Iterator[None]:
    token = _COMPANY.set(Company(readers, in_step))
    try:
        yield
    finally:
        _COMPANY.reset(token)


def ranks_in_step() -> int:
    readers, in_step = company()
    return readers.size if readers and in_step else 1


def shared_out(
    name: object,
    items: Sequence[Item],
    work: Callable[[Item], Merged],
    merge: Callable[[Merged, Merged], Merged] = operator.add,
) -> Merged:
    """The work on each of one or more items, merged in order. Ranks in step each do a share.

    The text of `name` tells this task from any other. The first item's error is raised on all.
    """
    readers, in_step = company()
    place = 1 + int.from_bytes(hashlib.blake2b(ascii(name).encode(), digest_size=6).digest())
    if not (readers and in_step and readers.meet(place)):
        with reading_with(readers):
            return functools.reduce(merge, map(work, items))

    def merged(first: Any, second: Any) -> Any:
        if isinstance(first, Exception) or isinstance(second, Exception):
            return first if isinstance(first, Exception) else second
        return [merge(*first, *second)] if first and second else first or second

    begin, end = (-(-len(items) * (readers.rank + n) // readers.size) for n in (0, 1))
    own: Any = []
    try:
        with reading_with(readers):
            own = functools.reduce(merged, ([work(item)] for item in items[begin:end]), own)
    except Exception as error:
        own = error
    readers.meet(place)
    whole = readers.combine(own, merged)
    if isinstance(whole, Exception):
        raise own if isinstance(own, Exception) and own.args == whole.args else whole
    return whole[0]


def once(name: object, work: Callable[[], Merged]) -> Merged:
    """Of ranks in step, the first does it for all."""
    return shared_out(name, [work], operator.call)
