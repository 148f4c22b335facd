"""Looks between the nodes, for initial data and sources that are narrower than a cell."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from hoc_petsc.arrays import Array, oriented
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import RunError
from hoc_petsc.formulas.quantities import Formula, Quantity
from hoc_petsc.formulas.tree import Tree, in_order
from hoc_petsc.problem.model import Model
from hoc_petsc.scheme.data import Points, in_strips
from hoc_petsc.scheme.scheme import Warnings

# In cells. Whatever is a cell wide shows about as well on each of these copies of the grid.
_SHIFTS = 0.0, 0.5, 0.25, -0.25
# Their extremes may differ by this part of the range, or else their sums by this part.
_EXTREMES_DIFFER, _SUMS_DIFFER = 0.3, 0.01
_ZOOMS, _MOST_CENTRES = 10, 16


def narrow_data_warnings(
    model: Model, engine: Engine, sizes: Array, times: Sequence[float]
) -> Warnings:
    """`sizes` stand in for the fields. A source that changes is looked at at the `times`."""
    if model.grid.is_curved or any(axis.positions for axis in model.axes):
        return  # The copies of the grid are shifted evenly.
    fields = dict(zip(model.field_names, np.where(sizes, sizes, 1.0), strict=True))
    for equation in model.equations:
        for quantity, noun, remedy in (
            (equation.initial, "initial data", "a release with a mass"),
            (equation.source, "source", "a release with a rate"),
        ):
            if quantity.has_data:
                continue
            if quantity.variables.isdisjoint(model.axis_names):
                continue
            changes = quantity is equation.source and "t" in quantity.variables
            moments = times if changes else [model.start]
            # A patch that grows is narrower than a cell at first, which does no harm.
            verdicts = {_is_missed(engine, quantity, fields | {"t": time}) for time in moments}
            if verdicts - {None} == {True}:
                yield f"narrow {quantity.label} {noun}", (
                    f"the grid misses the {noun} of {equation.name} ({quantity.label}): some of "
                    "it is narrower than a cell, so its mass is wrong. Use more cells, widen it, "
                    f"or give it as {remedy}"
                )  # fmt: skip


def _is_missed(engine: Engine, quantity: Quantity, inputs: Mapping[str, float]) -> bool | None:
    """None if there is nothing to see."""
    # For each copy of the grid, and for the centres of the formula's peaks: -least, greatest.
    extremes, sums = np.full((len(_SHIFTS) + 1, 2), -np.inf), np.zeros(len(_SHIFTS))

    def look(row: int, values: Array) -> float:
        """Returns their mean, in which those that are not finite count as zero."""
        if not np.isfinite(total := values.sum()):
            values = np.where(np.isfinite(values), values, np.nan)
            total = np.nansum(values)
        found = -np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        extremes[row] = np.fmax(extremes[row], found)
        return float(total / values.size)

    is_usable, layer = False, math.prod(engine.piece.sizes[:-1])
    with suppress(RunError):  # A callable may know only the nodes.
        for row, shift in enumerate(_SHIFTS):
            given: dict[str, Array | float] = {**_moved(engine, shift), **inputs}
            for strip, values in in_strips(engine.piece, quantity, given):
                sums[row] += look(row, values) * layer * (strip.stop - strip.start)
        if isinstance(quantity, Formula):
            for node in _peaked_parts(quantity.node, engine):
                for point in _centres(engine, node, inputs):
                    look(-1, quantity.evaluate(**point, **inputs))
        is_usable = True
    *found, has_failed = engine.team.maximum([*extremes.ravel(), not is_usable])
    extremes, sums = np.reshape(found, (-1, 2)), engine.team.total(sums)
    spread = extremes.max(0).sum()
    if has_failed or not spread > 1e-9 * np.abs(extremes[0]).max():
        return None
    unseen = extremes.max(0) - extremes[:-1].max(0)
    if unseen.max() > 2 * _EXTREMES_DIFFER * spread:
        return True
    # A feature's mass is counted from the background, which is the nearer extreme.
    nodes = np.prod(engine.piece.grid_shape)
    mass = min(sums.max() + nodes * extremes[:, 0].max(), nodes * extremes[:, 1].max() - sums.min())
    differ = np.ptp(extremes[:-1], axis=0).max() > _EXTREMES_DIFFER * spread
    return bool(differ and np.ptp(sums) > _SUMS_DIFFER * mass)


def _moved(engine: Engine, shift: float) -> Points:
    """This rank's nodes, moved along every axis by a part of a cell. The ends stay on the sides."""
    piece = engine.piece
    points = piece.grid.points(piece.indices())
    for axis in piece.axes:
        line = points[axis.name]
        is_end = (line == axis.lower) | (line == axis.upper)
        moved = line + shift * axis.spacing
        moved = np.where(moved < axis.lower, moved + axis.upper - axis.lower, moved)
        points[axis.name] = moved if axis.periodic else np.where(is_end, line, moved)
    return points


def _peaked_parts(root: Tree, engine: Engine) -> list[Tree]:
    """The parts that can be nothing except near one point."""
    names = {axis.name for axis in engine.piece.axes}
    kinds = "exp", "cosh", "less", "less_equal", "greater", "greater_equal", "logical_and"
    parts = [each for each in in_order(root) if each.operation in kinds and each.variables & names]
    return [*parts[-_MOST_CENTRES:], root] if parts else []


def _closeness(node: Tree, inputs: Mapping[str, Array | float]) -> Array:
    """Something that peaks where the part does, and that slopes towards there from afar."""
    arguments = node.arguments
    if node.operation in ("logical_and", "multiply"):
        near = [_closeness(each, inputs) for each in arguments]
        return np.minimum(*near) if node.operation == "logical_and" else np.add(*near)
    if node.operation == "divide":
        return _closeness(arguments[0], inputs)
    if node.operation == "where":
        return _closeness(arguments[0], inputs)
    if not node.operation.startswith(("exp", "cosh", "less", "greater")):
        return np.zeros(())
    values = [Formula("", each).evaluate(**inputs) for each in arguments]
    if len(values) == 2:
        return (values[1] - values[0]) * (1 if node.operation.startswith("less") else -1)
    return -np.abs(values[0]) if node.operation == "cosh" else values[0]


def _centres(engine: Engine, node: Tree, inputs: Mapping[str, float]) -> Iterator[Points]:
    """Where a part peaks on this rank, found by zooming in."""
    axes = engine.piece.axes
    lines = [
        np.linspace(line.min(), line.max(), 33) for line in engine.piece.coordinates().values()
    ]
    for _ in range(_ZOOMS):
        points = {axis.name: oriented(lines[n], n) for n, axis in enumerate(axes)}
        closeness = np.nan_to_num(_closeness(node, {**points, **inputs}), nan=-np.inf)
        shape = np.broadcast_shapes(*(each.shape for each in points.values()))
        best = np.unravel_index(np.broadcast_to(closeness, shape).argmax(), shape)[::-1]
        centre = [line[index] for line, index in zip(lines, best, strict=False)]
        lines = [
            (middle + np.ptp(line) / (len(line) - 1) * np.linspace(-1, 1, 9)).clip(a.lower, a.upper)
            for middle, line, a in zip(centre, lines, axes, strict=True)
        ]
    yield {axis.name: np.full((1, 1, 1), at) for axis, at in zip(axes, centre, strict=True)}
