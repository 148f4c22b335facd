"""Errors and observed orders over a series of grids."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.axis import Axis
from hoc_petsc.errors import InputError
from hoc_petsc.problem.files.node_for_node import NodeForNode
from hoc_petsc.problem.model import Model
from hoc_petsc.problem.statement import Problem
from hoc_petsc.simulation.result import Result

NORMS = ("max", "l2")

ConvergenceRow = dict[str, Any]


def convergence(
    problem: Problem, grids: Sequence[str], solve: Callable[[Problem], Result]
) -> list[ConvergenceRow]:
    """One row per field and grid, on the first rank.

    Without an exact solution, a grid's error is its difference from the next finer grid.
    """
    problems = [problem._without_output(cells=_cells(problem, grid)) for grid in grids]
    models = [each._model for each in problems]
    counts = [model.axes[0].cells for model in models]
    exact = all(equation.exact for equation in models[0].equations)
    if len(grids) < 2 or counts != sorted(set(counts)):
        raise InputError("--cells: give two or more grids, coarsest first, as in 50,100,200")
    for model in models:
        _check_samples(model, problem._model.axes)
    rows: dict[str, list[ConvergenceRow]] = {name: [] for name in models[0].field_names}
    coarser: dict[str, Array | None] = {}
    for number, (each, model) in enumerate(zip(problems, models, strict=True)):
        result = solve(each)
        for name, field_rows in rows.items():
            if exact:
                errors = [result.summary["fields"][name][f"error_{norm}"] for norm in NORMS]
                field_rows.append(_row(name, model, errors, field_rows))
                continue
            before, coarser[name] = coarser.get(name), (values := result.gather(name))
            if before is not None and values is not None:
                coarse = models[number - 1]
                difference = before - _at_nodes_of(coarse.axes, model.axes, values)
                cell = math.prod(axis.spacing for axis in coarse.axes)
                errors = [np.abs(difference).max(), math.sqrt(cell * np.sum(difference**2))]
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
    for equation in model.equations:
        given = (equation.initial, *equation.drivers())
        for quantity in (*given, model.fluid):
            if isinstance(quantity, NodeForNode) and not quantity.has_coordinates:
                cells = "x".join(str(axis.cells) for axis in stated)
                raise InputError(
                    f"--cells: {quantity.label} has values for {cells} cells, and no coordinates: "
                    'choose grids whose cells divide those, or add interpolation = "cubic"'
                )


def _row(
    field: str, model: Model, errors: Sequence[float], earlier: list[ConvergenceRow]
) -> ConvergenceRow:
    row: ConvergenceRow = {"field": field, "cells": [axis.cells for axis in model.axes]}
    for norm, error in zip(NORMS, errors, strict=True):
        row |= {f"error_{norm}": float(error), f"order_{norm}": None}
        if earlier and error > 0 and (last := earlier[-1])[f"error_{norm}"] > 0:
            refinement = row["cells"][0] / last["cells"][0]
            row[f"order_{norm}"] = math.log(last[f"error_{norm}"] / error, refinement)
    return row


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
