"""Estimates a run's error in space from its difference from a run on another grid.

This is Richardson's method with a safe order, as in Roache's grid convergence index. The scheme's
order is 4 where all is smooth and resolved, and 1 or less at a front, a coast or a narrow peak.
"""

import math

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.output.columns import SAMPLED, GridErrors, HistoryColumn
from hoc_petsc.problem.model import Model
from hoc_petsc.simulation.differences import greatest_difference
from hoc_petsc.simulation.other_grid import coarsening
from hoc_petsc.simulation.result import Result

# The order that is assumed, by the scheme's share of the mixing. With half the cells, 1.4 gives
# half the error at a true order of 0.9, and ten times it at 4.1. grid_errors in
# benchmarks/calibration.py checks all the numbers here.
_SHARES, _ORDERS = (0.0, 0.02, 0.5), (2.0, 1.4, 0.8)
# The grids' ranges may differ by a factor, which raises the estimate by up to so much.
_MOST_RAISED = 4.0


def _order(model: Model, share: float | None) -> float:
    """A stepped coast is of first order, though the limiter may be idle."""
    has_steps = model.grid.is_curved or (model.fluid and model.coast == "stepped")
    least = _SHARES[1] if has_steps else 0.0
    return float(np.interp(max(1.0 if share is None else share, least), _SHARES, _ORDERS))


def _factor(ratio: float, order: float, own_range: float, other_range: float) -> float:
    """What the difference is multiplied by. The other grid's cells are `ratio` times as wide.

    A peak that the grid sets falls with the volume of a cell, so its true height lies much further
    off than any order would say. The ratio of the two heights shows that.
    """
    fine, coarse = (own_range, other_range) if ratio > 1 else (other_range, own_range)
    raised = min(fine / coarse, _MOST_RAISED) if coarse else _MOST_RAISED
    of_the_finer = max(raised, 1.0) / (max(ratio, 1 / ratio) ** order - 1)
    return of_the_finer + (ratio < 1)


def _difference(name: str, coarse: Result, fine: Result) -> float:
    values, parts = coarse.gather(name), fine._parts(fine._values.get(name))
    if values is None:
        list(parts)  # Only the first rank gets any, but each must send its own.
        return math.nan
    return greatest_difference(values, coarse._grid.axes, parts, fine._grid.axes)


def _at(times: Array, own_times: Array, values: Array) -> Array:
    """A straight line between long steps would err by more than a fine grid does."""
    from scipy.interpolate import Akima1DInterpolator

    own_times, first = np.unique(own_times, return_index=True)
    if len(own_times) < 3:
        return np.interp(times, own_times, values[first])
    curve = Akima1DInterpolator(own_times, values[first])
    return np.asarray(curve(times.clip(own_times[0], own_times[-1])))


def grid_errors(model: Model, own: Result, other_model: Model, other: Result) -> GridErrors:
    """It is collective. Only the first rank's are whole."""
    ratio, errors = coarsening(model, other_model), GridErrors({}, {})
    found = own.summary["fields"]
    orders = {name: _order(model, each["numerical_mixing"]) for name, each in found.items()}
    for name in model.field_names:
        fields = [each.summary["fields"][name] for each in (own, other)]
        difference = _difference(name, *((other, own) if ratio > 1 else (own, other)))
        factor = _factor(ratio, orders[name], *(each["max"] - each["min"] for each in fields))
        errors.greatest[HistoryColumn(name, "max")] = factor * difference
    for column in (each for each in own._columns if each.kind in SAMPLED):
        values, theirs = own._columns[column], other._columns[column]
        ranges = float(np.nanmax(values) - np.nanmin(values)), np.ptp(theirs)
        factor = _factor(ratio, orders[column.field], *ranges)
        times, their_times = (
            other_model.stated_time(e._columns[column.times]) for e in (own, other)
        )
        beside = _at(times, their_times, theirs)
        errors.series[column.errors] = factor * np.abs(values - beside)
        # A probe that was added at a restart covers only the time since.
        since = their_times >= np.nanmin(times)
        peaks = np.nanmax(values), max(theirs[since].max(initial=-math.inf), np.nanmax(beside))
        errors.greatest[column] = float(factor * abs(peaks[0] - peaks[1]))
    return errors
