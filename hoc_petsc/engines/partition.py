"""Chooses how to split the grid among the ranks."""

import math
from collections.abc import Iterator, Sequence

from hoc_petsc.axis import Axis
from hoc_petsc.errors import InputError

GHOSTS = 2

Splits = tuple[tuple[int, ...], ...]


def boundary_width(axis: Axis) -> int:
    """The nodes at a boundary that must be on one rank.

    One-sided differences read five. A wall's corrections matter further in on a finer grid.
    """
    return min(max(axis.nodes // 8, 5), 8)


def split_axis(axis: Axis, pieces: int) -> tuple[int, ...] | None:
    """The nodes in each piece, or None if some piece would be too narrow."""

    def evenly(nodes: int, count: int) -> tuple[int, ...]:
        return tuple(nodes // count + (piece < nodes % count) for piece in range(count))

    if pieces == 1 or not axis.divisible:
        return (axis.nodes,) if pieces == 1 else None
    sizes, width = evenly(axis.nodes, pieces), boundary_width(axis)
    if not axis.periodic and sizes[-1] < width:
        if pieces < 3:
            return None
        sizes = (width, *evenly(axis.nodes - 2 * width, pieces - 2), width)
    return sizes if min(sizes) >= GHOSTS else None


def _factorisations(number: int, factors: int) -> Iterator[tuple[int, ...]]:
    if factors == 1:
        yield (number,)
        return
    small = [each for each in range(1, math.isqrt(number) + 1) if number % each == 0]
    for first in sorted({*small, *(number // each for each in small)}):
        yield from ((first, *rest) for rest in _factorisations(number // first, factors - 1))


def _least_surface(axes: Sequence[Axis], ranks: int, wanted: Sequence[int] = ()) -> Splits | None:
    best: tuple[int, Splits] | None = None
    # On a tie the first wins, which splits the later axes: their halos are contiguous.
    for counts in _factorisations(ranks, len(axes)):
        fixed = zip(wanted, counts, strict=False)
        if any(want not in (0, count) for want, count in fixed):
            continue
        splits = tuple(filter(None, map(split_axis, axes, counts)))
        if len(splits) == len(axes):
            volume = math.prod(max(sizes) for sizes in splits)
            surface = sum(volume // max(sizes) for sizes in splits)
            if best is None or surface < best[0]:
                best = surface, splits
    return best[1] if best else None


def ranks_that_fit(axes: Sequence[Axis], ranks: int) -> int:
    """The most ranks, up to `ranks`, among which the grid can be split."""
    most = min(ranks, math.prod(axis.nodes // GHOSTS for axis in axes))
    return next((count for count in range(most, 1, -1) if _least_surface(axes, count)), 1)


def partition(axes: Sequence[Axis], ranks: int, wanted: Sequence[int] = (0, 0, 0)) -> Splits:
    """The split with the least surface. A `wanted` count other than 0 fixes an axis's pieces."""
    if splits := _least_surface(axes, ranks, wanted):
        return splits
    cells = "x".join(str(axis.cells) for axis in axes)
    widest = max(map(boundary_width, axes))
    asked = " as -da_processors_x, _y and _z ask" if any(wanted) else ""
    raise InputError(
        f"a grid of {cells} cells cannot be split among {ranks} ranks{asked}: each rank needs "
        f"one piece, with {GHOSTS} nodes on every axis, and {widest} at a boundary"
    )
