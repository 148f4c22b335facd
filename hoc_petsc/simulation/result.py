"""What a run returns."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.gathering import pieces_on_root
from hoc_petsc.errors import InputError, suggest
from hoc_petsc.output.observer import history_names
from hoc_petsc.problem.model import Model

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine
    from hoc_petsc.simulation.loop import Simulation


class Result:
    """The end of a run. `summary`, `history` and `coordinates` are the same on every rank.

    summary: the dictionary that --json prints.
    history: arrays by the names that they have in a result file, such as "u_mass".
    coordinates: the positions of the nodes along each axis, by its name.
    rank: this process's number.
    """

    def __init__(self, model: Model, engine: "Engine", simulation: "Simulation"):
        self._team, self._piece = engine.team, engine.piece
        self._values = simulation.stepper.state.values
        self.rank = engine.team.rank
        self.summary = _summary(model, engine, simulation)
        columns = simulation.accounts.history.T
        self.history = dict(zip(history_names(model.field_names), columns, strict=True))
        self.coordinates = {axis.name: axis.position(np.arange(axis.nodes)) for axis in model.axes}

    def gather(self, field: str = "u") -> Array | None:
        """A whole field, indexed [z, y, x], on rank 0; None on the others. All must call it."""
        if field not in self._values:
            raise InputError(f"unknown field '{field}'; {suggest(field, self._values)}")
        shape = self._piece.grid_shape[-len(self._piece.axes) :]
        whole = np.empty(shape if self._team.is_root else 0)
        for index, block in pieces_on_root(self._team, self._piece, self._values[field]):
            whole[index] = block
        return whole if self._team.is_root else None


def _summary(model: Model, engine: "Engine", simulation: "Simulation") -> dict[str, Any]:
    from hoc_petsc.scheme.data import write_exact

    team, clock, stepper = engine.team, simulation.clock, simulation.stepper
    fields = {}
    for equation, scheme, field, ledger in zip(
        model.equations,
        stepper.fields,
        stepper.state.fields,
        simulation.accounts.totals,
        strict=True,
    ):
        low, high, inner_mass = scheme.space.measure(field.data)
        below, above = team.maximum([-low, high]).tolist()
        inner_mass, mass = team.total([inner_mass, scheme.space.mass(field.data)]).tolist()
        entry = {
            "bounds": [end if math.isfinite(end) else None for end in scheme.limiter.bounds],
            "min": 0.0 - below,
            "max": above,
            "run_min": ledger.run_min,
            "run_max": ledger.run_max,
            "mass": mass,
            "mass_error": ledger.mass_error(inner_mass),
            "clamped_mass": ledger.clamped_mass,
        }
        if equation.exact:
            write_exact(engine, equation.exact, clock.time)
            error = np.subtract(field.owned, engine.work, out=engine.work)
            largest = float(team.maximum(np.abs(error, out=error).max()))
            error /= largest or 1.0  # Squares of a huge or tiny error would leave the range.
            squares = team.total(np.square(error, out=error).sum())
            cell = math.prod(axis.spacing for axis in model.axes)
            entry |= {"error_max": largest, "error_l2": largest * math.sqrt(cell * squares)}
        fields[equation.name] = entry
    return {
        "time": clock.time,
        "steps": clock.steps,
        "step": clock.plan.step if clock.plan else None,
        "cells": [axis.cells for axis in model.axes],
        "ranks": team.size,
        "engine": engine.name,
        "seconds": float(team.maximum(simulation.seconds)),
        "fields": fields,
    }
