"""Errors and observed orders over a series of grids."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.errors import InputError
from hoc_petsc.problem.files.node_for_node import NodeForNode
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.model_grid import ModelGrid
from hoc_petsc.problem.statement import Problem
from hoc_petsc.simulation.result import Result

NORMS = ("max", "l2")

ConvergenceRow = dict[str, Any]


def convergence(
    problem: Problem, grids: Sequence[str], solve: Callable[[Problem], Result]
) -> list[ConvergenceRow]:
    """One row per field and grid, on the first rank.

    A grid is a box's `cells`, or a flow model's `refine`. Without an exact solution, a grid's
    error is its difference from the next finer grid.
    """
    if problem._model.grid.is_curved:
        _check_can_be_refined(problem._model)
        flag, example = "--refine", "1,2,4"
        problems = [problem._without_output(refine=grid) for grid in grids]
    else:
        flag, example = "--cells", "50,100,200"
        problems = [problem._without_output(cells=_cells(problem, grid)) for grid in grids]
    models = [each._model for each in problems]
    counts = [model.axes[0].cells for model in models]
    exact = all(equation.exact for equation in models[0].equations)
    if len(grids) < 2 or counts != sorted(set(counts)):
        raise InputError(f"{flag}: give two or more grids, coarsest first, as in {example}")
    for model in models:
        _check_samples(model, problem._model.axes)
    if models[0].fluid and not exact and any(map(operator.mod, counts[1:], counts)):
        raise InputError("--cells: with domain.fluid, each grid's cells must divide the next's")
    rows: dict[str, list[ConvergenceRow]] = {name: [] for name in models[0].field_names}
    coarser: dict[str, tuple[Array | None, Array | None]] = {}
    for number, (each, model) in enumerate(zip(problems, models, strict=True)):
        result = solve(each)
        for name, field_rows in rows.items():
            if exact:
                errors = [result.summary["fields"][name][f"error_{norm}"] for norm in NORMS]
                field_rows.append(_row(name, model, errors, field_rows))
                continue
            (before, volumes), values = coarser.get(name, (None, None)), result.gather(name)
            coarser[name] = values, result._gather_volumes(name)
            if before is not None and values is not None:
                coarse = models[number - 1]
                sizes = np.abs(before - _on_the_coarser(coarse, model, values))
                cell = math.prod(each.spacing for each in coarse.axes)
                squares = np.nansum((cell if volumes is None else volumes) * sizes**2)
                errors = [np.nanmax(sizes), math.sqrt(squares)]
                field_rows.append(_row(name, coarse, errors, field_rows))
    return [row for field_rows in rows.values() for row in field_rows]


def _cells(problem: Problem, grid: str) -> Any:
    """One number is the cells along x, and the other axes keep their proportion to it."""
    axes = problem._model.axes
    if not grid.strip().isdecimal():
        return grid
    return [round(int(grid) * axis.cells / axes[0].cells) for axis in axes]


def _check_samples(model: Model, stated: Sequence[Axis]) -> None:
    """A bare array has values only at its nodes, so it serves only grids within its own."""
    if not any(fine.cells % coarse.cells for fine, coarse in zip(stated, model.axes, strict=True)):
        return
    for quantity in _bare_arrays(model):
        cells = "x".join(str(axis.cells) for axis in stated)
        raise InputError(
            f"--cells: {quantity.label} has values for {cells} cells, and no coordinates: "
            'choose grids whose cells divide those, or add interpolation = "cubic"'
        )


def _check_can_be_refined(model: Model) -> None:
    for quantity in _bare_arrays(model):
        raise InputError(
            f"--refine: {quantity.label} has a value for each node, and no coordinates, so it "
            "serves no other grid: give it as a formula, or as a file with coordinates"
        )


def _bare_arrays(model: Model) -> Iterator[NodeForNode]:
    for equation in model.equations:
        for quantity in (equation.initial, *equation.drivers(), model.fluid):
            if isinstance(quantity, NodeForNode) and not quantity.has_coordinates:
                yield quantity


def _row(
    field: str, model: Model, errors: Sequence[float], earlier: list[ConvergenceRow]
) -> ConvergenceRow:
    cells = [axis.cells + axis.whole_cells for axis in model.axes]
    row: ConvergenceRow = {"field": field, "cells": cells}
    for norm, error in zip(NORMS, errors, strict=True):
        row |= {f"error_{norm}": float(error), f"order_{norm}": None}
        if earlier and error > 0 and (last := earlier[-1])[f"error_{norm}"] > 0:
            refinement = row["cells"][0] / last["cells"][0]
            row[f"order_{norm}"] = math.log(last[f"error_{norm}"] / error, refinement)
    return row


def _on_the_coarser(coarse: Model, fine: Model, values: Array) -> Array:
    if isinstance(coarse.grid, ModelGrid) and isinstance(fine.grid, ModelGrid):
        return _at_centres(coarse.grid.parts, fine.grid.parts, values)
    return _at_nodes_of(coarse.axes, fine.axes, values)


def _at_centres(coarser: Sequence[int], finer: Sequence[int], values: Array) -> Array:
    """By a spline within each of a flow model's cells, which is all water or all land."""
    from scipy.interpolate import make_interp_spline

    for coarse, fine in zip(coarser, finer, strict=True):
        wanted, given = ((np.arange(parts) + 0.5) / parts for parts in (coarse, fine))
        weights = make_interp_spline(given, np.eye(fine), k=min(3, fine - 1))(wanted)
        outer = values.shape[:-1]
        values = (values.reshape(*outer, -1, fine) @ weights.T).reshape(*outer, -1).swapaxes(-1, -2)
    return values


def _at_nodes_of(coarse: Sequence[Axis], fine: Sequence[Axis], values: Array) -> Array:
    """A fine grid's values at a coarse grid's nodes: as they are, or by a quintic spline."""
    from scipy.interpolate import make_interp_spline

    for dimension, (wanted, given) in enumerate(zip(coarse[::-1], fine[::-1], strict=True)):
        if given.cells % wanted.cells == 0:
            values = values.take(np.arange(wanted.nodes) * (given.cells // wanted.cells), dimension)
            continue
        closed = values.take(np.arange(given.cells + 1), dimension, mode="wrap")
        spline = make_interp_spline(
            np.linspace(0, 1, given.cells + 1),
            closed,
            k=min(5, given.cells),
            axis=dimension,
            bc_type="periodic" if given.periodic else None,
        )
        values = spline(np.arange(wanted.nodes) / wanted.cells)
    return values
