"""What a run returns."""

import copy
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from hoc_petsc.arrays import Array, Index
from hoc_petsc.engines.gathering import pieces_on_root
from hoc_petsc.engines.team import Team
from hoc_petsc.errors import InputError, suggest
from hoc_petsc.output.columns import (
    MEASURES,
    SAMPLED,
    GridErrors,
    HistoryColumn,
    Names,
    stated_history,
    stated_maps,
    wanted_maps,
)
from hoc_petsc.problem.grid import Grid
from hoc_petsc.problem.model import Model

if TYPE_CHECKING:
    from hoc_petsc.engines.engine import Engine
    from hoc_petsc.simulation.loop import Simulation

_ROUND_OFF = 1e-13
# A field whose two signs cancel to this part has no centre worth telling.
_CANCELLED = 1e-3


class Result:
    """The end of a run. `summary`, `history` and `coordinates` are the same on every rank.

    Attributes:
        summary: The dictionary that `hoc-petsc run --json` prints.
        history: The series of the range, the mass, the budget, the probes and the regions, as
            arrays by their usual names in a result file, such as `"u_mass"`.
        coordinates: The positions of the nodes along each axis, by its name. On a flow model's
            cells each is an array of the shape that gather() gives, and is read when first used.
        rank: This process's number.
    """

    def __init__(self, model: Model, engine: "Engine", simulation: "Simulation"):
        self._team, self._piece = engine.team, engine.piece
        self._grid, self._names = model.grid, model.field_names
        self._values = dict(simulation.stepper.state.values)
        maps = {name: stated_maps(model, kept.finished()) for name, kept in simulation.maps.items()}
        for (field, kind), name in Names(self._names, [], wanted_maps(model)).maps.items():
            self._values[name] = maps[field][kind]
            self._names += (name,)
        self._fluid = simulation.stepper.fluid
        # What weights a norm, where the cells differ.
        numbered = () if model.grid.is_plain else enumerate(model.field_names)
        self._volumes = {name: simulation.stepper.volumes(number) for number, name in numbered}
        self.rank = engine.team.rank
        self.summary = _summary(model, engine, simulation)
        accounts = simulation.accounts
        history = stated_history(model, accounts.columns, accounts.history)
        self._columns = dict(zip(accounts.columns, history.T, strict=True))
        self.history = self._named_columns()

    def _named_columns(self) -> dict[str, Array]:
        names = Names(self.summary["fields"], list(self._columns)).columns
        return {names[column]: values for column, values in self._columns.items()}

    def _add_errors(self, errors: GridErrors | None) -> None:
        """With None, the summary says that there is no estimate."""
        for name, field in self.summary["fields"].items():
            entries = {HistoryColumn(name, "max"): field}
            for kind in SAMPLED:
                entries |= {HistoryColumn(name, kind, k): v for k, v in field[f"{kind}s"].items()}
            for column, entry in entries.items():
                entry["grid_error"] = errors and errors.greatest[column]
        self._columns |= errors.series if errors else {}
        self.history = self._named_columns()

    @functools.cached_property
    def coordinates(self) -> dict[str, Array]:
        axes = self._grid.axes
        points = self._grid.points([np.arange(axis.nodes) for axis in axes])
        if not self._grid.is_curved:
            return {name: line.ravel() for name, line in points.items()}
        shape = [axis.nodes for axis in reversed(axes)]
        return {k: np.broadcast_to(v[0] if len(axes) == 2 else v, shape) for k, v in points.items()}

    def gather(self, field: str = "u") -> Array | None:
        """A whole field or map on rank 0, and None on the others. All ranks must call it.

        Arguments:
            field: The name of a field, or of one of `maps`, such as `"u_arrival"`.

        The array is indexed `[x]`, `[y, x]` or `[z, y, x]`. It is NaN on land, as in a result file.
        """
        if field not in self._names:
            raise InputError(f"unknown field '{field}'; {suggest(field, self._names)}")
        return self._gathered(self._values.get(field))

    def _gather_volumes(self, field: str) -> Array | None:
        """As gather(), but None on a plain box."""
        return self._gathered(self._volumes.get(field))

    def _gathered(self, own: Array | None) -> Array | None:
        if own is None:  # An idle rank has no piece.
            return None
        shape = self._piece.grid_shape[-len(self._piece.axes) :]
        whole = np.empty(shape if self._team.is_root else 0)
        for index, block in self._parts(own):
            whole[index] = block
        return whole if self._team.is_root else None

    def _parts(self, own: Array | None) -> Iterator[tuple[Index, Array]]:
        """Of an array on the pieces, on rank 0. All ranks must iterate to the end."""
        if own is not None:
            own = own if self._fluid is None else np.where(self._fluid, own, np.nan)
            yield from pieces_on_root(self._team, self._piece, own)


def on_every_rank(everyone: Team, grid: Grid, result: Result | None) -> Result:
    """Idle ranks, which come with None, get the first rank's result without its fields."""
    if result and result._team is everyone:
        return result
    bare = None
    if result and everyone.is_root:
        bare = copy.copy(result)
        bare._team, bare._values, bare._volumes, bare._fluid = Team(), {}, {}, None
        del bare._grid, bare._piece  # A grid that reads files cannot be sent.
    shared: Result = everyone.broadcast(bare)
    shared.rank, shared._grid = everyone.rank, grid
    return result or shared


def _centre_of_mass(engine: "Engine", simulation: "Simulation", number: int) -> list[float] | None:
    gauge, amounts = simulation.stepper.gauges[number], simulation.stepper.amounts()[number]
    amounts, moments = amounts[engine.piece.owned], []
    for weight in (np.sign(amounts), np.ones(1), *engine.piece.coordinates().values()):
        work = np.multiply(amounts, weight, out=engine.work)
        moments.append(gauge.measure(work)[2] + gauge.given_masses(work).sum())
    size, mass, *others = engine.team.total(moments)
    centre = np.divide(others, mass) if abs(mass) > _CANCELLED * size else np.array(np.nan)
    return centre.tolist() if np.isfinite(centre).all() else None


def _field_summary(
    model: Model, engine: "Engine", simulation: "Simulation", number: int
) -> dict[str, Any]:
    equation, accounts = model.equations[number], simulation.accounts
    name, ledger = equation.name, accounts.totals[number]
    low, high, mass, mass_error = (accounts.now[HistoryColumn(name, kind)] for kind in MEASURES)
    budget = accounts.budget(name)
    # Only where the equation does not obey its bounds. It explains no more than was clamped.
    if min(abs(mass_error), ledger.clamped_mass) > _ROUND_OFF * sum(map(abs, budget.values())):
        budget["clamping"] = math.copysign(min(abs(mass_error), ledger.clamped_mass), mass_error)
    bounds = simulation.stepper.gauges[number].bounds
    entry = {
        "bounds": [end if math.isfinite(end) else None for end in bounds],
        "min": low,
        "max": high,
        "run_min": ledger.run_min,
        "run_max": ledger.run_max,
        "mass": mass,
        "mass_error": mass_error,
        "clamped_mass": ledger.clamped_mass,
        "centre_of_mass": _centre_of_mass(engine, simulation, number),
        "numerical_mixing": simulation.mixing.fields[name].share,
    }
    if equation.exact:
        from hoc_petsc.scheme.data import values_at_nodes

        # Both are zero on land.
        time, fluid = simulation.clock.time, simulation.stepper.fluid
        values_at_nodes(engine, equation.exact, time, engine.work, fluid)
        error = np.subtract(simulation.stepper.state.values[name], engine.work, out=engine.work)
        if model.fluid and model.coast == "cut":  # The answer need not hold at nodes in the solid.
            error *= model.fluid.evaluate(**model.grid.points(engine.piece.indices())) != 0
        largest = float(engine.team.maximum(np.abs(error, out=error).max()))
        error /= largest or 1.0  # Squares of a huge or tiny error would leave the range.
        np.square(error, out=error)
        cell = math.prod(axis.spacing for axis in model.axes)
        if not model.grid.is_plain:
            cell, error = 1.0, error * simulation.stepper.volumes(number)
        squares = engine.team.total(error.sum())
        entry |= {"error_max": largest, "error_l2": largest * math.sqrt(cell * squares)}
    entry["budget"] = budget
    for kind, named in accounts.series(name).items():
        entry[kind] = {
            place: {key: series[key] for key in ("last", "max")}
            | {"time_of_max": model.stated_time(series["time_of_max"])}
            for place, series in named.items()
        }
    return entry


def _summary(model: Model, engine: "Engine", simulation: "Simulation") -> dict[str, Any]:
    team, clock = engine.team, simulation.clock
    fields = {
        name: _field_summary(model, engine, simulation, number)
        for number, name in enumerate(model.field_names)
    }
    return {
        "time": model.stated_time(clock.time),
        "steps": clock.steps,
        "step": clock.plan.step if clock.plan else None,
        "cells": [axis.cells + axis.whole_cells for axis in model.axes],
        "ranks": team.size,
        "engine": engine.name,
        "scheme": simulation.stepper.name,
        "seconds": float(team.maximum(simulation.seconds)),
        "fields": fields,
    }
