"""Functions that tests run on every rank through on_ranks()."""

import gc
import tracemalloc
from unittest import mock

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from support import make_problem, outcome, solve

from benchmarks.collectives import collectives_so_far
from hoc_petsc import InputError, RunError
from hoc_petsc.engines import sweeps
from hoc_petsc.engines.selection import start_team
from hoc_petsc.scheme.split import stencils
from hoc_petsc.simulation.running import simulation_of


def line_solver_error(case):
    """The largest difference from a direct sparse solve, on any axis."""
    cells, side, neighbour = case
    names = "xyz"[: len(cells)]
    box = dict.fromkeys(names, (0, 1)) | {"boundary": dict.fromkeys(names, side)}
    model = make_problem(**box, cells=cells, initial=0, end=1)._model
    with simulation_of(model) as simulation:
        return float(
            simulation.engine.team.maximum(max(_errors(simulation.engine, model, neighbour)))
        )


def _errors(engine, model, neighbour):
    given = np.random.default_rng(0).normal(size=engine.piece.grid_shape)
    for number, axis in enumerate(model.axes):
        kinds = tuple(each.kind for each in model.equations[0].sides[number])
        table = stencils.symmetric(stencils.mean(axis, kinds, neighbour), kinds)
        wrapped = [table[-1:, 2], table[1:, 0], table[:, 1], table[:-1, 2], table[:1, 0]]
        matrix = scipy.sparse.diags(
            wrapped, [1 - axis.nodes, -1, 0, 1, axis.nodes - 1], format="csc"
        )
        lines = np.moveaxis(given, 2 - number, 0)
        solved = scipy.sparse.linalg.splu(matrix).solve(lines.reshape(axis.nodes, -1))
        expected = np.moveaxis(solved.reshape(lines.shape), 0, 2 - number)
        solver = engine.solver("matrix", number, table)
        engine.work[...] = given[engine.piece.index]
        solver.solve()
        solver.close()
        difference = np.abs(engine.work - expected[engine.piece.index]).max()
        yield difference / np.abs(expected).max()


def varying_solver_error(case):
    """The error of a solve whose rows all differ, and its hops, along x cut among all ranks."""
    nodes, side, stiffness = case
    box = {"x": (0, 1), "y": (0, 1), "boundary": {"x": side}, "cells": (nodes, 5)}
    model = make_problem(**box, initial=0, end=1)._model
    with simulation_of(model) as simulation:
        engine, random = simulation.engine, np.random.default_rng(0)
        piece = engine.piece
        left, right, expected = random.uniform(0.5, 1, (3, *piece.grid_shape))
        if side != "periodic":
            left[..., 0] = right[..., -1] = 0
        rows = -stiffness * left, 1 + stiffness * (left + right), -stiffness * right
        given = sum(row * np.roll(expected, 1 - n, -1) for n, row in enumerate(rows))
        solver = engine.varying_lines(0, [row[piece.index] for row in rows])
        engine.work[...] = given[piece.index]
        solver.solve()
        error = np.abs(engine.work - expected[piece.index]).max()
        return float(engine.team.maximum(error)), solver.hops


def outcome_in_strips(settings):
    """A small piece, cut up as a large one would be."""
    with mock.patch.multiple(sweeps, _STRIPS_FROM_NODES=0, _NODES_IN_A_STRIP=300):
        return outcome(settings)


def field_or_refusal(settings):
    try:
        return outcome(settings)[1]["u"]
    except (InputError, RunError) as error:
        return str(error)


def bytes_allocated_in_a_step(settings):
    model = make_problem(**settings)._model
    with simulation_of(model, matrix_free=True) as simulation:
        simulation.take_steps(model.end, 2)
        tracemalloc.start()
        simulation.take_steps(model.end, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak


def peak_array_bytes(settings):
    """The most that NumPy held at once in a whole run, on the rank where that is largest."""
    tracemalloc.start()
    solve(**settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return float(start_team("petsc")[1].maximum(peak))


def costs_of_a_run(settings):
    """The most that any rank holds, sends, and shares with all, from set-up to the last file."""
    team = start_team("petsc")[1]
    solve(**settings)  # So that imports are not counted.
    gc.collect()
    before, collectives = team.traffic.copy(), collectives_so_far()
    peak = peak_array_bytes(settings)
    used = team.traffic - before
    used["reductions"] = collectives_so_far() - collectives
    names = "messages", "bytes", "reductions", "shared bytes"
    return {"peak": peak} | {name: float(team.maximum(used[name])) for name in names}


def call(job):
    """Lets different probes share one launch."""
    function, argument = job
    return function(argument)
