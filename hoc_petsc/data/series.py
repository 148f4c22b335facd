"""One variable in one or more files, joined in time and read a block at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.data.cf.gaps import Gaps
from hoc_petsc.data.cf.times import TimeAxis
from hoc_petsc.data.cf.units import measure_of
from hoc_petsc.data.cf.variables import Dataset, Variable
from hoc_petsc.data.layouts import VariableLayout
from hoc_petsc.data.readers.formats import format_of, opened, reading, reopening
from hoc_petsc.data.readers.headers import learn_headers
from hoc_petsc.data.readers.large_chunks import Fetched, Part, can_fetch
from hoc_petsc.data.request import Request, name_of
from hoc_petsc.errors import InputError

# The stored indices of a block, rising, on each of its axes in the order z, y, x.
Indices = tuple[Array, ...]

_BLOCKS_KEPT = 3
_AHEAD = 7
_MARGIN = 3
_SMALL = 2**16
# Frames in large chunks are fetched so many at a time, each by another rank.
FRAMES_AT_ONCE = 8


class Block(NamedTuple):
    indices: Indices
    values: Array

    def part(self, indices: Indices) -> Array | None:
        """Its values at those indices, if it has them all."""
        places = [
            np.searchsorted(own, wanted) for own, wanted in zip(self.indices, indices, strict=True)
        ]
        for own, wanted, place in zip(self.indices, indices, places, strict=True):
            if place[-1] >= len(own) or not np.array_equal(own[place], wanted):
                return None
        if all(place[-1] - place[0] + 1 == len(place) for place in places):
            return self.values[tuple(slice(place[0], place[-1] + 1) for place in places)]
        return self.values[np.ix_(*places)]


def covering(stored: Array) -> Array:
    """Indices that hold the given ones in one run, or in two where they lie across a seam."""
    needed = np.unique(stored)
    whole = np.arange(needed[0], needed[-1] + 1)
    if len(needed) > 1 and 4 * np.diff(needed).max() > len(whole):
        gap = np.diff(needed).argmax()
        return whole[(whole <= needed[gap]) | (whole >= needed[gap + 1])]
    return whole


def _runs(indices: Array) -> list[tuple[slice, slice]]:
    """Each run of neighbours: where it is among the indices, and in the file."""
    ends = [0, *(np.flatnonzero(np.diff(indices) > 1) + 1).tolist(), len(indices)]
    return [
        (slice(a, b), slice(int(indices[a]), int(indices[b - 1]) + 1))
        for a, b in zip(ends, ends[1:], strict=False)
    ]


class _File(NamedTuple):
    store: Any
    layout: VariableLayout
    # The time coordinate's first value as it is stored, by which a replaced file is known.
    stamp: str
    # If it is in large chunks, which other ranks may read.
    variable: Variable | None


class Series:
    """No file stays open between reads. Frames are numbered in the order of their times."""

    def __init__(
        self,
        request: Request,
        lay_out: Callable[[Dataset], VariableLayout],
        nodes: tuple[int, ...] = (),
    ):
        self.request = request
        self._lay_out, self._nodes = lay_out, nodes
        self._files: list[_File] = []
        time_axes = []
        learn_headers(request.stores)
        for store in request.stores:
            with reading(store), opened(store, request, nodes) as dataset:
                layout = lay_out(dataset)
                if not self._files:
                    self.layout = layout
                self._check_alike(layout)
                time_axes.append(layout.time_axis)
                slim = layout._replace(axes=self.layout.axes, time_axis=None)
                variable = dataset.get(layout.variable)
                kept = reopening(store, request, variable) if variable and variable.chunks else None
                self._files.append(_File(store, slim, _stamp(dataset, layout), kept))
        self.axes = self.layout.axes
        self.time_axis: TimeAxis | None = None
        counts = [file.layout.frames for file in self._files]
        # The file of each frame, and its position there.
        self._places = np.array([(n, at) for n, count in enumerate(counts) for at in range(count)])
        # Other places that claim the time of a frame.
        self._repeats: dict[int, list[Array]] = {}
        if time_axes[0]:
            self._join([each for each in time_axes if each])
        self._stack = ExitStack()
        self._open: tuple[int, Variable] | None = None
        self._holding = False
        self._expected: list[int] = []
        self._format = "netcdf"
        self.forget()

    def __len__(self) -> int:
        return len(self._places)

    def of_another(self, name: str) -> "Series":
        """A variable with the same dimensions and units, in the same files."""
        return Series(
            self.request,
            lambda dataset: self._lay_out(dataset)._replace(variable=name),
            self._nodes,
        )

    def forget(self) -> None:
        """The files may have changed since they were last read."""
        self._close()
        self._blocks: list[tuple[int, Block]] = []
        self._validity: list[Block] = []
        self._log: Array | None = None
        self.gaps = Gaps()
        self._fetched = Fetched()
        self._fetched_at: list[Indices] = []

    @property
    def has_large_chunks(self) -> bool:
        return any(file.variable for file in self._files)

    def expect(self, frames: Sequence[int]) -> None:
        """A run begins, which will go through these in order."""
        self.forget()
        self._expected = list(dict.fromkeys(frames))

    def fetch_as_before(self, frames: Sequence[int]) -> None:
        """Have the parts of these frames at hand that were fetched of others."""
        for indices, frame in product(self._fetched_at, frames):
            self._fetch(frame, indices, self._expected)

    def _lacking(self, frame: int, indices: Indices) -> list[tuple[int, Part]]:
        parts = [
            Part.at(file.variable.chunks, index, int(number))
            for number, position in (self._places[frame], *self._repeats.get(frame, ()))
            if (file := self._files[number]).variable and file.variable.chunks
            for _, index in self._runs_in(file, int(position), indices)
        ]
        return [(frame, part) for part in parts if self._fetched.lacks(part)]

    def _fetch(self, frame: int, indices: Indices, order: Sequence[int]) -> None:
        """With the next frame, or the next few if the one before it was wanted too."""
        if not (can_fetch() and (wanted := self._lacking(frame, indices))):
            return
        kept = {frame, *self._fetched.labels[-1:]}
        if frame in order:
            at = order.index(frame)
            goes_on = at > 0 and order[at - 1] in self._fetched.labels
            for later in order[at + 1 : at + (FRAMES_AT_ONCE if goes_on else 2)]:
                wanted += self._lacking(later, indices)
            kept |= {*order[max(at - 2, 0) : at + FRAMES_AT_ONCE]}
        self._fetched.keep_only(kept)
        self._fetched.fetch(wanted)
        if not any(each is indices for each in self._fetched_at):
            self._fetched_at = [indices, *self._fetched_at][:_BLOCKS_KEPT]

    @property
    def name(self) -> str:
        """The files and the variable, for messages."""
        if self.layout.variable == "values":
            return self.request.name
        return f"{self.layout.variable} in {self.request.name}"

    def file_of(self, frame: int) -> str:
        return name_of(self._files[self._places[frame][0]].store)

    def _check_alike(self, layout: VariableLayout) -> None:
        if not layout.frames:
            raise InputError("it has no frames")
        if len(self.request.stores) == 1:
            return
        first, name = self.layout, name_of(self.request.stores[0])
        if layout.time_axis is None or first.time_axis is None:
            raise InputError("it has no times by which to join it to the other files: see 'axes'")
        if (layout.time_axis.origin is None) != (first.time_axis.origin is None):
            raise InputError(f"only one of it and {name} has dates")
        same_axes = layout.axes.keys() == first.axes.keys()
        if not same_axes or not all(first.axes[a].is_like(b) for a, b in layout.axes.items()):
            raise InputError(f"its grid is not that of {name}")
        kinds = {measure_of(each.units).kind for each in (layout, first)}
        if layout.units != first.units and kinds not in ({"length"}, {"speed"}):
            raise InputError(f"its units are '{layout.units}', but in {name} '{first.units}'")

    def _join(self, time_axes: Sequence[TimeAxis]) -> None:
        origin = time_axes[0].origin
        parts = []
        for file, time_axis in zip(self._files, time_axes, strict=True):
            with reading(file.store):
                parts.append(time_axis.since(origin) if origin else time_axis.seconds)
                steps = np.diff(parts[-1])
                if (steps < 0).any() and (steps > 0).any():
                    pair = parts[-1][(steps < 0).argmax() :][:2].tolist()
                    before, after = (time_label(origin, each) for each in pair)
                    raise InputError(f"its times are out of order: {after} follows {before}")
        seconds = np.concatenate(parts)
        order = np.argsort(seconds, kind="stable")
        seconds, places = seconds[order], self._places[order]
        new = np.concatenate([[True], np.diff(seconds) > (1e-5 if origin else 0)])
        for at in np.flatnonzero(~new):
            self._repeats.setdefault(int(new[:at].sum()) - 1, []).append(places[at])
        self._places = places[new]
        self.time_axis = time_axes[0]._replace(seconds=seconds[new])

    @contextmanager
    def held_open(self) -> Iterator[None]:
        """For many reads in a row: a file stays open until another is needed."""
        before, self._holding = self._holding, True
        try:
            yield
        finally:
            self._holding = before
            # A table has been parsed, and holds no handle.
            if not before and not (self._open and self._format == "text"):
                self._close()

    def _close(self) -> None:
        self._open = None
        self._stack.close()

    def _variable(self, number: int) -> Variable:
        if self._open is None or self._open[0] != number:
            self._close()
            store, layout, stamp, _ = self._files[number]
            self._format = format_of(store)
            dataset = self._stack.enter_context(opened(store, self.request, self._nodes))
            variable = dataset.get(layout.variable)
            sizes = zip(
                layout.places, layout.shape, variable.shape if variable else (), strict=False
            )
            # Frames may have been added since.
            fits = all(now == then or (axis == "t" and now > then) for axis, then, now in sizes)
            if variable is None or not fits or _stamp(dataset, layout) != stamp:
                raise InputError("it has been replaced since the problem was read")
            self._open = number, variable
        return self._open[1]

    def _runs_in(
        self, file: _File, position: int | slice, indices: Indices
    ) -> Iterator[tuple[tuple[slice, ...], tuple[Any, ...]]]:
        """Each unbroken part of a block: where it is in the block, and its index in the file."""
        for runs in product(*map(_runs, indices)):
            where: dict[Any, Any] = {a: run[1] for a, run in zip(self.axes, runs, strict=True)}
            where["t"] = position
            yield tuple(run[0] for run in runs), tuple(where.get(e, e) for e in file.layout.places)

    def _numbers(self, number: int, index: tuple[Any, ...]) -> tuple[Array, Variable]:
        kept = self._files[number].variable
        if kept and kept.chunks and (values := self._fetched.find(kept.chunks, index)) is not None:
            return np.array(values, float), kept
        variable = self._variable(number)
        return variable.numbers(index), variable

    def _read(self, number: int, position: int | slice, indices: Indices) -> Array:
        store, layout, *_ = file = self._files[number]
        kept = [axis for axis in layout.places if axis in self.axes]
        order = [kept.index(axis) for axis in self.axes]
        values = np.empty([len(each) for each in indices])
        with self.held_open(), reading(store):
            for place, index in self._runs_in(file, position, indices):
                part, variable = self._numbers(number, index)
                self.gaps.blank(part, variable)
                if self._format != "array":
                    self.gaps.blank_sentinels(part, variable, number, layout.places)
                if not indices:
                    return part * layout.factor
                values[place] = part.transpose(order)
        values *= layout.factor
        return values

    def range_notes(self, *, flags_too: bool = False) -> list[str]:
        """On the values that were read so far, and that the file's valid range made gaps."""
        return [
            f"{self.name} has values beyond its {attribute}, which makes them gaps. If they are "
            f"good, remove that attribute: ncatted -a {attribute},{self.layout.variable},d,, FILE"
            for attribute, look_good in self.gaps.limits.items()
            if look_good or flags_too
        ]

    def read(self, frame: int, indices: Indices, *, keep: bool = True) -> Array:
        """Converted, with NaN for gaps. The array is not to be written to."""
        for kept, block in self._blocks:
            if kept == frame and (part := block.part(indices)) is not None:
                return part
        self._fetch(frame, indices, self._expected)
        small = math.prod(map(len, indices)) <= _SMALL
        number = self._places[frame][0]
        with self.held_open():
            blocks = [(frame, self._block(frame, indices))]
            # Opening a file costs more than reading a small block, so the next few come along.
            ahead = _AHEAD * (keep and small and isinstance(self._files[number].store, Path))
            ahead *= frame not in self._fetched.labels
            with suppress(InputError):  # It is raised when that frame is needed.
                for later in range(frame + 1, min(frame + 1 + ahead, len(self))):
                    if self._places[later][0] == number:
                        blocks.append((later, self._block(later, indices)))
        if keep or small:
            self._blocks = [*blocks[::-1], *self._blocks][: _BLOCKS_KEPT - 1 + len(blocks)]
        return blocks[0][1].values

    def _block(self, frame: int, indices: Indices) -> Block:
        number, position = self._places[frame].tolist()
        values = self._read(number, position, indices)
        for other, at in self._repeats.get(frame, ()):
            self._check_repeat(frame, other, values, self._read(other, at, indices))
        return Block(indices, values)

    def _check_repeat(self, frame: int, other: int, values: Array, repeated: Array) -> None:
        if not np.allclose(values, repeated, rtol=1e-6, atol=0, equal_nan=True):
            assert self.time_axis is not None
            files = dict.fromkeys([self.file_of(frame), name_of(self._files[other].store)])
            raise InputError(
                f"{' and '.join(files)}: the time {self.time_axis.label(frame)} is repeated with "
                f"different values of {self.layout.variable}"
            )

    def log(self) -> Array:
        """The value in every frame, of data that do not vary in space."""
        if self._log is None:
            files = [self._read(n, slice(None), ()).ravel() for n in range(len(self._files))]
            starts = np.cumsum([0, *map(len, files)])
            log = np.concatenate(files)[starts[self._places[:, 0]] + self._places[:, 1]]
            for frame, places in self._repeats.items():
                for other, at in places:
                    self._check_repeat(frame, other, log[frame], files[other][at])
            self._log = log
        return self._log

    def validity(self, indices: Indices) -> Array:
        """Whether there are data in every frame."""
        for block in self._validity:
            if (part := block.part(indices)) is not None:
                return part
        # With a margin, one pass over the frames serves the ghosts and the corners too.
        wider = tuple(
            np.unique(np.add.outer(each, range(-_MARGIN, _MARGIN + 1)).clip(0, own.stored.max()))
            for each, own in zip(indices, self.axes.values(), strict=True)
        )
        valid = np.ones([len(each) for each in wider], bool)
        with self.held_open():
            for frame, (number, position) in enumerate(self._places.tolist()):
                self._fetch(frame, wider, range(len(self)))
                valid &= ~np.isnan(self._read(number, position, wider))
        self._validity.append(Block(wider, valid))
        return self.validity(indices)

    def ends_alike(self) -> bool:
        """Whether the last frame is the first again, on a few rows that every rank reads."""
        if not self.axes:
            ends = self.log()[[0, -1]]
            return bool(abs(ends[1] - ends[0]) <= 1e-6 * np.nanmax(np.abs(self.log())))
        across, *along = (np.sort(own.stored) for own in self.axes.values())
        rows = (
            np.unique(across[np.linspace(0, len(across) - 1, 7).astype(int)]) if along else across
        )
        with self.held_open():
            first, middle, last = (
                self.read(frame, (rows, *along), keep=False) for frame in (0, 1, len(self) - 1)
            )
        scale = max(np.abs(np.nan_to_num(each)).max() for each in (first, middle))
        return bool(np.allclose(first, last, rtol=0, atol=1e-6 * scale, equal_nan=True))


def _stamp(dataset: Dataset, layout: VariableLayout) -> str:
    time = dataset.get(layout.time)
    return f"{time.read((0,) * len(time.shape))} {time.units}" if time else ""
