"""The same problem on a second grid, for an estimate of the error in space."""

import itertools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from hoc_petsc.axis import FEWEST_CELLS
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.problem.statement import Problem
from hoc_petsc.scheme.data import sample

# In cells of the second grid: how far a place that it puts on land may move.
_REACH = 3


def on_another_grid(problem: Problem, scheme: str) -> Model:
    """With half the cells on each axis, or with twice as many if there are too few to halve."""
    own = problem._model
    model = problem._on_grid(**_settings(own))._model
    step = model.step
    if step and step == own.step and coarsening(own, model) < 1:  # It might not be stable there.
        step *= coarsening(own, model)
    return _with_places_in_the_fluid(replace(model, step=step, maps=(), kept_scheme=scheme))


def coarsening(model: Model, other: Model) -> float:
    """How many times as wide the other's cells are, on the axis where that is most."""
    ratios = [
        (own.cells + own.whole_cells) / (theirs.cells + theirs.whole_cells)
        for own, theirs in zip(model.axes, other.axes, strict=True)
    ]
    return max(ratios) if max(ratios) > 1 else min(ratios)


def _settings(model: Model) -> dict[str, Any]:
    if isinstance(model.grid, ModelGrid):
        return {"refine": model.grid.refine // 2 or 2}
    counts = [axis.cells for axis in model.axes]
    scale = 0.5 if max(counts) >= 2 * FEWEST_CELLS else 2
    settings: dict[str, Any] = {"cells": [max(int(scale * n), FEWEST_CELLS) for n in counts]}
    for axis in model.axes:
        if axis.positions and axis.name not in model.tables["domain"]:  # `cells` would even them.
            settings[axis.name] = {"nodes": list(axis.positions)}
    return settings


def _with_places_in_the_fluid(model: Model) -> Model:
    """Wider cells may put a place on land, or a release or a well on a Dirichlet side."""
    if model.grid.is_curved:
        return model
    equations = []
    for equation in model.equations:
        given = {(axis, side) for axis, side, _ in equation.given_sides()}
        releases = [
            e._replace(place=_in_the_fluid(model, e.place, given)) for e in equation.releases
        ]
        wells = [e._replace(place=_in_the_fluid(model, e.place, given)) for e in equation.wells]
        equations.append(replace(equation, releases=tuple(releases), wells=tuple(wells)))
    probes = {name: _in_the_fluid(model, place, ()) for name, place in model.probes.items()}
    return replace(model, equations=tuple(equations), probes=probes)


def _in_the_fluid(
    model: Model, place: tuple[float, ...], shut_sides: Collection[tuple[int, int]]
) -> tuple[float, ...]:
    """The place itself if its nearest node will do, and else the nearest node that does."""
    index, lines = np.array(model.grid.locate(place)), []
    for number, (axis, at) in enumerate(zip(model.axes, index.round(), strict=True)):
        first, last = ((number, 0) in shut_sides), axis.nodes - 1 - ((number, 1) in shut_sides)
        lines.append(np.arange(max(at - _REACH, first), min(at + _REACH, last) + 1))
    nodes = np.array(list(itertools.product(*lines)))
    if model.fluid and model.coast == "stepped":  # A cut cell with any fluid is a fluid one.
        wet = sample(model.fluid, model.grid.points(lines), np.array(True)) != 0
        nodes = nodes[np.broadcast_to(wet.T, [*map(len, lines), 1, 1][:3]).ravel()]
    if not len(nodes):
        return place
    nearest = nodes[np.square(nodes - index).sum(axis=1).argmin()]
    return place if np.abs(nearest - index).max() <= 0.5 else model.grid.place_of(nearest)
