"""The range of the values that a MODFLOW package brings in during a run."""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.errors import InputError, at
from hoc_petsc.formulas.quantities import Quantity
from hoc_petsc.problem.aquifer_grid import AquiferGrid
from hoc_petsc.problem.model import Bounds, Model, PackageInflow
from hoc_petsc.scheme.extrema import best_points, refine
from hoc_petsc.scheme.geometry.aquifer_water import AquiferBlock
from hoc_petsc.scheme.timing.foresight import sample_times

_SAMPLES = 256


def inflow_range(model: Model, engine: Engine, inflow: PackageInflow) -> dict[str, Bounds]:
    """By its label, and nothing if it brings no water. It is collective."""
    assert isinstance(grid := model.grid, AquiferGrid)
    label = inflow.value.label if inflow.value else f"flow.inflow.{inflow.entry}"
    block, enters = AquiferBlock(grid, engine.piece), np.zeros(engine.piece.shape, bool)
    found = np.full(2, -math.inf)
    with engine.team.together(), at(label):
        for frame in grid.output.times.frames_of(model.start, model.end):
            entering, _, brought = block.package(frame, inflow.package, inflow.auxiliary)
            values, enters = brought[entering > 0] / entering[entering > 0], enters | (entering > 0)
            if not np.isfinite(values).all():
                raise InputError(f"{inflow.auxiliary} is not finite in all of the package's cells")
            found = np.maximum(found, [(sign * values).max(initial=-math.inf) for sign in (-1, 1)])
    below, above = engine.team.maximum(found)
    if math.isinf(above):
        return {}
    if inflow.value:
        return {label: _range_of(model, engine, inflow.value, enters)}
    return {label: Bounds(0.0 - below, above + 0.0)}


def _range_of(model: Model, engine: Engine, value: Quantity, enters: Array) -> Bounds:
    """At the nodes where water ever enters, and at any time."""
    if math.isfinite(value.constant):
        return Bounds(value.constant, value.constant)
    points, times = engine.piece.coordinates(), [model.start]
    if "t" in value.variables:
        frames = value.frame_times(model.start, model.end).clip(model.start, model.end)
        times = [*np.linspace(model.start, model.end, _SAMPLES + 1), *frames]
        times += sample_times(model, [value], 33)
    rows: dict[int, list[tuple[float, ...]]] = {-1: [], 1: []}
    with engine.team.together():
        for time in np.unique(times) if enters.any() else ():
            places = points | {"t": np.full((1, 1, 1), time)}
            values = np.array(value.evaluate(**places), ndmin=3)
            counted = enters if values.size > 1 else np.array(True)
            if not (np.isfinite(values) | ~counted).all():
                raise InputError(f"{value.label}: is not finite at t = {time:g}")
            for sign, best in rows.items():
                found = best_points(np.where(counted, values, -sign * math.inf), places, sign)
                rows[sign] = sorted(best + [row for row in found if math.isfinite(row[0])])[:64]
    where = dict.fromkeys(model.axis_names, (-math.inf, math.inf, 0.0))
    where["t"] = model.start, model.end, (model.end - model.start) / _SAMPLES
    return Bounds(*(refine(engine.team, value, rows[sign], where, sign) for sign in rows))
