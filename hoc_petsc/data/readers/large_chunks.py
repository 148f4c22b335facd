"""Parts of a variable whose chunks are larger than they are. One rank reads each chunk for all.

HDF5 reads and inflates a whole chunk for any value in it, and a frame is often one chunk.
"""

import itertools
import math
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.variables import Chunks
from hoc_petsc.data.readers.netcdf import open_netcdf
from hoc_petsc.data.readers.sharing import company

# A rank reads for itself unless the chunks that it would touch hold this many times its part.
_MOST_WASTE = 2
# Cells to spare, so that one block serves the nodes, the faces, the ghosts and their stencils.
_MARGIN = 8

Box = tuple[range, ...]


class Part(NamedTuple):
    """`file` counts a series' files, so that their chunks fall to different ranks."""

    chunks: Chunks
    box: Box
    file: int = 0

    @classmethod
    def at(cls, chunks: Chunks, index: Sequence[Any], file: int = 0) -> "Part":
        spans = (range(size)[each] for size, each in zip(chunks.whole, index, strict=True))
        return cls(chunks, tuple(range(s, s + 1) if isinstance(s, int) else s for s in spans), file)

    @property
    def is_wasteful(self) -> bool:
        wanted, touched = (math.prod(map(len, each)) for each in (self.box, self._touched()))
        is_solid = wanted > 0 and all(each.step == 1 for each in self.box)
        return is_solid and touched * math.prod(self.chunks.shape) > _MOST_WASTE * wanted

    def _touched(self) -> list[range]:
        pairs = zip(self.box, self.chunks.shape, strict=True)
        return [range(span.start // size, (span.stop - 1) // size + 1) for span, size in pairs]

    def wider(self) -> "Part":
        """A few layers, or one frame, get little or no margin."""
        margins = [*(min(len(span) // 2, _MARGIN) for span in self.box[:-2]), _MARGIN, _MARGIN]
        sides = zip(self.box, margins, self.chunks.whole, strict=True)
        box = tuple(range(max(s.start - m, 0), min(s.stop + m, size)) for s, m, size in sides)
        return self._replace(box=box)

    def by_chunk(self, ranks: int) -> Iterator[tuple[int, tuple[int, ...], Box]]:
        """The rank that reads each of its chunks, the chunk's place, and what lies in it."""
        chunks = self.chunks
        counts = [-(-whole // size) for whole, size in zip(chunks.whole, chunks.shape, strict=True)]
        first = zlib.crc32(chunks.name.encode()) + self.file * math.prod(counts)
        # Steps of the golden ratio put the readers of a few chunks far apart, on other machines.
        stride = next(n for n in itertools.count(round(0.618 * ranks)) if math.gcd(n, ranks) == 1)
        for place in itertools.product(*self._touched()):
            box = tuple(
                range(max(span.start, at * size), min(span.stop, (at + 1) * size))
                for span, at, size in zip(self.box, place, chunks.shape, strict=True)
            )
            yield (first + int(np.ravel_multi_index(place, counts))) * stride % ranks, place, box


def _within(inner: Box, outer: Box) -> tuple[slice, ...]:
    pairs = zip(inner, outer, strict=True)
    return tuple(
        slice(own.start - all_.start, own.stop - all_.start, own.step) for own, all_ in pairs
    )


def _read_chunk(chunks: Chunks, boxes: Sequence[Box]) -> list[Array | None]:
    """If anything is amiss, those who asked read for themselves, and find out what."""
    with suppress(Exception), open_netcdf(chunks.path) as dataset:
        if (variable := dataset[chunks.name]).chunks == chunks:
            ends = [
                (min(s.start for s in at), max(s.stop for s in at))
                for at in zip(*boxes, strict=True)
            ]
            values = variable.read(tuple(slice(*each) for each in ends))
            values = np.ma.asarray(values, np.result_type(values.dtype, np.float32)).filled(np.nan)
            return [values[_within(box, tuple(range(*e) for e in ends))].copy() for box in boxes]
    return [None] * len(boxes)


def _serve(requests: list[Any]) -> list[Any]:
    askers = defaultdict(list)
    for asker, wanted in enumerate(requests):
        for number, (chunks, place, box) in enumerate(wanted):
            askers[chunks, place].append((asker, number, box))
    answers: list[list[Array | None]] = [[None] * len(wanted) for wanted in requests]
    for (chunks, _), own in askers.items():
        parts = _read_chunk(chunks, [box for _, _, box in own])
        for (asker, number, _), values in zip(own, parts, strict=True):
            answers[asker][number] = values
    return answers


def can_fetch() -> bool:
    """Ranks in step all want the same, which is cheaper to broadcast."""
    return bool(company().readers) and not company().in_step


class Fetched:
    """The parts that other ranks have read for this one, each under a label. Gaps are NaN."""

    def __init__(self) -> None:
        self._held: list[tuple[int, Part, Array | None]] = []

    @property
    def labels(self) -> list[int]:
        return [label for label, _, _ in self._held]

    def keep_only(self, labels: Collection[int]) -> None:
        self._held = [each for each in self._held if each[0] in labels]

    def _holding(self, part: Part) -> Iterator[tuple[Box, Array | None]]:
        for _, held, values in self._held:
            pairs = zip(held.box, part.box, strict=False)
            if held.chunks == part.chunks and all(
                len(b) and a.start <= b.start < b.stop <= a.stop for a, b in pairs
            ):
                yield held.box, values

    def lacks(self, part: Part) -> bool:
        return part.is_wasteful and not any(self._holding(part))

    def find(self, chunks: Chunks, index: Sequence[Any]) -> Array | None:
        part = Part.at(chunks, index)
        for box, values in self._holding(part):
            if values is not None:
                kept = tuple(slice(None) if isinstance(each, slice) else 0 for each in index)
                return values[_within(part.box, box)][kept]
        return None

    def fetch(self, wanted: Sequence[tuple[int, Part]]) -> None:
        """All in one round, so that their readers work at the same time."""
        readers = company().readers
        assert readers
        parts = [part.wider() for _, part in wanted]
        requests, owners = defaultdict(list), defaultdict(list)
        for number, part in enumerate(parts):
            for rank, place, box in part.by_chunk(readers.size):
                requests[rank].append((part.chunks, place, box))
                owners[rank].append((number, box))
        pieces = defaultdict(list)
        for rank, answers in readers.ask(_serve, requests).items():
            for (number, box), values in zip(owners[rank], answers, strict=True):
                pieces[number].append((box, values))
        for number, ((label, _), part) in enumerate(zip(wanted, parts, strict=True)):
            self._held.append((label, part, _joined(part.box, pieces.pop(number))))


def _joined(whole: Box, pieces: Sequence[tuple[Box, Any]]) -> Array | None:
    if any(values is None for _, values in pieces):
        return None
    joined = np.empty([len(span) for span in whole], pieces[0][1].dtype)
    for box, values in pieces:
        joined[_within(box, whole)] = values
    return joined
